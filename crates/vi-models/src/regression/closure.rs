//! A mixed model's sites.

use std::borrow::Cow;
use std::sync::Arc;

use vi_core::math::map_rows;
use vi_core::prelude::*;
use vi_core::{Batch, InputError, Problem, Rng, Share, Support};
use vi_design::RegressionData;
use vi_design::internal::{DesignMatrix, DesignSummary, Units};
use vi_runtime::internal::Mapped;

use super::exact_fit::require_noise;
use super::family::likelihood;
use super::glmm::Settings;
use super::priors::Scales;
use super::solver::{self, Reparameterisation, Whitening};
use super::sparse::Mixed;
use super::terms::{COEFFICIENTS, design, response_site, sd_units};
use crate::recipe::Recipe;

/// Sites that are only a means of sampling others, and are left out of fits.
pub(super) const STANDARDISED_COEFFICIENTS: &str = "standardised coefficients";
pub(super) const STANDARDISED_TERMS: &str = "coefficients and effects";

pub(super) struct Closure {
    settings: Settings,
    /// No rows, but the names and levels of all.
    data: RegressionData,
    units: Units,
    scales: Scales,
    /// For a method that takes it, in place of any change of variables.
    sparse: Option<Arc<Mixed>>,
    /// Absent if there are no groups, or too many levels outside the largest one.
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
    counts: Option<Data>,
}

impl Recipe for Closure {
    type Batch = RegressionData;
    type Rows = Rows;

    fn prepare(&self, data: &RegressionData) -> Result<Rows, InputError> {
        let counts = data.counts();
        let DesignMatrix { cells, known, .. } = DesignMatrix::new(data, &self.units);
        Ok(Rows {
            design: design(&data.coded_as(&self.data), cells, &known)?,
            response: Data::from(&data.response().values),
            counts: counts.iter().any(|&count| count > 1.0).then(|| Data::from(counts)),
        })
    }

    fn declare(&self, m: &Context, Rows { design, response, counts }: &Rows) {
        let (family, [parameters, sds]) = (&self.settings.family, self.scales.declare(m));
        let sigma = family.noise_scale().map(|at| parameters[at].clone());
        let terms = match &self.structure {
            Some(structure) => self.structured(m, structure, sds.into_iter().chain(sigma)),
            None => self.centred(m, sds),
        };
        m.rows(design.rows(), |rows| {
            let counts = counts.as_ref().map(|counts| rows.select(counts));
            let likelihood = likelihood(family, rows.design(design), terms, parameters, counts);
            m.observe(&response_site(&self.data, family), likelihood, rows.select(response));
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
        let columns = Vec::from_iter(self.data.columns().iter().map(|column| column.name.clone()));
        let mut terms = columns.clone();
        for group in self.data.groups() {
            model = concave_in(model.with_labels(&group.name, group.effect_names()), &group.name);
            terms.extend(group.effect_names());
        }
        if !columns.is_empty() {
            model = model.with_labels(COEFFICIENTS, &columns);
        }
        let (site, labels) = match self.structure {
            Some(_) => (STANDARDISED_TERMS, terms),
            None if columns.is_empty() => return model,
            None => (STANDARDISED_COEFFICIENTS, columns),
        };
        concave_in(model.with_aliases(site, labels), site)
    }
}

impl Closure {
    /// Also returns the distinct rows of a share that is in memory, to be fitted in its place.
    pub fn new(
        settings: Settings,
        data: &Share<RegressionData>,
        summary: Option<&DesignSummary>,
        form: Form,
    ) -> Result<(Self, Option<RegressionData>), Error> {
        settings.coefficient_prior.validate()?;
        settings.scale_prior.validate()?;
        let outline = RegressionData::outline(data, &settings.family)?;
        let distinct = data.source().whole().map(|whole| whole.coded_as(&outline).distinct());
        let coded = Mapped(data.source(), |batch: RegressionData| {
            Ok(match batch.coded_as(&outline) {
                Cow::Owned(recoded) => recoded,
                Cow::Borrowed(_) => batch,
            })
        });
        let all = Share::among(&coded, data.team())?;
        let rows = match &distinct {
            Some(distinct) => Share::among(distinct, data.team())?,
            None => all.clone(),
        };
        let (family, prior) = (&settings.family, settings.coefficient_prior);
        let summary = match summary {
            Some(summary) => summary.clone(),
            None => DesignSummary::of(&rows, family)?.for_prior(prior, &rows, &all)?,
        };
        require_noise(&settings, &outline, data.rows(), &summary)?;
        let units = summary.units;
        if family.kernel().is_none() {
            // Off the level, where the slope of a lone response would be 0.
            let y = RegressionData::selected(&all, &[0])?.response().values[0];
            family.check_slopes(y, units.level + 0.3 * units.response, units.response)?;
        }
        let sd_units = sd_units(&all, &outline, units.response)?;
        let names = outline.groups().iter().map(|group| group.sd_name());
        let scales = Scales {
            prior: settings.scale_prior,
            parameters: family.parameters(),
            unit: units.response,
            sds: names.zip(sd_units.iter().copied()).collect(),
        };
        let (mut sparse, mut structure) = (None, None);
        let size = outline.width() + scales.parameters.len() + scales.sds.len();
        if let Some(rows) = distinct.as_ref().filter(|_| data.team().ranks() == 1)
            && !scales.sds.is_empty()
            && form.sparse_from.is_some_and(|fewest| size >= fewest)
        {
            let own = scales.clone();
            let alone = Model::new(move |m| drop(own.declare(m))).log_joint()?;
            sparse =
                Some(Arc::new(Mixed::new(rows, &units, family, prior.in_units(&units), alone)));
        } else if form.structured
            && let Some(given) = solver::conditional(&settings, &rows, &outline, &units, &sd_units)?
        {
            structure = Some(Arc::new(Reparameterisation::new(given, prior, &units)));
        }
        let whitens = form.whitened && structure.is_none();
        let whitening =
            whitens.then(|| Whitening::new(&settings, &rows, &units)).transpose()?.flatten();
        let data = outline.clone();
        Ok((Self { settings, data, units, scales, sparse, structure, whitening }, distinct))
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

    /// The same as ordinary sites.
    fn centred(&self, m: &Context, sds: Vec<Tensor<2>>) -> Tensor<2> {
        let (columns, mut terms) = (self.data.columns().len(), Vec::new());
        if columns > 0 {
            let free = m.sample_n(STANDARDISED_COEFFICIENTS, columns, Flat::real());
            let standardised =
                self.whitening.iter().fold(free, |free, map| map.standardised(m, free));
            self.declare_coefficients(m, standardised.clone());
            terms.push(standardised);
        }
        for (group, sd) in self.data.groups().iter().zip(sds) {
            terms.push(m.sample_n(&group.name, group.levels.len(), Normal::new(0.0, sd)));
        }
        Tensor::cat(terms, 1)
    }

    /// The coefficients in the data's units, with their prior.
    fn declare_coefficients(&self, m: &Context, standardised: Tensor<2>) {
        let Units { matrix, shift, .. } = &self.units;
        let matrix = m.constant(matrix).reshape([shift.len(), shift.len()]);
        let coefficients =
            m.derived(COEFFICIENTS, standardised.clone().matmul(matrix) + m.constant(shift));
        let prior = self.settings.coefficient_prior.in_units(&self.units);
        let deviations =
            if prior.is_standardised { standardised } else { coefficients } - prior.mean;
        let density = (deviations.clone() * (-0.5 * prior.precision) * deviations).sum_dim(1)
            + prior.log_peak;
        m.factor("prior of the coefficients", density);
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
