//! The factors of a fitted regression, in the data's units.

use serde::{Deserialize, Serialize};
use vi_stats::internal::Units;
use vi_stats::{Family, Group, Marginal, Rng};

use super::design::Design;
use super::require_dense;
use super::terms::{Terms, covariance};
use crate::factors::{Factor, Gamma, MultivariateNormal, Normal, located, student_t};
use crate::{Approximation, Error, Quantity};

/// The factors of any of the regressions, which also predict.
///
/// The fit's names follow R: `(Intercept)`, `age`, `sigma`, `sd(Subject)`, `Subject[M01]`.
#[derive(Clone, Debug, PartialEq)]
pub struct RegressionPosterior {
    pub(super) family: Family,
    pub(super) units: Units,
    pub(super) columns: Vec<String>,
    pub(super) groups: Vec<Grouping>,
    pub(super) terms: Terms,
    pub(super) noise: Option<Gamma>,
    /// Under ARD, each coefficient's α. The covariance in `terms` is then that at a noise precision of 1.
    pub(super) relevances: Option<Vec<Option<Gamma>>>,
    pub(super) notes: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Grouping {
    pub name: String,
    pub levels: Vec<String>,
    pub spread: Spread,
    /// Where its effects start among the dense terms; the largest factor's are not there.
    pub start: Option<usize>,
}

/// Its names are part of the saved form.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Spread {
    Precision(Gamma),
    /// An estimate of the sd, with its standard error.
    Estimate(Normal),
}

impl Grouping {
    pub fn new(group: &Group, spread: Spread, start: Option<usize>) -> Self {
        Self { name: group.name.clone(), levels: group.levels.clone(), spread, start }
    }
}

/// One joint draw of all that a response depends on.
pub(super) struct Parameters {
    pub sigma: Option<f64>,
    pub group_sds: Vec<f64>,
    /// The dense terms, and the effects of the largest factor.
    pub dense: Vec<f64>,
    largest: Vec<f64>,
}

impl Parameters {
    pub fn effects(&self, group: &Grouping) -> &[f64] {
        group.start.map_or(&self.largest, |start| &self.dense[start..][..group.levels.len()])
    }
}

impl RegressionPosterior {
    pub(super) fn new(design: &Design, terms: Terms) -> Self {
        Self {
            family: design.family,
            units: design.units.clone(),
            columns: design.data.columns().iter().map(|column| column.name.clone()).collect(),
            groups: Vec::new(),
            terms,
            noise: None,
            relevances: None,
            notes: Vec::new(),
        }
    }

    /// The factor of the coefficients. Under [`Ard`](crate::Ard) its covariance is to be divided by
    /// the noise's precision; under [`PoissonMixed`](crate::PoissonMixed) it is that of the estimates.
    pub fn coefficients(&self) -> Result<MultivariateNormal, Error> {
        self.normal_over(&[])
    }

    /// The factor of the coefficients and then every group's effects. It is dense, so it is refused
    /// above 8,000 terms.
    pub fn joint(&self) -> Result<MultivariateNormal, Error> {
        self.normal_over(&self.groups)
    }

    /// The factor of each effect of a grouping factor, in the order of its sorted levels. Under
    /// [`PoissonMixed`](crate::PoissonMixed), the coefficients are held at their estimates.
    pub fn effects(&self, group: &str) -> Option<Vec<Normal>> {
        let group = self.groups.iter().find(|known| known.name == group)?;
        let effect = |level: usize| match group.spread {
            Spread::Precision(_) => self.effect(group, level),
            Spread::Estimate(_) => {
                Normal::new(self.terms.levels[level].mean, self.terms.levels[level].variance.sqrt())
            }
        };
        Some((0..group.levels.len()).map(effect).collect())
    }

    /// The factor of 1 / `sigma`², if the response is Gaussian.
    pub fn noise_precision(&self) -> Option<Gamma> {
        self.noise
    }

    /// The factor of the precision of a group's effects, under [`LinearMixed`](crate::LinearMixed).
    pub fn group_precision(&self, group: &str) -> Option<Gamma> {
        match self.groups.iter().find(|known| known.name == group)?.spread {
            Spread::Precision(precision) => Some(precision),
            Spread::Estimate(_) => None,
        }
    }

    /// Under [`Ard`](crate::Ard), the factor of a column's α: its coefficient's prior precision over
    /// the noise's. It is large for a column that does not matter.
    pub fn coefficient_precision(&self, column: &str) -> Option<Gamma> {
        self.relevances.as_ref()?[self.columns.iter().position(|name| name == column)?]
    }

    fn effect(&self, group: &Grouping, level: usize) -> Normal {
        let (mean, variance) = match group.start {
            Some(start) => self.terms.moments(&[], &[(start + level, 1.0)], None),
            None => self.terms.moments(&[], &[], Some(level)),
        };
        Normal::new(mean, variance.sqrt())
    }

    /// A coefficient, less its shift, as a combination of the standardised ones.
    fn combination(&self, column: usize) -> Vec<(usize, f64)> {
        let entries = self.units.matrix[column..].iter().step_by(self.columns.len());
        entries.copied().enumerate().filter(|(_, entry)| *entry != 0.0).collect()
    }

