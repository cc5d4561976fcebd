//! A formula applied to a file in pieces.
//!
//! The levels are known only at the end, so the cache holds each row's variables, with a number for
//! each label, and a batch is coded when it is read.

use std::collections::BTreeMap;

use vi_design::{AnyFamily, Group, RegressionData};

use super::contrasts::{self, Values};
use super::dictionary::{Dictionary, Pooled};
use super::frame::{self, Frame, Gaps};
use super::{Design, factor, groups, response};
use crate::cache::{NumberWriter, add_new};
use crate::formula::{Formula, Terms};
use crate::{Cache, Result, Tables, limits};

impl Tables {
    /// Codes the rows to fit, as [`Design::new`] does. Every rank must make the call, and gets the
    /// same design, with the levels of all.
    pub fn cache_design(
        self,
        formula: &Formula,
        family: impl Into<AnyFamily>,
    ) -> Result<(Design, Cache<RegressionData>)> {
        self.team().clone().agree(cache(self, formula, &family.into()))
    }
}

/// What a record holds, in this order: the response, each variable of the fixed terms, each group,
/// and any offset. Those that are factors have a dictionary.
struct Fields {
    response: Option<Dictionary>,
    variables: Vec<Option<Dictionary>>,
    groups: Vec<Dictionary>,
}

fn cache(
    mut tables: Tables,
    formula: &Formula,
    family: &AnyFamily,
) -> Result<(Design, Cache<RegressionData>)> {
    let (head, team) = (tables.head().clone(), tables.team().clone());
    let ((dot, terms), response) = (super::expand(formula, &head)?, formula.response());
    let mut first = Frame::of_piece(&head, Some(response), &terms)?;
    let dictionary =
        |variable| first.factor_column(variable).map(|name| Dictionary::new(vec![name.into()]));
    let mut fields = Fields {
        response: dictionary(response),
        variables: frame::used(&terms)
            .into_iter()
            .map(|(_, variable)| dictionary(variable))
            .collect(),
        groups: terms.groups.iter().map(|group| Dictionary::new(group.columns.clone())).collect(),
    };
    let width = 1 + fields.variables.len() + fields.groups.len() + terms.offsets.len().min(1);
    let (mut writer, mut gaps) = (NumberWriter::new(width)?, Gaps::default());
    let mut warnings = head.warnings().to_vec();
    for table in &mut tables {
        let table = table?;
        add_new(&mut warnings, table.warnings());
        let frame = Frame::of_piece(&table, Some(response), &terms)?;
        let columns = fields.of(&frame, formula, &terms, family)?;
        (0..frame.rows())
            .try_for_each(|row| writer.push(columns.iter().map(|column| column[row])))?;
        gaps = gaps.and(frame.gaps);
    }
    let gaps = team.gather(gaps)?.into_iter().fold(Gaps::default(), Gaps::and);
    gaps.require_rows(head.file())?;
    warnings.extend(gaps.warning());

    let mut coder = Coder {
        title: response.title().to_owned(),
        response: None,
        variables: Vec::new(),
        groups: Vec::new(),
        terms: terms.clone(),
        width,
    };
    let (formula, factors) = (formula.to_string(), BTreeMap::new());
    let dates = first.dates(&frame::variables(Some(response), &terms));
    let mut design = Design {
        formula,
        family: family.into(),
        dot,
        response_levels: None,
        factors,
        groups: Vec::new(),
        dates,
    };
    if let Some(pooled) = fields.response.map(|dictionary| dictionary.pool(&team)).transpose()? {
        design.response_levels =
            Some(two_levels(&pooled, response.columns()[0], family, head.file())?);
        coder.response = Some(pooled.codes(&pooled.levels));
    }
    for ((_, variable), dictionary) in frame::used(&terms).into_iter().zip(fields.variables) {
        let pooled = dictionary.map(|dictionary| dictionary.pool(&team)).transpose()?;
        if let Some(Pooled { levels, .. }) = &pooled {
            factor::review(&mut first, variable, levels, gaps.kept())?;
            design.factors.insert(variable.name.clone(), levels.clone());
        }
        coder.variables.push(pooled.map(|pooled| (pooled.codes(&pooled.levels), pooled.levels)));
    }
    for (grouping, dictionary) in terms.groups.iter().zip(fields.groups) {
        let pooled = dictionary.pool(&team)?;
        groups::review(&mut first, &terms, grouping, &pooled.levels, gaps.kept(), family)?;
        let sorted = RegressionData::new("", [0.0; 0]).group(&grouping.name(), &pooled.levels);
        let group = sorted.groups()[0].clone();
        coder.groups.push((pooled.codes(&group.levels), group));
        design.groups.push(pooled.levels);
    }
    warnings.append(&mut first.warnings);

    let columns =
        contrasts::require_room(head.file(), 0, &terms, &coder.variables(coder.fields(&[])))?;
    let cache = writer.finish(columns + width, move |records| Ok(coder.code(&records)))?;
    Ok((design, cache.pooled(warnings, tables.finish()?, &team)?))
}

