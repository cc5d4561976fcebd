//! A fitted mixture with full covariances, and what it says of new rows.

use rayon::prelude::*;
use vi_design::internal::tied_note;
use vi_math::dense::diagonal;
use vi_runtime::{Matrix, Rng};

use super::background::Background;
use super::kernel::Kernel;
use super::marginals;
use super::prior::Global;
use crate::factors::{Dirichlet, Factor, NormalWishart};
use crate::mixture::Assignment;
use crate::mixture::kernel::softmax;
use crate::mixture::posterior::by_rows;
use crate::mixture::response::{Gaussian, Spread};
use crate::{Approximation, Error, Quantity};

/// With fewer, it is no surprise that a component's prior matters.
const MANY_ROWS: f64 = 10.0;

/// The factors of a [`FullMixture`](crate::FullMixture).
#[derive(Clone, Debug)]
pub struct FullPosterior {
    pub(super) names: Vec<String>,
    pub(super) global: Global,
    pub(super) background: Background,
    pub(super) noise: Vec<f64>,
    /// The Cholesky factor of each scatter.
    lowers: Vec<Vec<f64>>,
    /// Of a fit that was not reopened: the prior, and the rows that the background took.
    prior: Option<NormalWishart>,
    wild_rows: f64,
}

impl FullPosterior {
    pub(super) fn new(
        names: Vec<String>,
        global: Global,
        background: Background,
        noise: Vec<f64>,
    ) -> Self {
        let lowers = global.1.iter().map(NormalWishart::lower).collect();
        Self { names, global, background, noise, lowers, prior: None, wild_rows: 0.0 }
    }

    pub(super) fn fitted(self, prior: NormalWishart, wild_rows: f64) -> Self {
        Self { prior: Some(prior), wild_rows, ..self }
    }

    /// The factor of the Gaussians' weights.
    pub fn weights(&self) -> &Dirichlet {
        &self.global.0
    }

    /// The factor of each component.
    pub fn components(&self) -> &[NormalWishart] {
        &self.global.1
    }

    /// The prior of every component. A saved posterior does not keep it.
    pub fn prior(&self) -> Option<&NormalWishart> {
        self.prior.as_ref()
    }

    /// The weight, centre and scales of the multivariate Cauchy that takes the wild rows.
    pub fn background(&self) -> (f64, &[f64], &[f64]) {
        (self.background.weight, &self.background.centre, &self.background.scales)
    }

    /// The optimal factor of each row's component: a row of K probabilities for each row of `data`.
    /// What they lack of 1 is the probability that the row is a wild one.
    pub fn responsibilities(&self, data: &Matrix) -> Result<Matrix, Error> {
        let (count, (weights, components)) = (self.lowers.len(), &self.global);
        let kernel =
            Kernel::expected(components, &weights.mean_lns(), &self.noise).over(&self.background);
        let values = by_rows(&self.names, data, |rows| {
            kernel
                .shares(data, rows)
                .chunks_exact(count + 1)
                .flat_map(|row| &row[..count])
                .copied()
                .collect()
        })?;
        Ok(Matrix::new(values, count)?)
    }

    /// Each row's density, averaged over the posterior, and its most probable Gaussian.
    pub fn predict(&self, data: &Matrix) -> Result<Vec<Assignment>, Error> {
        let kernel =
            Kernel::predictive(&self.global.1, &self.global.0.means()).over(&self.background);
        by_rows(&self.names, data, |rows| {
            let mut assignments = Vec::new();
            kernel.each_tile(data, rows, |rows, logits| {
                let likeliest = |lane: usize| {
                    (0..self.lowers.len())
                        .rev()
                        .max_by(|&a, &b| logits[a][lane].total_cmp(&logits[b][lane]))
                };
                let components = Vec::from_iter((0..rows.len()).filter_map(likeliest));
                let densities = softmax(logits);
                assignments.extend(components.into_iter().enumerate().map(|(lane, component)| {
                    Assignment {
                        log_density: densities[lane],
                        component,
                        probability: logits[component][lane],
                    }
                }));
                0.0
            });
            assignments
        })
    }

    /// The mean log predictive density of the rows, usually held-out ones.
    pub fn score(&self, data: &Matrix) -> Result<f64, Error> {
        Ok(self.predict(data)?.iter().map(|row| row.log_density).sum::<f64>() / data.rows() as f64)
    }

