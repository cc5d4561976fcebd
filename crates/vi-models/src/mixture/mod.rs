//! A Gaussian mixture with log-normal priors on its sds.

mod start;

use vi_core::bijectors::{Affine, Bijector, Lower};
use vi_core::prelude::*;
use vi_core::{InputError, LogPredictive, Method, Share};
use vi_stats::Matrix;

use crate::recipe::Recipe;
use crate::results::{fitted, matrix_shape, means};

const WEIGHT: &str = "weight";
const MEAN: &str = "mean";
const SD: &str = "sd";
const POINTS: &str = "points";
/// In the column's sds. Without it, a component on tied values would shrink until it underflowed.
const SMALLEST_SD: f64 = 1e-3;
/// The default fit takes batches of this size, once there are enough rows for ten.
const BATCH_SIZE: usize = 500;

/// A mixture of Gaussians with diagonal covariances (Kucukelbir et al. 2015, Figure 10).
///
/// On standardised columns, the weights are Dirichlet, the means Normal and the sds log-normal,
/// cut off below a thousandth. The fit has `weight[k]`, `mean[k,column]` and `sd[k,column]` in the
/// data's own units. It starts from k-means and EM, and describes one labelling of the components.
///
/// ```
/// use vi_models::{LogNormalMixture, Matrix};
///
/// let points = Matrix::column("x", (0..200).map(|i| f64::from(i % 2 * 10) + f64::from(i).sin()))?;
/// let mixture = LogNormalMixture::new(2).mean_prior(1.0);
/// let clusters = mixture.predict(&mixture.fit(&points)?, &points)?;
/// assert!(clusters[0] != clusters[1] && clusters[0] == clusters[2]);
/// # Ok::<(), vi_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct LogNormalMixture {
    components: usize,
    concentration: f64,
    mean_sd: f64,
    log_sd_sd: f64,
    seed: u64,
}

impl LogNormalMixture {
    /// With the paper's priors. They suit many thousands of rows; with fewer, they hold the weights
    /// equal and pull the means together.
    pub fn new(components: usize) -> Self {
        Self { components, concentration: 10_000.0, mean_sd: 0.1, log_sd_sd: 1.0, seed: 0 }
    }

    /// Sets the Dirichlet's concentration on each weight (α₀, 10,000).
    pub fn weight_prior(mut self, concentration: f64) -> Self {
        self.concentration = concentration;
        self
    }

    /// Sets the prior sd of the standardised means (0.1).
    pub fn mean_prior(mut self, sd: f64) -> Self {
        self.mean_sd = sd;
        self
    }

    /// Sets the prior sd of the logs of the standardised sds (1).
    pub fn sd_prior(mut self, log_sd: f64) -> Self {
        self.log_sd_sd = log_sd;
        self
    }

    /// Sets the seed of the start, and of the default fit (0).
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Fits the rows by mean-field [`Advi`], in minibatches if there are many.
    pub fn fit(&self, data: &Matrix) -> Result<Fit, Error> {
        let method = Advi::new(MeanField).device(Device::Cpu).seed(self.seed);
        let is_large = data.rows() >= 10 * BATCH_SIZE;
        self.fit_with(data, if is_large { method.batch_size(BATCH_SIZE) } else { method })
    }

    /// Fits the rows by `method`.
    pub fn fit_with(&self, data: &Matrix, method: impl Method) -> Result<Fit, Error> {
        self.fit_share(&Share::new(data), method)
    }

    /// Fits rows that are streamed, or spread over processes, each of which gets the result.
    pub fn fit_share(&self, data: &Share<Matrix>, method: impl Method) -> Result<Fit, Error> {
        fitted(data.team(), || self.started(data)?.over(data), method, &[])
    }

