//! A mixed model's sites.

use std::sync::Arc;

use vi_core::math::map_rows;
use vi_core::prelude::*;
use vi_stats::internal::Units;

use super::conditional::Conditional;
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
    conditional: Option<Arc<Conditional>>,
}

impl Closure {
    pub fn new(settings: Glmm, data: &RegressionData, structured: bool) -> Result<Self, Error> {
        let (data, counts) = data.distinct();
        let units = Units::of(&data, &counts, settings.family);
        let conditional =
            structured.then(|| surrogate::conditional(&settings, &data, &counts, &units));
        Ok(Self {
            conditional: conditional.flatten().map(Arc::new),
            design: design(&data)?,
            response: Data::from(&data.response().values),
            counts: counts.iter().any(|&count| count > 1.0).then(|| Data::from(counts)),
            settings,
            data,
            units,
        })
    }

    pub fn is_structured(&self) -> bool {
        self.conditional.is_some()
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
        let (settings, groups, columns) =
            (self.settings, self.data.groups(), self.data.columns().len());
        let scale = |name: &str| settings.scale_prior.sample(m, name, self.units.response);
        let sigma = (settings.family == Family::Gaussian).then(|| scale(SIGMA));
        let sds: Vec<Tensor<2>> = groups.iter().map(|group| scale(&group.sd_name())).collect();

        let width = self.design.width();
        let transported = self.conditional.as_ref().map(|conditional| {
            let noise = m.sample_n(STANDARDISED_TERMS, width, Flat::real());
            let log_sds = Tensor::cat(sds.iter().chain(&sigma).cloned().collect(), 1).log();
            let terms = map_rows(conditional, Tensor::cat(vec![noise, log_sds], 1));
            m.factor("Jacobian of the terms", terms.clone().narrow(1, width, 1));
            terms
        });
        let mut used = 0;
        let mut next = |count: usize| {
            used += count;
            transported.clone().map(|terms| terms.narrow(1, used - count, count))
        };

        let mut terms = Vec::new();
        if columns > 0 {
            let standardised = next(columns)
                .unwrap_or_else(|| m.sample_n(STANDARDISED_COEFFICIENTS, columns, Flat::real()));
            terms.push(self.coefficients(m, standardised));
        }
        for (group, sd) in groups.iter().zip(sds) {
            let prior = Normal::new(0.0, sd);
            terms.push(match next(group.levels.len()) {
                None => m.sample_n(&group.name, group.levels.len(), prior),
                Some(effects) => {
                    m.factor(
                        &format!("prior of {}", group.name),
                        m.log_prob(&group.name, prior, &effects),
                    );
                    m.derived(&group.name, effects)
                }
            });
        }
        m.rows(self.data.rows(), |rows| {
            let likelihood = likelihood(
                settings.family,
                &rows.design(&self.design),
                Tensor::cat(terms, 1),
                sigma,
            );
            let counts = self.counts.iter().map(|counts| rows.select(counts));
            m.observe(
                &response_site(&self.data),
                counts.fold(likelihood, Glm::with_counts),
                rows.select(&self.response),
            );
        });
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
