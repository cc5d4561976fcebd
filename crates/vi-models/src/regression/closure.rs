//! A mixed model's sites.

use std::borrow::Cow;
use std::sync::Arc;

use vi_core::math::map_rows;
use vi_core::prelude::*;
use vi_core::{Batch, InputError, Problem, Rng, Share, Support};
use vi_design::RegressionData;
use vi_design::internal::{DesignSummary, Units};
use vi_runtime::internal::Mapped;

use super::block::{Block, Root};
use super::coefficients::{self, Coefficients};
use super::copies;
use super::exact_fit::require_noise;
use super::family::{Likelihood, Total};
use super::glmm::Settings;
use super::penalty::Penalty;
use super::rows::{self, LEAST_COUNT};
use super::scales::{GAPS, Scales};
use super::solver::{self, Reparameterisation, Whitening};
use super::sparse::Mixed;
use super::terms::{COEFFICIENTS, design, response_site};
use crate::recipe::Recipe;

/// A site that is only a means of sampling others, and is left out of fits.
const STANDARDISED_TERMS: &str = "coefficients and effects";

pub(super) struct Closure {
    settings: Settings,
    /// No rows, but the names and levels of all.
    data: RegressionData,
    units: Units,
    scales: Scales,
    /// Of each predictor.
    coefficients: Vec<(Coefficients, Option<Penalty>)>,
    /// For a method that takes it, in place of any change of variables.
    sparse: Option<Arc<Mixed>>,
    /// Only for independent effects under common priors, with few levels outside the largest group.
    structure: Option<Arc<Reparameterisation>>,
    /// Only without a `structure`, which does the same and more.
    whitening: Option<Whitening>,
}

/// The changes of variables that suit a method, where the model allows them.
#[derive(Clone, Copy)]
pub(super) struct Form {
    /// The fewest parameters from which it takes a sparse structure, if it does.
    pub sparse_from: Option<usize>,
    pub structured: bool,
    pub whitened: bool,
}

pub(super) struct Rows {
    design: Design,
    response: Data,
    companions: Vec<f64>,
    counts: Option<Data>,
    /// The likelihood of all the rows in one kernel, for a family that has none.
    total: Option<Arc<Total>>,
}

impl Recipe for Closure {
    type Batch = RegressionData;
    type Rows = Rows;

    fn prepare(&self, data: &RegressionData) -> Result<Rows, InputError> {
        let (counts, data, family) =
            (data.counts(), &*data.coded_as(&self.data), &self.settings.family);
        let held = self.sparse.as_deref().map(Mixed::cells);
        let own =
            family.kernel().is_none().then(|| rows::Rows::new(data, &self.units, family, held));
        let cells = own
            .as_ref()
            .map_or_else(|| copies::cells(data, &self.units, held), |own| own.cells.clone());
        Ok(Rows {
            design: design(data, cells, &copies::known(data, &self.units))?,
            response: Data::from(&data.response().values),
            companions: if own.is_some() { data.companions() } else { Vec::new() },
            counts: counts.iter().any(|&count| count != 1.0).then(|| {
                Data::from(Vec::from_iter(counts.iter().map(|count| count.max(LEAST_COUNT))))
            }),
            total: own.map(|own| Arc::new(Total::new(own))),
        })
    }

    fn declare(&self, m: &Context, Rows { design, response, companions, counts, total }: &Rows) {
        let (family, (parameters, roots)) = (&self.settings.family, self.scales.declare(m));
        let sigma = family.noise_scale().map(|at| parameters[at].clone());
        let terms = match &self.structure {
            Some(structure) => {
                vec![self.structured(
                    m,
                    structure,
                    roots.into_iter().flatten().flatten().chain(sigma),
                )]
            }
            None => self.centred(m, &roots, &parameters[..self.scales.cuts]),
        };
        m.rows(design.rows(), |rows| {
            let likelihood = Likelihood {
                family: family.clone(),
                design: rows.design(design),
                terms,
                parameters,
                companions: if total.is_some() { rows.pick(companions) } else { Vec::new() },
                counts: counts.as_ref().map(|counts| rows.select(counts)),
                total: total.clone().filter(|_| rows.len() == design.rows()),
            };
            m.observe(
                &response_site(&self.data, family),
                likelihood.fused(),
                rows.select(response),
            );
        });
    }

