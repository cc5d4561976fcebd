//! A normal sample with unknown mean and variance.

use vi_runtime::{InputError, Matrix, Rng};
use vi_stats::Marginal;

use crate::factors::{Factor, Gamma, Normal};
use crate::scale_mixture::ScaleMixture;
use crate::snapshot::checkpoint_methods;
use crate::{Approximation, Cavi, CoordinateAscent, Error, Fitted, Quantity};

/// x ~ Normal(`mu`, `sigma`), with independent priors on the mean and the precision (Ormerod and
/// Wand 2010, Algorithm 2). By default both are vague, and scaled to the data.
///
/// ```
/// use vi_cavi::NormalSample;
///
/// let fit = NormalSample::new().fit(&[9.0, 10.0, 11.0, 10.5, 9.5])?;
/// assert!((fit.summary("mu")?.mean - 10.0).abs() < 1e-9);
/// # Ok::<(), vi_cavi::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct NormalSample {
    mean_prior: Option<Normal>,
    precision_prior: Option<Gamma>,
}

/// The factors of a [`NormalSample`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SamplePosterior {
    /// Of `mu`.
    pub mean: Normal,
    /// Of 1 / `sigma`².
    pub precision: Gamma,
}

impl NormalSample {
    /// With the default priors.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the prior of the mean. The default is centred on the sample, and 100 times as wide.
    pub fn mean_prior(mut self, prior: Normal) -> Self {
        self.mean_prior = Some(prior);
        self
    }

    /// Sets the prior of the precision. The default is Gamma(0.01, 0.01 × the sample's variance).
    pub fn precision_prior(mut self, prior: Gamma) -> Self {
        self.precision_prior = Some(prior);
        self
    }

    /// Fits the sample.
    pub fn fit(&self, sample: &[f64]) -> Result<Fitted<SamplePosterior>, Error> {
        self.fit_with(sample, Cavi::new())
    }

    /// Fits the sample with these settings.
    pub fn fit_with(&self, sample: &[f64], cavi: Cavi) -> Result<Fitted<SamplePosterior>, Error> {
        let (mean, sd) = checked(sample)?.moments()[0];
        InputError::require_squarable("sample", sample.iter().copied())?;
        let unit = if sd > 0.0 { sd } else { 1.0 };
        let prior = (
            self.mean_prior.unwrap_or(Normal::new(mean, 100.0 * unit)),
            self.precision_prior.unwrap_or(Gamma::new(0.01, 0.01 * unit * unit)),
        );
        prior.0.validate("mean_prior")?;
        prior.1.validate("precision_prior")?;
        cavi.fit(&Sample { prior, count: sample.len() as f64, mean, variance: sd * sd })
    }
}

fn checked(sample: &[f64]) -> Result<Matrix, InputError> {
    let sample = Matrix::column("sample", sample.iter().copied())?;
    sample.require_finite()?;
    Ok(sample)
}

struct Sample {
    prior: (Normal, Gamma),
    count: f64,
    mean: f64,
    variance: f64,
}

impl CoordinateAscent for Sample {
    type State = (Normal, Gamma);
    type Posterior = SamplePosterior;

    checkpoint_methods!();

    fn start(&self, _: &mut Rng) -> Result<Self::State, Error> {
        Ok((self.prior.0, self.prior.1.updated_by_errors(self.count, self.count * self.variance)))
    }

    fn sweep(&self, state: &mut Self::State) -> Result<f64, Error> {
        state.0 = self.prior.0.updated(self.mean, self.count * state.1.mean());
        let squares = self.count * (self.variance + state.0.mean_square_from(self.mean));
        state.1 = self.prior.1.updated_by_errors(self.count, squares);
        Ok(state.1.mean_ln_density_of_errors(self.count, squares) - state.divergence(&self.prior))
    }

    fn posterior(&self, (mean, precision): Self::State) -> SamplePosterior {
        SamplePosterior { mean, precision }
    }
}

impl SamplePosterior {
    /// The distribution of a new value.
    pub fn predict(&self) -> Marginal {
        ScaleMixture::of(&self.precision).marginal(self.mean.mean, self.mean.variance())
    }

    /// The log predictive density of each new value.
    pub fn log_predictive(&self, values: &[f64]) -> Result<Vec<f64>, Error> {
        checked(values)?;
        let (noise, mean) = (ScaleMixture::of(&self.precision), self.mean);
        Ok(values.iter().map(|x| noise.ln_density(x - mean.mean, mean.variance())).collect())
    }
}

impl Approximation for SamplePosterior {
    fn quantities(&self) -> Vec<Quantity> {
        let sigma = Quantity::scalar("sigma", self.precision.sd_marginal());
        vec![Quantity::scalar("mu", self.mean.marginal()), sigma]
    }

    fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        vec![self.mean.draw(rng), self.precision.draw(rng).sqrt().recip()]
    }
}
