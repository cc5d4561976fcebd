//! How a posterior would move if its prior were raised to a power a little above 1 (Kallioinen,
//! Paananen, Bürkner and Vehtari, arXiv 2107.14054). The derivative of any posterior mean in that
//! power is a covariance with the log prior, so the draws alone give it.

use vi_math::mean_and_sd;

/// A shift, in sds, of about the size at which the paper's distance passes its threshold of 0.05.
const MATERIAL: f64 = 0.25;
/// Prior and data conflict when they are this many sds of their difference apart.
const APART: f64 = 3.0;
/// The prior's share of the precision is known to about 0.1, so none is taken to be nearer 1.
const LARGEST_SHARE: f64 = 0.9;
/// A shift is reduced by this many of its Monte Carlo errors, as if one draw in four were independent.
const ERRORS: f64 = 3.0;
const DRAWS_PER_INDEPENDENT: f64 = 4.0;

/// One quantity's sensitivity to a prior.
#[derive(Clone, Copy, Debug)]
pub struct PowerScaling {
    /// How far its mean moves for each unit of the power, in its sds, less what could be noise.
    pub shift: f64,
    /// The relative fall in its variance: the share of its precision that is the prior's.
    share: f64,
}

impl PowerScaling {
    /// From a quantity's draws, and the log density of the prior at each.
    pub fn of(draws: &[f64], log_prior: &[f64]) -> Self {
        let ((mean, sd), (level, spread)) = (mean_and_sd(draws), mean_and_sd(log_prior));
        let (count, mut shift, mut share) = (draws.len() as f64, 0.0, 0.0);
        for (x, density) in draws.iter().zip(log_prior) {
            let z = (x - mean) / sd;
            shift += z * (density - level) / count;
            share -= z * z * (density - level) / count;
        }
        let noise = ERRORS * spread * (DRAWS_PER_INDEPENDENT / count).sqrt();
        Self { shift: (shift.abs() - noise).max(0.0).copysign(shift), share }
    }

    /// Whether the prior pulls against the data. Where both are normal, and z sds of their difference
    /// apart, the shift is z √(share (1 - share)). So a prior that is only strong is no conflict.
    pub fn is_conflict(&self) -> bool {
        let share = self.share.clamp(0.0, LARGEST_SHARE);
        self.shift.abs() > MATERIAL.max(APART * (share * (1.0 - share)).sqrt())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;

    /// A standard normal prior, and an estimate with this standard error.
    fn normal(estimate: f64, error: f64) -> PowerScaling {
        let share = error * error / (1.0 + error * error);
        let draw = |z: &f64| estimate * (1.0 - share) + share.sqrt() * z;
        let draws = Vec::from_iter(Rng::new(0).normals(400_000).iter().map(draw));
        PowerScaling::of(&draws, &Vec::from_iter(draws.iter().map(|x| -0.5 * x * x)))
    }

    #[test]
    fn a_normal_prior_has_its_closed_form() {
        // The posterior is Normal(4, 1/2): its mean falls by 2 for each unit of the power.
        let PowerScaling { shift, share } = normal(8.0, 1.0);
        assert!(
            (shift + 8f64.sqrt()).abs() < 0.05 && (share - 0.5).abs() < 0.03,
            "{shift} {share}"
        );
    }

    #[test]
    fn only_a_prior_that_pulls_against_the_data_conflicts() {
        assert!(normal(8.0, 1.0).is_conflict() && normal(-30.0, 5.0).is_conflict());
        assert!(!normal(2.0, 1.0).is_conflict() && !normal(30.0, 20.0).is_conflict());
        assert!(!normal(5.0, 0.01).is_conflict());
        assert!(!PowerScaling::of(&[1.0; 9], &[2.0; 9]).is_conflict());
    }
}