    fn finish<'a>(&self, mut model: Model<'a>) -> Model<'a> {
        if let Some(sparse) = self.sparse.clone() {
            model = model.with_structure(sparse);
        }
        // Given the rest, the priors of the terms are log-concave, so the family decides.
        let concave_in = |model: Model<'a>, site: &str| {
            if self.settings.family.is_log_concave() { model.concave_in(site) } else { model }
        };
        let names = self.coefficients.iter().flat_map(|own| own.0.names.clone());
        let mut terms = Vec::from_iter(names.skip(usize::from(self.scales.cuts > 0)));
        if !terms.is_empty() {
            model = model.with_labels(COEFFICIENTS, &terms);
        }
        for block in &self.scales.blocks {
            for member in &block.members {
                model = concave_in(
                    model.with_labels(&member.name, &member.labels),
                    &block.site(member),
                );
                terms.extend(member.labels.iter().cloned());
            }
        }
        for (site, names) in self.scales.blocks.iter().flat_map(Block::hidden) {
            model = model.with_aliases(&site, names);
        }
        if self.scales.cuts > 1 {
            model = model.with_aliases(
                GAPS,
                (2..=self.scales.cuts).map(|cut| format!("cut[{cut}]")).collect(),
            );
        }
        if self.structure.is_some() {
            return concave_in(model.with_aliases(STANDARDISED_TERMS, terms), STANDARDISED_TERMS);
        }
        for (Coefficients { site, names, .. }, _) in
            self.coefficients.iter().filter(|own| !own.0.names.is_empty())
        {
            model = concave_in(model.with_aliases(site, names.clone()), site);
        }
        model
    }
}

