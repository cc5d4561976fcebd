//! A mixed model's sites.

use std::sync::Arc;

use vi_core::math::map_rows;
use vi_core::prelude::*;
use vi_core::{Batch, Problem, Rng, Support};
use vi_stats::internal::Units;

use super::transport::Transport;
use super::{
    COEFFICIENTS, CoefficientPrior, Family, Glmm, RegressionData, SIGMA, STANDARDISED_COEFFICIENTS,
    STANDARDISED_TERMS, design, likelihood, response_site, surrogate,
};

pub(super) struct Closure {
    settings: Glmm,
    /// The distinct rows.
    data: RegressionData,
    units: Units,
    design: Design,
    response: Data,
    counts: Option<Data>,
    /// Absent if there are no groups, or too many levels outside the largest one.
    transport: Option<Arc<Transport>>,
}

impl Closure {
    pub fn new(settings: Glmm, data: &RegressionData, structured: bool) -> Result<Self, Error> {
        let (data, counts) = data.distinct();
        let units = Units::of(&data, &counts, settings.family);
        let conditional =
            structured.then(|| surrogate::conditional(&settings, &data, &counts, &units));
        let transport =
            |conditional| Transport::new(conditional, settings.coefficient_prior, &units);
        Ok(Self {
            transport: conditional.flatten().map(transport).map(Arc::new),
            design: design(&data)?,
            response: Data::from(&data.response().values),
            counts: counts.iter().any(|&count| count > 1.0).then(|| Data::from(counts)),
            settings,
            data,
            units,
        })
    }

    pub fn is_structured(&self) -> bool {
        self.transport.is_some()
    }

    pub fn into_model(self) -> Model<'static> {
        let (columns, groups) = (self.data.columns(), self.data.groups());
        let mut labels: Vec<(String, Vec<String>)> =
            groups.iter().map(|group| (group.name.clone(), group.effect_names())).collect();
        if !columns.is_empty() {
            labels.push((
                COEFFICIENTS.to_owned(),
                columns.iter().map(|column| column.name.clone()).collect(),
            ));
        }
        let model = Model::new(move |m| self.declare(m));
        labels.into_iter().fold(model, |model, (site, labels)| model.with_labels(&site, labels))
    }

    fn declare(&self, m: &Context) {
        let (settings, groups) = (self.settings, self.data.groups());
        let scale = |name: &str| settings.scale_prior.sample(m, name, self.units.response);
        let sigma = (settings.family == Family::Gaussian).then(|| scale(SIGMA));
        let sds: Vec<Tensor<2>> = groups.iter().map(|group| scale(&group.sd_name())).collect();

        let terms = match &self.transport {
            Some(transport) => self.transported(m, transport, sds.into_iter().chain(sigma.clone())),
            None => self.centred(m, sds),
        };
        m.rows(self.data.rows(), |rows| {
            let likelihood = likelihood(settings.family, &rows.design(&self.design), terms, sigma);
            let counts = self.counts.iter().map(|counts| rows.select(counts));
            m.observe(
                &response_site(&self.data),
                counts.fold(likelihood, Glm::with_counts),
                rows.select(&self.response),
            );
        });
    }

    /// The coefficients and effects, from standard noise and the `scales`.
    fn transported(
        &self,
        m: &Context,
        transport: &Arc<Transport>,
        scales: impl Iterator<Item = Tensor<2>>,
    ) -> Tensor<2> {
        let (width, mut used) = (self.design.width(), self.data.columns().len());
        let noise = m.sample_n(STANDARDISED_TERMS, width, Unconstrained);
        let terms =
            map_rows(transport, Tensor::cat([noise].into_iter().chain(scales).collect(), 1));
        m.factor("prior of the coefficients and effects", terms.clone().narrow(1, width, 1));
        let reported = terms.clone().without_autodiff();
        if used > 0 {
            m.derived(COEFFICIENTS, reported.clone().narrow(1, 0, used));
        }
        for group in self.data.groups() {
            m.derived(&group.name, reported.clone().narrow(1, used, group.levels.len()));
            used += group.levels.len();
        }
        terms.narrow(1, 0, width)
    }

    /// The coefficients and effects as ordinary sites.
    fn centred(&self, m: &Context, sds: Vec<Tensor<2>>) -> Tensor<2> {
        let (columns, mut terms) = (self.data.columns().len(), Vec::new());
        if columns > 0 {
            terms.push(
                self.coefficients(m, m.sample_n(STANDARDISED_COEFFICIENTS, columns, Flat::real())),
            );
        }
        for (group, sd) in self.data.groups().iter().zip(sds) {
            terms.push(m.sample_n(&group.name, group.levels.len(), Normal::new(0.0, sd)));
        }
        Tensor::cat(terms, 1)
    }

    /// The coefficients in the data's units, with their prior.
    fn coefficients(&self, m: &Context, standardised: Tensor<2>) -> Tensor<2> {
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
        coefficients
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
