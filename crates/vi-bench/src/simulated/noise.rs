//! Random numbers beyond those of `Rng`.

use rand_distr::{Distribution, Poisson, StudentT};
use vi_core::Rng;

use crate::Failure;

pub fn below(count: usize, rng: &mut Rng) -> usize {
    ((rng.uniform() * count as f64) as usize).min(count - 1)
}

pub fn effects(count: usize, sd: f64, rng: &mut Rng) -> Vec<f64> {
    (0..count).map(|_| sd * rng.normal()).collect()
}

pub fn bernoulli_logit(logit: f64, rng: &mut Rng) -> f64 {
    f64::from(rng.uniform() * (1.0 + (-logit).exp()) < 1.0)
}

pub fn poisson_log(log_rate: f64, rng: &mut Rng) -> Result<f64, Failure> {
    Ok(Poisson::new(log_rate.exp())?.sample(rng))
}

pub fn student_t(df: f64, rng: &mut Rng) -> Result<f64, Failure> {
    Ok(StudentT::new(df)?.sample(rng))
}