impl Closure {
    /// Also returns the distinct rows of a share that is in memory, to be fitted in its place.
    pub fn new<'a>(
        mut settings: Settings,
        data: &Share<'a, RegressionData>,
        summary: Option<&DesignSummary>,
        form: Form,
    ) -> Result<(Self, Option<Cow<'a, RegressionData>>), Error> {
        settings.coefficient_prior.validate()?;
        settings.scale_prior.validate()?;
        // Equal rows in memory are summarised once they are merged.
        let is_streamed = data.is_streamed()?;
        let checking = || DesignSummary::checking(data, &settings.family);
        let checked = (is_streamed && summary.is_none()).then(checking).transpose()?;
        let outline = match summary.or(checked.as_ref()).and_then(|own| own.outline.clone()) {
            Some(outline) => outline,
            None => RegressionData::outline(data, &settings.family)?,
        };
        settings.named = settings.named.resolved(&settings.family, &outline)?;
        let distinct = data.source().whole().map(|whole| match whole.coded_as(&outline) {
            coded if copies::merges_rows(&coded) => Cow::Owned(coded.distinct()),
            coded => coded,
        });
        let coded = Mapped(data.source(), |batch: RegressionData| {
            Ok(match batch.coded_as(&outline) {
                Cow::Owned(recoded) => recoded,
                Cow::Borrowed(_) => batch,
            })
        });
        let all = Share::among(&coded, data.team())?;
        let rows = match &distinct {
            Some(distinct) => Share::among(&**distinct, data.team())?,
            None => all.clone(),
        };
        let (family, prior) = (&settings.family, settings.coefficient_prior);
        let summary = match summary {
            Some(summary) => summary.clone(),
            None => checked
                .map_or_else(|| DesignSummary::of(&rows, family), Ok)?
                .for_prior(prior, &rows, &all)?,
        };
        require_noise(&settings, &outline, data.rows(), &summary)?;
        let units = summary.units;
        if !family.is_built_in() {
            // Off the level, where the slope of a lone response would be 0.
            let y = RegressionData::selected(&all, &[0])?.response().values[0];
            family.check_slopes(y, units.level + 0.3 * units.response, units.response)?;
        }
        let mut scales = Scales::new(
            &settings,
            units.response,
            Block::all(&settings, &all, &outline, units.response)?,
        );
        let coefficients = Coefficients::all(&settings, &outline);
        let is_plain = settings.named.0.is_empty()
            && !family.responses().has_levels()
            && outline.smooths().is_empty()
            && scales.blocks.len() == outline.groups().len();
        let (mut sparse, mut structure) = (None, None);
        let size = outline.width() + scales.parameters.len() + scales.blocks.len();
        // The sds of several factors trade off, and Gaussian effects can be integrated out of that.
        let suits_sparse = !is_plain
            || family.kernel().is_none()
            || (family.is_gaussian() && scales.blocks.len() > 1);
        if let Some(rows) = distinct.as_ref().filter(|_| data.team().ranks() == 1)
            && !scales.blocks.is_empty()
            && form.sparse_from.is_some_and(|fewest| size >= fewest || suits_sparse)
        {
            let penalties = coefficients.iter().map(|own| own.penalty(&units)).collect();
            sparse = Some(Arc::new(Mixed::new(rows, &units, family, penalties, &scales)?));
        } else if form.structured && is_plain {
            let sd_units = Vec::from_iter(scales.blocks.iter().map(|block| block.members[0].unit));
            let given = solver::conditional(&settings, &rows, &outline, &units, &sd_units)?;
            structure = given.map(|given| Arc::new(Reparameterisation::new(given, prior, &units)));
        }
        if structure.is_some() {
            // It standardises the effects itself.
            scales.blocks.iter_mut().for_each(|block| block.standard = None);
        }
        let whitens = form.whitened && structure.is_none() && coefficients.len() == 1;
        let whitening =
            whitens.then(|| Whitening::new(&settings, &rows, &units)).transpose()?.flatten();
        let special = Vec::from_iter(coefficients.iter().map(|own| own.special_penalty(&units)));
        let (data, coefficients) =
            (outline.clone(), coefficients.into_iter().zip(special).collect());
        Ok((
            Self { settings, data, units, scales, coefficients, sparse, structure, whitening },
            distinct,
        ))
    }

    /// The sites that are only a means of sampling others.
    pub fn hidden(&self) -> Vec<String> {
        let inner = self.scales.blocks.iter().flat_map(Block::hidden).map(|(site, _)| site);
        let coefficients = self.coefficients.iter().map(|own| own.0.site.clone());
        inner.chain(coefficients).chain([STANDARDISED_TERMS, GAPS].map(String::from)).collect()
    }

    /// What goes before the method's name.
    pub fn kind(&self) -> &'static str {
        match (&self.structure, &self.whitening) {
            (Some(_), _) => "structured ",
            (_, Some(_)) => "whitened ",
            _ => "",
        }
    }

    /// About the root mean square of a Gaussian response.
    pub fn size_of_response(&self) -> f64 {
        self.units.level.hypot(self.units.response)
    }

    /// The standardised coefficients and the effects, from standard noise and the `scales`.
    fn structured(
        &self,
        m: &Context,
        structure: &Arc<Reparameterisation>,
        scales: impl Iterator<Item = Tensor<2>>,
    ) -> Tensor<2> {
        let (width, mut used) = (self.data.width(), self.data.columns().len());
        let noise = m.sample_n(STANDARDISED_TERMS, width, Unconstrained);
        let terms =
            map_rows(structure, Tensor::cat([noise].into_iter().chain(scales).collect(), 1));
        m.factor("prior of the coefficients and effects", terms.clone().narrow(1, width, 1));
        let reported = terms.clone().without_autodiff();
        if used > 0 {
            m.derived(COEFFICIENTS, reported.clone().narrow(1, width + 1, used));
        }
        for group in self.data.groups() {
            m.derived(&group.name, reported.clone().narrow(1, used, group.levels.len()));
            used += group.levels.len();
        }
        terms.narrow(1, 0, width)
    }

    /// The same as ordinary sites, for each predictor.
    fn centred(&self, m: &Context, roots: &[Root], cuts: &[Tensor<2>]) -> Vec<Tensor<2>> {
        let (mut blocks, each) =
            (self.scales.blocks.iter().zip(roots), roots.len() / self.coefficients.len());
        let (mut all, mut reported) = (Vec::new(), Vec::new());
        for (predictor, (own, special)) in self.coefficients.iter().enumerate() {
            let mut terms = Vec::new();
            if !own.names.is_empty() {
                let free = m.sample_n(&own.site, own.names.len(), Flat::real());
                let standardised =
                    self.whitening.iter().fold(free, |free, map| map.standardised(m, free));
                reported.push(own.declare(m, &self.units, special.as_ref(), standardised.clone()));
                terms.push(standardised);
            }
            if predictor + 1 == self.coefficients.len() {
                coefficients::report(m, std::mem::take(&mut reported), cuts);
            }
            terms.extend(
                blocks.by_ref().take(each).flat_map(|(block, root)| block.effects(m, root)),
            );
            all.push(Tensor::cat(terms, 1));
        }
        all
    }
}

/// A flat prior that skips [`Flat`]'s test of each element, since [`Reparameterisation`] makes its own.
struct Unconstrained;

impl Distribution for Unconstrained {
    type Event = Scalar;

    fn support(&self) -> Support {
        Support::Real
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        Flat::real().log_prob(value)
    }

    fn log_prob_sum(&self, _: &Batch) -> Result<Tensor<2>, Problem> {
        Data::from(0.0).to_tensor()
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        Flat::real().sample(draws, items, rng)
    }
}
