//! A formula applied to a file in pieces.
//!
//! The levels are known only at the end, so the cache holds each row's variables, with a number for
//! each label, and a batch is coded when it is read.

use std::collections::BTreeMap;

use vi_design::{AnyFamily, Group, GroupTerm, RegressionData};

use super::basis::Basis;
use super::coding::{self, Variables};
use super::contrasts::{self, Values};
use super::dictionary::{Dictionary, Pooled};
use super::frame::{self, Frame, Gaps};
use super::response::{self, Example};
use super::{Design, extras, factor, groups};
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
        self.team().clone().agree(
            extras::family_of(formula, family.into())
                .and_then(|family| cache(self, formula, &family)),
        )
    }
}

/// What a record holds, in this order: the response, each variable of the terms, each group,
/// and the [extras](extras::all). Those that are factors have a dictionary.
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
    let ((dot, terms), response) = (super::expand(formula, &head, family)?, formula.response());
    let mut first = Frame::of_piece(&head, Some(response), &terms)?;
    let dictionary =
        |variable| first.factor_column(variable).map(|name| Dictionary::new(vec![name.into()]));
    let mut fields = Fields {
        response: response::labelled(&first, response, family)?
            .map(|name| Dictionary::new(vec![name.into()])),
        variables: frame::used(&terms)
            .into_iter()
            .map(|(_, variable)| dictionary(variable))
            .collect(),
        groups: terms.groups.iter().map(|group| Dictionary::new(group.columns.clone())).collect(),
    };
    let extras =
        terms.offsets.len().min(1) + terms.companion.iter().len() + terms.weights.iter().len();
    let width = 1 + fields.variables.len() + fields.groups.len() + extras;
    // A basis needs all of its variable's values.
    let mut transformed =
        Vec::from_iter(terms.transformed().into_iter().map(|term| (term, Vec::new())));
    let (mut writer, mut gaps) = (NumberWriter::new(width)?, Gaps::default());
    let mut warnings = head.warnings().to_vec();
    for table in &mut tables {
        let table = table?;
        add_new(&mut warnings, table.warnings());
        let mut frame = Frame::of_piece(&table, Some(response), &terms)?;
        for ((position, ..), values) in &mut transformed {
            values.extend(frame.evaluate(&terms.variables[*position], "")?);
        }
        let columns = fields.of(&mut frame, formula, &terms, family)?;
        (0..frame.rows())
            .try_for_each(|row| writer.push(columns.iter().map(|column| column[row])))?;
        gaps = gaps.and(frame.gaps);
    }
    let gaps = team.gather(gaps)?.into_iter().fold(Gaps::default(), Gaps::and);
    gaps.require_rows(head.file())?;
    warnings.extend(gaps.warning());

    let mut bases = BTreeMap::new();
    for ((_, name, transform), values) in transformed {
        bases.insert(
            name.to_owned(),
            Basis::learn(head.file(), name, transform, &team.gather(values)?.concat())?,
        );
    }
    let mut coder = Coder {
        bases: bases.clone(),
        title: response.title().to_owned(),
        response: None,
        variables: Vec::new(),
        groups: Vec::new(),
        terms: terms.clone(),
        width,
    };
    let dates = first.dates(&frame::variables(Some(response), &terms));
    let mut design = Design {
        formula: formula.to_string(),
        family: family.into(),
        dot,
        response_levels: None,
        factors: BTreeMap::new(),
        groups: Vec::new(),
        dates,
        bases,
        weights: formula.weights.clone(),
    };
    if let Some(pooled) = fields.response.map(|dictionary| dictionary.pool(&team)).transpose()? {
        let levels = response_levels(&pooled, formula, family, &mut first)?;
        (coder.response, design.response_levels) = (Some(pooled.codes(&levels)), Some(levels));
    } else {
        response::require_no_order(formula)?;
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

    let columns = contrasts::require_room(
        head.file(),
        0,
        &terms,
        &coder.variables(coder.fields(&[])).values,
    )?;
    let cache = writer.finish(columns + width, move |records| Ok(coder.code(&records)))?;
    Ok((design, cache.pooled(warnings, tables.finish()?, &team)?))
}

impl Fields {
    /// Each field on the rows of one piece.
    fn of(
        &mut self,
        frame: &mut Frame,
        formula: &Formula,
        terms: &Terms,
        family: &AnyFamily,
    ) -> Result<Vec<Vec<f64>>> {
        let mut columns = vec![match &mut self.response {
            Some(dictionary) => dictionary.number(frame),
            None => response::values(frame, formula.response(), family, None)?,
        }];
        if self.response.as_ref().is_some_and(|dictionary| dictionary.size() > limits::LEVELS) {
            response::learn(frame, formula, family)?;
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
        let responses = self.response.is_none().then(|| (formula.response(), &columns[0][..]));
        let extras = extras::all(frame, terms, responses)?;
        columns.extend(extras);
        Ok(columns)
    }
}

fn response_levels(
    pooled: &Pooled,
    formula: &Formula,
    family: &AnyFamily,
    head: &mut Frame,
) -> Result<Vec<String>> {
    response::ordered(&pooled.levels, formula, family, &mut head.warnings).map_err(|fault| {
        let placed = pooled.entries.iter().filter(|entry| entry.place.is_some());
        let shown = placed.min_by_key(|entry| match &fault.example {
            Example::First => 0,
            Example::Rarest => entry.rows,
            Example::Label(label) => usize::from(entry.labels[0] != *label),
        });
        let (label, place) =
            shown.map_or(("", None), |entry| (&entry.labels[0], entry.place.clone()));
        fault.at(
            place.unwrap_or_else(|| head.table.file().to_owned()),
            formula.response().columns()[0],
            label,
        )
    })
}

/// From records to a batch. Each factor has the code of each of its numbers.
struct Coder {
    title: String,
    terms: Terms,
    bases: BTreeMap<String, Basis>,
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
    fn variables(&self, fields: impl Iterator<Item = Vec<f64>>) -> Variables<'_> {
        let positions = frame::used(&self.terms).into_iter().map(|(position, _)| position);
        let values = self.variables.iter().zip(fields).map(|(factor, field)| match factor {
            Some((codes, levels)) => Values::Factor(levels, coded(&field, codes)),
            None => Values::Numbers(field),
        });
        Variables::new(&self.terms, &self.bases, positions.zip(values).collect())
    }

    fn code(&self, records: &[f64]) -> RegressionData {
        let mut fields = self.fields(records);
        let y = |y: f64| self.response.as_ref().map_or(y, |codes| codes[y as usize] as f64);
        let data =
            RegressionData::new(&self.title, fields.next().unwrap_or_default().into_iter().map(y));
        let variables = self.variables(&mut fields);
        let groups = self.groups.iter().zip(&mut fields);
        let factors = Vec::from_iter(
            groups.map(|((codes, group), field)| GroupTerm::coded(group, coded(&field, codes))),
        );
        coding::add_extras(variables.add_to(data, &self.terms, &factors), &self.terms, fields)
    }
}

fn coded(numbers: &[f64], codes: &[usize]) -> Vec<usize> {
    numbers.iter().map(|&number| codes[number as usize]).collect()
}