    /// The model as a closure, with its start. It shares the memory of `data`.
    pub fn model(&self, data: &Matrix) -> Result<Model<'static>, Error> {
        self.started(&Share::new(data))?.holding(data)
    }

    fn started(&self, data: &Share<Matrix>) -> Result<Scaled, Error> {
        InputError::require_positive("weight_prior", self.concentration)?;
        InputError::require_positive("mean_prior", self.mean_sd)?;
        InputError::require_positive("sd_prior", self.log_sd_sd)?;
        InputError::require_components(self.components, data.rows())?;
        let moments = data.moments()?.into_iter();
        let (centres, scales): (Vec<f64>, Vec<f64>) =
            moments.map(|(mean, sd)| (mean, if sd > 0.0 { sd } else { 1.0 })).unzip();

        let start = start::components(*self, data, &centres, &scales)?;
        let units = || centres.iter().zip(&scales).cycle();
        let means =
            start.means.iter().zip(units()).map(|(mean, (centre, scale))| centre + scale * mean);
        let sds = start.sds.iter().zip(units()).map(|(sd, (_, scale))| scale * sd);
        let (means, sds): (Vec<f64>, Vec<f64>) = means.zip(sds).unzip();
        let starts = vec![(WEIGHT, start.weights), (MEAN, means), (SD, sds)];
        Ok(Scaled { starts, ..self.scaled(data.names()?, &centres, &scales) })
    }

    /// Scores rows, usually held-out ones, under `fit`.
    pub fn log_predictive(&self, fit: &Fit, data: &Matrix) -> Result<LogPredictive, Error> {
        let [components, columns] = require_fitted_columns(fit, data)?;
        // A posterior's draws take the place of the priors, whose units then do not matter.
        let fitted = Self { components, ..*self };
        let scaled = fitted.scaled(data.names().to_vec(), &vec![0.0; columns], &vec![1.0; columns]);
        scaled.holding(data)?.log_predictive(fit)
    }

    /// Each row's probability of each component, at the posterior means.
    pub fn responsibilities(&self, fit: &Fit, data: &Matrix) -> Result<Matrix, Error> {
        let shape = require_fitted_columns(fit, data)?;
        let mean_of = |site: &str, shape: &[usize]| {
            Data::new(means(fit.draws().variable(site)?), shape).map_err(|problem| problem.at(site))
        };
        let mixture = DiagonalMixture::new(
            mean_of(WEIGHT, &shape[..1])?,
            mean_of(MEAN, &shape)?,
            mean_of(SD, &shape)?,
        );
        let shares = mixture.responsibilities(&Data::from(data).into());
        let shares = shares.map_err(|problem| problem.at(POINTS))?;
        Ok(Matrix::new(Data::from(&shares).to_vec(), shape[0])?)
    }

    /// Each row's likeliest component, from 0.
    pub fn predict(&self, fit: &Fit, data: &Matrix) -> Result<Vec<usize>, Error> {
        let shares = self.responsibilities(fit, data)?;
        let likeliest = |row: &[f64]| (0..row.len()).max_by(|&a, &b| row[a].total_cmp(&row[b]));
        Ok(shares.values().chunks_exact(shares.columns()).filter_map(likeliest).collect())
    }

    fn scaled(&self, names: Vec<String>, centres: &[f64], scales: &[f64]) -> Scaled {
        let table = |of: &dyn Fn(usize) -> f64| {
            Data::from(vec![Vec::from_iter((0..centres.len()).map(of)); self.components])
        };
        Scaled {
            settings: *self,
            names,
            starts: Vec::new(),
            centres: Data::from(centres),
            scales: Data::from(scales),
            concentrations: Data::from(vec![self.concentration; self.components]),
            prior_means: table(&|j| centres[j]),
            prior_sds: table(&|j| self.mean_sd * scales[j]),
            log_scales: table(&|j| scales[j].ln()),
        }
    }
}

/// The priors in the data's units.
struct Scaled {
    settings: LogNormalMixture,
    names: Vec<String>,
    starts: Vec<(&'static str, Vec<f64>)>,
    centres: Data,
    scales: Data,
    concentrations: Data,
    /// By component and column.
    prior_means: Data,
    prior_sds: Data,
    log_scales: Data,
}

impl Recipe for Scaled {
    type Batch = Matrix;
    type Rows = (usize, Data);

    fn prepare(&self, points: &Matrix) -> Result<(usize, Data), InputError> {
        Ok((points.rows(), Data::from(points)))
    }

    fn declare(&self, m: &Context, (count, points): &(usize, Data)) {
        let shape = [self.settings.components, self.names.len()];
        let weights = m.sample(WEIGHT, Dirichlet::new(&self.concentrations));
        let prior = Normal::new(&self.prior_means, &self.prior_sds);
        let means = m.sample_via(MEAN, shape, prior, Affine::new(&self.centres, &self.scales));
        let above_floor = Lower::new(SMALLEST_SD).then(Affine::new(0.0, &self.scales));
        let prior = LogNormal::new(&self.log_scales, self.settings.log_sd_sd);
        let sds = m.sample_via(SD, shape, prior, above_floor);
        m.rows(*count, |rows| {
            m.observe(POINTS, DiagonalMixture::new(weights, means, sds), rows.select(points))
        });
    }

    fn finish<'a>(&self, model: Model<'a>) -> Model<'a> {
        let labels = |site: &'static str| {
            let of = move |k| self.names.iter().map(move |name| format!("{site}[{k},{name}]"));
            (1..=self.settings.components).flat_map(of)
        };
        let model = model.with_labels(MEAN, labels(MEAN)).with_labels(SD, labels(SD));
        self.starts.iter().fold(model, |model, (site, values)| model.with_start(site, values))
    }
}

/// The fit's components and columns, if `data` is finite and has those columns.
fn require_fitted_columns(fit: &Fit, data: &Matrix) -> Result<[usize; 2], Error> {
    let means = fit.draws().variable(MEAN)?;
    let (shape, labels) = (matrix_shape(means)?, means.element_names());
    let column = |label: &String| Some(label.split_once(',')?.1.strip_suffix(']')?.to_owned());
    data.require_columns(&labels.iter().take(shape[1]).filter_map(column).collect::<Vec<_>>())?;
    data.require_finite()?;
    Ok(shape)
}
