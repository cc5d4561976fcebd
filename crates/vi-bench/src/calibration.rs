//! Simulation-based calibration: with parameters drawn from the prior, a correct posterior's 90%
//! intervals hold them 90% of the time.

use vi_core::Rng;
use vi_core::prelude::*;
use vi_stats::quantile;

const GROUPS: usize = 8;
const ROWS_PER_GROUP: usize = 4;

/// The parameters whose intervals are counted.
pub const NAMES: [&str; 4] = ["mu", "tau", "sigma", "theta[1]"];

/// The outcome over many simulated data sets.
#[derive(Clone, Debug)]
pub struct Calibration {
    /// For each of [`NAMES`], the share of central 90% intervals that held the truth.
    pub coverage: [f64; 4],
    /// The fits that were called reliable. All count towards the coverage.
    pub reliable: usize,
}

/// A centred hierarchical normal model with an unknown noise, fitted by the default to `data_sets`
/// simulations of itself.
pub fn run(data_sets: usize) -> Result<Calibration, Error> {
    let mut rng = Rng::new(0);
    let group: Vec<usize> = (0..GROUPS * ROWS_PER_GROUP).map(|row| row / ROWS_PER_GROUP).collect();
    let mut calibration = Calibration { coverage: [0.0; 4], reliable: 0 };
    for seed in 0..data_sets as u64 {
        let (mu, tau, sigma) = (2.0 * rng.normal(), rng.normal().abs(), (0.5 * rng.normal()).exp());
        let theta: Vec<f64> = rng.normals(GROUPS).iter().map(|z| mu + tau * z).collect();
        let y: Vec<f64> = group.iter().map(|&group| theta[group] + sigma * rng.normal()).collect();
        let model = Model::new(|m| {
            let (mu, tau) =
                (m.sample("mu", Normal::new(0.0, 2.0)), m.sample("tau", HalfNormal::new(1.0)));
            let sigma = m.sample("sigma", LogNormal::new(0.0, 0.5));
            let theta = m.sample_n("theta", GROUPS, Normal::new(mu, tau));
            m.observe("y", Normal::new(theta.select(1, m.indices(&group)), sigma), &y);
        });
        let fit = model.fit_with(Auto::new().seed(seed))?;
        calibration.reliable += usize::from(fit.verdict() == Verdict::Reliable);
        for ((name, truth), covered) in
            NAMES.iter().zip([mu, tau, sigma, theta[0]]).zip(&mut calibration.coverage)
        {
            let mut draws = fit.draws().column(name)?;
            *covered += f64::from(
                (quantile(&mut draws, 0.05)..=quantile(&mut draws, 0.95)).contains(&truth),
            );
        }
    }
    calibration.coverage = calibration.coverage.map(|covered| covered / data_sets as f64);
    Ok(calibration)
}