impl Fields {
    /// Each field on the rows of one piece.
    fn of(
        &mut self,
        frame: &Frame,
        formula: &Formula,
        terms: &Terms,
        family: &AnyFamily,
    ) -> Result<Vec<Vec<f64>>> {
        let mut columns = vec![match &mut self.response {
            Some(dictionary) => dictionary.number(frame),
            None => response::values(frame, formula.response(), family, None)?,
        }];
        if self.response.as_ref().is_some_and(|dictionary| dictionary.size() > limits::LEVELS) {
            response::learn(frame, formula.response(), family)?;
        }
        for ((_, variable), dictionary) in frame::used(terms).into_iter().zip(&mut self.variables) {
            columns.push(match dictionary {
                Some(dictionary) => dictionary.number(frame),
                None => frame.numbers(variable)?,
            });
            // Now, before a column of names has filled the memory.
            let levels = dictionary.as_ref().map_or(0, Dictionary::size);
            factor::require_few(frame, &variable.name, levels)?;
        }
        columns.extend(self.groups.iter_mut().map(|dictionary| dictionary.number(frame)));
        columns.extend(frame.offset(terms)?);
        Ok(columns)
    }
}

fn two_levels(
    pooled: &Pooled,
    column: &str,
    family: &AnyFamily,
    file: &str,
) -> Result<[String; 2]> {
    response::two_levels(&pooled.levels, family).map_err(|fault| {
        let placed = pooled.entries.iter().filter(|entry| entry.place.is_some());
        let shown = placed.min_by_key(|entry| if fault.shows_rarest { entry.rows } else { 0 });
        let (label, place) =
            shown.map_or(("", None), |entry| (&entry.labels[0], entry.place.clone()));
        fault.at(place.unwrap_or_else(|| file.to_owned()), column, label)
    })
}

/// From records to a batch. Each factor has the code of each of its numbers.
struct Coder {
    title: String,
    terms: Terms,
    width: usize,
    response: Option<Vec<usize>>,
    variables: Vec<Option<(Vec<usize>, Vec<String>)>>,
    groups: Vec<(Vec<usize>, Group)>,
}

impl Coder {
    /// Each field of `records`, in one pass over them.
    fn fields(&self, records: &[f64]) -> impl Iterator<Item = Vec<f64>> + use<> {
        let mut fields = vec![vec![0.0; records.len() / self.width]; self.width];
        for (row, record) in records.chunks_exact(self.width).enumerate() {
            fields.iter_mut().zip(record).for_each(|(field, &value)| field[row] = value);
        }
        fields.into_iter()
    }

    /// Takes the next of `fields` for each variable.
    fn variables(&self, fields: impl Iterator<Item = Vec<f64>>) -> BTreeMap<usize, Values<'_>> {
        let positions = frame::used(&self.terms).into_iter().map(|(position, _)| position);
        let values = self.variables.iter().zip(fields).map(|(factor, field)| match factor {
            Some((codes, levels)) => Values::Factor(levels, coded(&field, codes)),
            None => Values::Numbers(field),
        });
        positions.zip(values).collect()
    }

    fn code(&self, records: &[f64]) -> RegressionData {
        let mut fields = self.fields(records);
        let y = |y: f64| self.response.as_ref().map_or(y, |codes| codes[y as usize] as f64);
        let data =
            RegressionData::new(&self.title, fields.next().unwrap_or_default().into_iter().map(y));
        let mut data = contrasts::add_columns(data, &self.terms, &self.variables(&mut fields));
        for ((codes, group), field) in self.groups.iter().zip(&mut fields) {
            data = data.coded_group(group, coded(&field, codes));
        }
        fields.fold(data, RegressionData::offset)
    }
}

fn coded(numbers: &[f64], codes: &[usize]) -> Vec<usize> {
    numbers.iter().map(|&number| codes[number as usize]).collect()
}