    pub(in crate::mixture) fn gaussians(&self) -> Vec<Gaussian> {
        let gaussian = |(factor, lower): (&NormalWishart, &Vec<f64>)| Gaussian {
            mean: factor.mean.clone(),
            counts: vec![factor.count; factor.mean.len()],
            freedoms: vec![factor.freedom; factor.mean.len()],
            spread: Spread::Full(lower.iter().map(|entry| entry / factor.freedom.sqrt()).collect()),
        };
        self.global.1.iter().zip(&self.lowers).map(gaussian).collect()
    }

    /// Notes on the components whose spread, in a column or across several, the prior sets.
    fn prior_notes(&self, prior: &NormalWishart) -> impl Iterator<Item = String> {
        let order = self.names.len();
        let squares = Vec::from_iter(diagonal(&prior.scatter, order));
        let (mut tied, mut flat, mut small) = (Vec::new(), Vec::new(), Vec::new());
        for ((factor, lower), k) in self.global.1.iter().zip(&self.lowers).zip(1..) {
            let rows = factor.freedom - prior.freedom;
            if (0.5..=order as f64).contains(&rows) {
                small.push(k);
            }
            for j in
                (0..order).filter(|&j| rows >= MANY_ROWS + order as f64 && self.noise[j] == 0.0)
            {
                // What the earlier columns leave of a collinear one is their priors and its own.
                let (own, left) = (factor.scatter[j * (order + 1)], lower[j * (order + 1)].powi(2));
                if own < 2.0 * squares[j] {
                    tied.push(format!("sd[{k},{}]", self.names[j]));
                } else if left < 4.0 * squares[j] {
                    flat.push((k, j));
                }
            }
        }
        let flat = flat.first().map(|&(k, j)| {
            format!(
                "in component {k}, the other columns nearly determine `{}`, so the prior sets the \
                 spread that is left; if they do so in every row, leave it out",
                self.names[j]
            )
        });
        let small = small.first().map(|k| {
            format!(
                "component {k} has no more rows than the {order} columns, so the prior sets part of \
                 its covariance; fit fewer components or columns, or diagonal ones"
            )
        });
        [tied_note(tied.into_iter()), flat, small].into_iter().flatten()
    }
}

impl Approximation for FullPosterior {
    fn quantities(&self) -> Vec<Quantity> {
        let (count, order) = (self.lowers.len(), self.names.len());
        let marginals: Vec<_> = self.global.1.par_iter().map(marginals::of).collect();
        let pairs = Vec::from_iter(
            self.names.iter().flat_map(|a| self.names.iter().map(move |b| format!("{a},{b}"))),
        );
        let table = |part: usize, name: &str, shape: &[usize], cells: &[String]| {
            let labels = |k| cells.iter().map(move |cell| format!("{name}[{k},{cell}]"));
            let marginals = Vec::from_iter(marginals.iter().flat_map(|own| &own[part]).copied());
            Quantity::array(name, shape, marginals).with_labels((1..=count).flat_map(labels))
        };
        vec![
            Quantity::vector("weight", self.global.0.marginals()),
            table(0, "mean", &[count, order], &self.names),
            table(1, "sd", &[count, order], &self.names),
            table(2, "cov", &[count, order, order], &pairs),
        ]
    }

    fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let mut values = self.global.0.draw(rng);
        let drawn = Vec::from_iter(
            self.global.1.iter().zip(&self.lowers).map(|(own, lower)| own.draw_with(lower, rng)),
        );
        values.extend(drawn.iter().flat_map(|own| &own.0));
        values
            .extend(drawn.iter().flat_map(|own| diagonal(&own.1, self.names.len()).map(f64::sqrt)));
        values.extend(drawn.iter().flat_map(|own| &own.1));
        values
    }

    fn notes(&self) -> Vec<String> {
        let wild = match self.wild_rows.round() as usize {
            0 => None,
            1 => Some(
                "1 row lies far from every component, and was left out of them; check it".into(),
            ),
            rows => Some(format!(
                "{rows} rows lie far from every component, and were left out of them; check them, or fit more components"
            )),
        };
        let constant = self.noise.iter().position(|&noise| noise > 0.0).map(|j| {
            format!("column `{}` is constant, so the prior sets the sd there; such columns can be dropped", self.names[j])
        });
        wild.into_iter()
            .chain(constant)
            .chain(self.prior.iter().flat_map(|prior| self.prior_notes(prior)))
            .collect()
    }
}
