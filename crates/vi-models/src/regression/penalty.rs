//! The prior of one predictor's coefficients, where some have priors of their own.

use vi_design::CoefficientPrior;
use vi_design::internal::Units;
use vi_math::dense;
use vi_math::simd::{add_scaled, dot};
use vi_math::special::LN_SQRT_2PI;

use super::named::Prior;

/// The log density of standardised coefficients s is `log_peak` - |`rows` s - `targets`|² / 2.
#[derive(Clone, Debug)]
pub(super) struct Penalty {
    pub rows: Vec<Vec<f64>>,
    pub targets: Vec<f64>,
    pub log_peak: f64,
}

impl Penalty {
    /// `own` has each column's own prior, if it has one. Given those coefficients, the others keep the
    /// distribution that the `common` prior gives them.
    pub fn new(common: CoefficientPrior, units: &Units, own: &[Option<Prior>]) -> Self {
        let (order, stated) = (own.len(), common.in_units(units));
        let weights =
            |column: usize| Vec::from_iter(units.matrix[column..].iter().step_by(order).copied());
        let mut penalty =
            Self { rows: Vec::new(), targets: Vec::new(), log_peak: units.log_determinant };
        if stated.is_standardised {
            let named = (0..order).filter(|&column| own[column].is_some());
            penalty = Self::weak_beside(named.map(weights), order);
        }
        let shared = (!stated.is_standardised && stated.precision > 0.0)
            .then(|| Prior::Normal(stated.mean, stated.precision.powf(-0.5)));
        for (column, prior) in own.iter().enumerate() {
            if let Some(Prior::Normal(mean, sd)) = prior.or(shared) {
                penalty.rows.push(weights(column).iter().map(|weight| weight / sd).collect());
                penalty.targets.push((mean - units.shift[column]) / sd);
                penalty.log_peak -= sd.ln() + LN_SQRT_2PI;
            }
        }
        penalty
    }

    /// The default prior, flat along these `directions`.
    fn weak_beside(directions: impl Iterator<Item = Vec<f64>>, order: usize) -> Self {
        let (identity, each) = (dense::identity(order), Units::WEAK.ln() + LN_SQRT_2PI);
        let mut rows = Vec::from_iter(identity.chunks(order.max(1)).map(<[f64]>::to_vec));
        let mut log_peak = -each * order as f64;
        for direction in directions {
            let left = Vec::from_iter(rows.iter().map(|row| dot(row, &direction)));
            let square = dot(&left, &left);
            rows.iter_mut().zip(&left).for_each(|(row, x)| add_scaled(row, -x / square, &left));
            log_peak += each + 0.5 * square.ln();
        }
        rows.iter_mut().flatten().for_each(|entry| *entry /= Units::WEAK);
        Self { rows, targets: vec![0.0; order], log_peak }
    }

    pub fn log_density(&self, standardised: &[f64]) -> f64 {
        let gaps = self
            .rows
            .iter()
            .zip(&self.targets)
            .map(|(row, target)| dot(row, standardised) - target);
        self.log_peak - 0.5 * gaps.map(|gap| gap * gap).sum::<f64>()
    }

    /// Row-major, of this many coefficients.
    pub fn precision(&self, order: usize) -> Vec<f64> {
        if self.rows.is_empty() {
            return vec![0.0; order * order];
        }
        let rows = self.rows.concat();
        let rows = dense::matrix(&rows, self.rows.len());
        dense::product(rows.transpose(), rows)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_named_coefficient_has_its_own_prior_and_the_whole_integrates_to_one() {
        let units = Units::new(2.0, 5.0, Some(0), vec![(0.0, 1.0), (30.0, 4.0), (-2.0, 0.5)])
            .decorrelated(vec![1.0, 0.0, 0.0, 0.0, 1.0, -0.8, 0.0, 0.0, 1.3]);
        for common in [CoefficientPrior::WeaklyInformative, CoefficientPrior::Normal(1.0, 7.0)] {
            let penalty =
                Penalty::new(common, &units, &[None, Some(Prior::Normal(0.4, 0.1)), None]);
            let (lower, mut pull) =
                (dense::cholesky(&penalty.precision(3), 3).unwrap(), vec![0.0; 3]);
            penalty
                .rows
                .iter()
                .zip(&penalty.targets)
                .for_each(|(row, &x)| add_scaled(&mut pull, x, row));
            let mean = dense::solve_factored(&lower, pull);
            let weights = Vec::from_iter(units.matrix[1..].iter().step_by(3).copied());
            let variance = dot(&weights, &dense::solve_factored(&lower, weights.clone()));
            assert!(
                (units.coefficients(&mean)[1] - 0.4).abs() < 1e-9 && (variance - 0.01).abs() < 1e-9
            );
            let log_mass =
                penalty.log_density(&mean) + 3.0 * LN_SQRT_2PI - dense::log_determinant(&lower, 3);
            assert!(log_mass.abs() < 1e-9, "{log_mass}");
        }
    }
}