    fn normal_over(&self, groups: &[Grouping]) -> Result<MultivariateNormal, Error> {
        let order =
            self.columns.len() + groups.iter().map(|group| group.levels.len()).sum::<usize>();
        require_dense("terms", order, "use `coefficients` and `effects`")?;
        // Each term's mean, its slopes in the dense terms, and the variance that those leave.
        let dense = &self.terms.dense;
        let means = self.units.coefficients(&dense.mean()[..self.columns.len()]);
        let coefficient = |(j, mean)| (mean, self.combination(j), 0.0);
        let mut terms: Vec<_> = means.into_iter().enumerate().map(coefficient).collect();
        for group in groups {
            terms.extend((0..group.levels.len()).map(|level| match group.start {
                Some(start) => (dense.mean()[start + level], vec![(start + level, 1.0)], 0.0),
                None => {
                    let level = &self.terms.levels[level];
                    (level.mean, self.terms.slopes_of(level).to_vec(), level.variance)
                }
            }));
        }
        let entry = |(i, j): (usize, usize)| {
            covariance(dense, &terms[i].1, &terms[j].1) + if i == j { terms[i].2 } else { 0.0 }
        };
        let square: Vec<f64> =
            (0..order * order).map(|at| entry((at / order, at % order))).collect();
        MultivariateNormal::new(Vec::from_iter(terms.iter().map(|term| term.0)), &square)
            .map_err(|_| Error::breakdown("the covariance is singular in the data's units"))
    }

    /// Under ARD, the noise's precision, which scales that of the coefficients.
    pub(super) fn shared_precision(&self) -> Option<Gamma> {
        self.noise.filter(|_| self.relevances.is_some())
    }

    pub(super) fn draw_parameters(&self, rng: &mut Rng) -> Parameters {
        let sigma = self.noise.draw(rng).map(|precision| precision.sqrt().recip());
        let (dense, largest) =
            self.terms.draw(sigma.filter(|_| self.relevances.is_some()).unwrap_or(1.0), rng);
        let sd = |group: &Grouping| match group.spread {
            Spread::Precision(precision) => precision.draw(rng).sqrt().recip(),
            Spread::Estimate(estimate) => estimate.draw(rng).abs(),
        };
        Parameters { sigma, group_sds: self.groups.iter().map(sd).collect(), dense, largest }
    }

    fn inferred_relevances(&self) -> impl Iterator<Item = (&String, &Gamma)> {
        let pairs = self.columns.iter().zip(self.relevances.iter().flatten());
        pairs.filter_map(|(name, relevance)| Some((name, relevance.as_ref()?)))
    }
}

impl Approximation for RegressionPosterior {
    fn quantities(&self) -> Vec<Quantity> {
        let standard = self.shared_precision().map_or(Marginal::normal(0.0, 1.0), |noise| {
            located(student_t(2.0 * noise.shape), 0.0, noise.mean().sqrt().recip())
        });
        let coefficient = |column: usize| {
            let (mean, variance) = self.terms.moments(&[], &self.combination(column), None);
            located(standard, self.units.shift[column] + mean, variance.sqrt())
        };
        let coefficients = (0..self.columns.len()).map(coefficient);
        let mut all =
            vec![Quantity::vector("coefficients", coefficients).with_labels(&self.columns)];
        all.retain(|_| !self.columns.is_empty());
        all.extend(self.noise.map(|noise| Quantity::scalar("sigma", noise.sd_marginal())));
        for group in &self.groups {
            let marginal = match group.spread {
                Spread::Precision(precision) => precision.sd_marginal(),
                Spread::Estimate(estimate) => {
                    let mut wald = estimate.marginal();
                    wald.lower = wald.lower.max(0.0);
                    wald
                }
            };
            all.push(Quantity::scalar(format!("sd({})", group.name), marginal));
        }
        for group in &self.groups {
            let effects = (0..group.levels.len()).map(|level| self.effect(group, level).marginal());
            let labels = group.levels.iter().map(|level| format!("{}[{level}]", group.name));
            all.push(Quantity::vector(&group.name, effects).with_labels(labels));
        }
        if self.inferred_relevances().next().is_some() {
            let marginals = self.inferred_relevances().map(|(_, relevance)| relevance.marginal());
            let labels = self.inferred_relevances().map(|(name, _)| format!("alpha[{name}]"));
            all.push(Quantity::vector("alpha", marginals).with_labels(labels));
        }
        all
    }

    fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let drawn = self.draw_parameters(rng);
        let mut values = self.units.coefficients(&drawn.dense[..self.columns.len()]);
        values.extend(drawn.sigma.iter().chain(&drawn.group_sds));
        values.extend(self.groups.iter().flat_map(|group| drawn.effects(group)));
        values.extend(self.inferred_relevances().map(|(_, relevance)| relevance.draw(rng)));
        values
    }

    fn notes(&self) -> Vec<String> {
        self.notes.clone()
    }
}
