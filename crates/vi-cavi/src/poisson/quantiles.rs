//! The marginals of many gammas, whose quantiles are interpolated in the log of the shape.

use std::collections::HashMap;

use vi_stats::Marginal;

use crate::factors::Gamma;
use crate::quadrature::Table;

/// Between the nodes. A cubic through four is then right to about six digits.
const STEP: f64 = 1.0 / 16.0;

/// At each node that was needed, the logs of the quantiles over the mean.
#[derive(Default)]
pub struct Quantiles(HashMap<i64, [f64; 3]>);

impl Quantiles {
    pub fn marginal(&mut self, gamma: Gamma) -> Marginal {
        let position = gamma.shape.ln() / STEP;
        let (below, t) = (position.floor() as i64, position - position.floor());
        let weights = [
            -t * (t - 1.0) * (t - 2.0) / 6.0,
            (t + 1.0) * (t - 1.0) * (t - 2.0) / 2.0,
            -(t + 1.0) * t * (t - 2.0) / 2.0,
            (t + 1.0) * t * (t - 1.0) / 6.0,
        ];
        let mut logs = [0.0; 3];
        for (node, weight) in (below - 1..).zip(weights) {
            let exact = self.0.entry(node).or_insert_with(|| {
                let (log, table) =
                    (node as f64 * STEP, Table::log_gamma((node as f64 * STEP).exp()));
                Marginal::LEVELS.map(|level| table.quantile(level) - log)
            });
            logs.iter_mut().zip(exact).for_each(|(log, exact)| *log += weight * *exact);
        }
        Marginal::new(
            gamma.mean(),
            gamma.shape.sqrt() / gamma.rate,
            logs.map(|log| gamma.mean() * log.exp()),
        )
    }
}

#[test]
fn interpolated_quantiles_are_the_exact_ones() {
    let mut quantiles = Quantiles::default();
    for shape in [0.3, 0.77, 1.0, 12.345, 6.1e8] {
        let gamma = Gamma::new(shape, 2.5);
        let (found, exact) = (quantiles.marginal(gamma), gamma.marginal());
        for (found, exact) in
            [(found.lower, exact.lower), (found.median, exact.median), (found.upper, exact.upper)]
        {
            assert!((found / exact - 1.0).abs() < 1e-5, "{shape}: {found} is not {exact}");
        }
    }
}
