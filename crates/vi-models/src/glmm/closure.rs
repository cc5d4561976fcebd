//! A mixed model's sites.

use std::borrow::Cow;
use std::sync::Arc;

use vi_core::math::map_rows;
use vi_core::prelude::*;
use vi_core::{Batch, InputError, Problem, Rng, Share, Support};
use vi_stats::internal::{DesignSummary, Mapped, Orthogonal, Units};

use super::transport::Transport;
use super::whitening::Whitening;
use super::{
    COEFFICIENTS, CoefficientPrior, Family, Glmm, RegressionData, SIGMA, STANDARDISED_COEFFICIENTS,
    STANDARDISED_TERMS, design, likelihood, response_site, surrogate,
};
use crate::recipe::Recipe;

pub(super) struct Closure {
    settings: Glmm,
    /// No rows, but the names and levels of all.
    data: RegressionData,
    units: Units,
    /// Absent if there are no groups, or too many levels outside the largest one.
    transport: Option<Arc<Transport>>,
    /// Only without a transport, which does the same and more.
    whitening: Option<Whitening>,
}

/// The changes of variables that suit a method, where the model allows them.
#[derive(Clone, Copy)]
pub(super) struct Form {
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
        let regressors = self.units.regressors(data, 0..data.rows());
        Ok(Rows {
            design: design(&data.coded_as(&self.data), regressors, self.units.level)?,
            response: Data::from(&data.response().values),
            counts: counts.iter().any(|&count| count > 1.0).then(|| Data::from(counts)),
        })
    }

    fn declare(&self, m: &Context, Rows { design, response, counts }: &Rows) {
        let (settings, groups) = (self.settings, self.data.groups());
        let scale = |name: &str| settings.scale_prior.sample(m, name, self.units.response);
        let sigma = (settings.family == Family::Gaussian).then(|| scale(SIGMA));
        let sds: Vec<Tensor<2>> = groups.iter().map(|group| scale(&group.sd_name())).collect();

        let terms = match &self.transport {
            Some(transport) => self.transported(m, transport, sds.into_iter().chain(sigma.clone())),
            None => self.centred(m, sds),
        };
        m.rows(design.rows(), |rows| {
            let likelihood = likelihood(settings.family, &rows.design(design), terms, sigma);
            let counts = counts.iter().map(|counts| rows.select(counts));
            m.observe(
                &response_site(&self.data),
                counts.fold(likelihood, Glm::with_counts),
                rows.select(response),
            );
        });
    }

    /// Given the sds, the log density is concave in the terms, whatever the family.
    fn finish<'a>(&self, mut model: Model<'a>) -> Model<'a> {
        let columns = Vec::from_iter(self.data.columns().iter().map(|column| column.name.clone()));
        let mut terms = columns.clone();
        for group in self.data.groups() {
            model = model.with_labels(&group.name, group.effect_names()).concave_in(&group.name);
            terms.extend(group.effect_names());
        }
        if !columns.is_empty() {
            model = model.with_labels(COEFFICIENTS, &columns);
        }
        let (site, labels) = match self.transport {
            Some(_) => (STANDARDISED_TERMS, terms),
            None if columns.is_empty() => return model,
            None => (STANDARDISED_COEFFICIENTS, columns),
        };
        model.with_aliases(site, labels).concave_in(site)
    }
}

impl Closure {
    /// Also returns the distinct rows of a share that is in memory, to be fitted in its place.
    pub fn new(
        settings: Glmm,
        data: &Share<RegressionData>,
        form: Form,
    ) -> Result<(Self, Option<RegressionData>), Error> {
        settings.coefficient_prior.validate()?;
        settings.scale_prior.validate()?;
        let outline = RegressionData::outline(data, settings.family)?;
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
        let summary = DesignSummary::of(&rows, settings.family)?;
        settings.require_noise(&outline, data.rows(), &summary)?;
        let units = match settings.coefficient_prior {
            CoefficientPrior::WeaklyInformative => {
                Orthogonal::of(&rows, &summary)?.weak_units(&all)?
            }
            _ => summary.units,
        };
        let mut transport = None;
        if form.structured
            && let Some(given) = surrogate::conditional(&settings, &rows, &outline, &units)?
        {
            transport = Some(Arc::new(Transport::new(given, settings.coefficient_prior, &units)));
        }
        let whitens = form.whitened && transport.is_none();
        let whitening =
            whitens.then(|| Whitening::new(&settings, &rows, &units)).transpose()?.flatten();
        Ok((Self { settings, data: outline.clone(), units, transport, whitening }, distinct))
    }

    /// What goes before the method's name.
    pub fn kind(&self) -> &'static str {
        match (&self.transport, &self.whitening) {
            (Some(_), _) => "structured ",
            (_, Some(_)) => "whitened ",
            _ => "",
        }
    }

    /// About the root mean square of a Gaussian response.
    pub fn size_of_response(&self) -> f64 {
        self.units.level.hypot(self.units.response)
    }

    /// The number of coefficients and effects.
    fn width(&self) -> usize {
        let effects = self.data.groups().iter().map(|group| group.levels.len());
        self.data.columns().len() + effects.sum::<usize>()
    }

    /// The standardised coefficients and the effects, from standard noise and the `scales`.
    fn transported(
        &self,
        m: &Context,
        transport: &Arc<Transport>,
        scales: impl Iterator<Item = Tensor<2>>,
    ) -> Tensor<2> {
        let (width, mut used) = (self.width(), self.data.columns().len());
        let noise = m.sample_n(STANDARDISED_TERMS, width, Unconstrained);
        let terms =
            map_rows(transport, Tensor::cat([noise].into_iter().chain(scales).collect(), 1));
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
        let Units { matrix, shift, log_determinant, .. } = &self.units;
        let matrix = m.constant(matrix).reshape([shift.len(), shift.len()]);
        let coefficients =
            m.derived(COEFFICIENTS, standardised.clone().matmul(matrix) + m.constant(shift));
        let density = match self.settings.coefficient_prior {
            CoefficientPrior::Flat => m.constant(*log_determinant),
            CoefficientPrior::Normal(mean, sd) => {
                m.log_prob(COEFFICIENTS, Normal::new(mean, sd), &coefficients).sum_dim(1)
                    + *log_determinant
            }
            _ => m.log_prob(COEFFICIENTS, Normal::new(0.0, Units::WEAK), standardised),
        };
        m.factor("prior of the coefficients", density);
    }
}

/// A flat prior that skips [`Flat`]'s test of each element, since the transport makes its own.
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
