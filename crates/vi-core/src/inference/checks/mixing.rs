//! Whether Hamiltonian chains have mixed, without diverging, and are worth `MIN_EFFECTIVE` draws.

use vi_stats::{Diagnostics, Mixing};

use crate::arrays::pick;
use crate::inference::Target;
use crate::inference::sampling::Run;
use crate::inference::tuning::{CHAINS, MIN_EFFECTIVE};

/// Mixed chains of 250 transitions give about 1.005. Chosen on the benchmark posteriors.
const MAX_R_HAT: f64 = 1.02;
/// The relative Monte Carlo error allowed in an sd, so that four times it is about a fifth.
const MAX_SD_ERROR: f64 = 0.055;
/// The share of transitions that may diverge. Chosen on the benchmark posteriors.
pub(crate) const MAX_DIVERGENT: f64 = 0.001;

/// One round's states, and how well they mixed.
pub(crate) struct Chains {
    pub run: Run,
    dimension: usize,
    /// The largest R-hat, and its coordinate.
    pub r_hat: (f64, usize),
    /// The smallest effective size, and its coordinate.
    effective: (f64, usize),
    /// The largest relative error of an sd, and its coordinate.
    sd_error: (f64, usize),
}

impl Chains {
    pub fn new(run: Run, dimension: usize) -> Self {
        let mixing = Mixing::of_columns(&run.points, CHAINS, dimension);
        let largest = |of: fn(&Mixing) -> f64| {
            mixing.iter().map(of).zip(0..).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
        };
        let (negated, slowest) = largest(|mixing| -mixing.effective_draws);
        let (r_hat, sd_error) = (largest(|mixing| mixing.r_hat), largest(|mixing| mixing.sd_error));
        Self { run, dimension, r_hat, effective: (-negated, slowest), sd_error }
    }

    /// Transitions for each independent draw.
    pub fn autocorrelation_time(&self) -> f64 {
        self.run.values.len() as f64 / self.effective.0.max(1.0)
    }

    /// The coordinate of the smallest effective size.
    pub fn slowest(&self) -> usize {
        self.effective.1
    }

    /// How many times as long the chains must be, for this effective size and for precise sds.
    pub fn length_needed(&self, wanted: f64) -> f64 {
        (wanted / self.effective.0).max((self.sd_error.0 / MAX_SD_ERROR).powi(2))
    }

    pub fn mixed(&self) -> bool {
        self.r_hat.0 <= MAX_R_HAT
            && self.effective.0 >= MIN_EFFECTIVE
            && self.sd_error.0 <= MAX_SD_ERROR
    }

    /// Whether all that keeps them from having mixed is the error of an sd.
    pub fn lack_only_sds(&self) -> bool {
        self.r_hat.0 <= MAX_R_HAT && self.effective.0 >= MIN_EFFECTIVE && !self.mixed()
    }

    /// Takes the sds' error from the same states in other coordinates.
    pub fn judge_sds_by(&mut self, points: Vec<f64>) {
        self.sd_error = Self::new(Run { points, ..Run::default() }, self.dimension).sd_error;
    }

    pub fn diverged(&self) -> bool {
        self.run.divergences as f64 > MAX_DIVERGENT * self.run.values.len() as f64
    }

    /// What is wrong, and a remedy.
    pub fn fault(&self, target: &Target) -> Option<(String, &'static str)> {
        const CONFOUNDED: &str = "Look for parameters that the data cannot tell apart, and drop one or tighten its prior.";
        if self.r_hat.0 > MAX_R_HAT {
            let (r_hat, site) = (self.r_hat.0, target.name(self.r_hat.1));
            Some((format!("The chains disagree about `{site}` (R-hat is {r_hat:.3})."), CONFOUNDED))
        } else if self.effective.0 >= MIN_EFFECTIVE && !self.mixed() {
            let site = target.name(self.sd_error.1);
            let seen = format!("Rare, long excursions leave the sd of `{site}` uncertain.");
            Some((seen, "Give it a prior with a lighter tail."))
        } else if !self.mixed() {
            let (effective, site) = (self.effective.0, target.name(self.effective.1));
            let seen = format!(
                "The chains move slowly in `{site}`: they are worth {effective:.0} independent draws."
            );
            Some((seen, CONFOUNDED))
        } else {
            let (diverged, all) = (self.run.divergences, self.run.values.len());
            let seen = format!(
                "{diverged} of {all} transitions diverged, so the chains may miss a narrow part of \
                 the posterior."
            );
            let remedy =
                "Look for a scale that can shrink to zero, or a hard limit that no prior states.";
            self.diverged().then_some((seen, remedy))
        }
    }

    pub fn diagnostics(&self) -> Diagnostics {
        let mut diagnostics = Diagnostics::default();
        diagnostics.r_hat = Some(self.r_hat.0);
        diagnostics.effective_draws = Some(self.effective.0);
        diagnostics.divergences = Some(self.run.divergences);
        diagnostics
    }

    /// `count` of the states, spread evenly over the transitions and the chains.
    pub fn thinned(&self, count: usize) -> Vec<f64> {
        let transitions = self.run.values.len() / CHAINS;
        let state = |draw: usize| {
            draw / CHAINS * transitions / count.div_ceil(CHAINS) * CHAINS + draw % CHAINS
        };
        pick(&self.run.points, self.dimension, &Vec::from_iter((0..count).map(state)))
    }
}
