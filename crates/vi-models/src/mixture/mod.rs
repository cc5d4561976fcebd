//! A Gaussian mixture with log-normal priors on its sds.

mod conflict;
mod priors;
mod start;

use vi_core::bijectors::{Affine, Bijector, Lower};
use vi_core::prelude::*;
use vi_core::{InputError, LogPredictive, Method, Share};
use vi_stats::Matrix;
use vi_stats::internal::{ColumnScale, Survey, tied_note};

use priors::{Priors, Settings};
use start::{Components, POINTS};

use crate::recipe::Recipe;
use crate::results::{fitted, matrix_shape, means};

const WEIGHT: &str = "weight";
const MEAN: &str = "mean";
const SD: &str = "sd";
/// The default fit takes batches of this size, once there are enough rows for ten.
const BATCH_SIZE: usize = 500;
/// Off the CPU, squares are expanded about the centre of the means. This much rounding error in a
/// row's log density is then too much.
const LARGEST_ERROR: f64 = 0.01;

/// A mixture of Gaussians with diagonal covariances (Kucukelbir et al. 2015, Figure 10).
///
/// The weights are Dirichlet, the means Normal and the sds log-normal. The default priors span each
/// column's range, and every sd down to its narrowest cluster's. The fit has
/// `weight[k]`, `mean[k,column]` and `sd[k,column]` in the data's own units. It starts from a
/// clustering and EM, and describes one labelling of the components.
///
/// ```
/// use vi_models::{LogNormalMixture, Matrix};
///
/// let points = Matrix::column("x", (0..200).map(|i| f64::from(i % 2 * 10) + f64::from(i).sin()))?;
/// let mixture = LogNormalMixture::new(2);
/// let clusters = mixture.predict(&mixture.fit(&points)?, &points)?;
/// assert!(clusters[0] != clusters[1] && clusters[0] == clusters[2]);
/// # Ok::<(), vi_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct LogNormalMixture {
    settings: Settings,
}

impl LogNormalMixture {
    /// With weak priors, scaled to the data.
    pub fn new(components: usize) -> Self {
        Self {
            settings: Settings {
                components,
                concentration: 1.0,
                mean_sd: None,
                log_sd_sd: None,
                seed: 0,
            },
        }
    }

    /// Sets the paper's priors: 10,000 for the weights, 0.1 for the means and 1 for the sds. They
    /// suit many thousands of rows; with fewer, they hold the weights equal and pull the means
    /// together.
    pub fn paper_priors(self) -> Self {
        self.weight_prior(10_000.0).mean_prior(0.1).sd_prior(1.0)
    }

    /// Sets the Dirichlet's concentration on each weight (α₀, 1).
    pub fn weight_prior(mut self, concentration: f64) -> Self {
        self.settings.concentration = concentration;
        self
    }

    /// Sets the prior sd of the standardised means (the column's range).
    pub fn mean_prior(mut self, sd: f64) -> Self {
        self.settings.mean_sd = Some(sd);
        self
    }

    /// Gives the logs of the standardised sds a prior about 0 with this sd, cut off below a
    /// thousandth. By default the sd is 2, or more where clusters are far apart, and the cut is at a
    /// hundredth of the narrowest cluster's.
    pub fn sd_prior(mut self, log_sd: f64) -> Self {
        self.settings.log_sd_sd = Some(log_sd);
        self
    }

    /// Sets the seed of the start, and of the default fit (0).
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = seed;
        self
    }

    /// Fits the rows by mean-field [`Advi`], in minibatches if there are many.
    pub fn fit(&self, data: &Matrix) -> Result<Fit, Error> {
        let method = Advi::new(MeanField).in_stages().seed(self.settings.seed);
        let is_large = data.rows() >= 10 * BATCH_SIZE;
        self.fit_with(data, if is_large { method.batch_size(BATCH_SIZE) } else { method })
    }

    /// Fits the rows by `method`.
    pub fn fit_with(&self, data: &Matrix, method: impl Method) -> Result<Fit, Error> {
        self.fit_share(&Share::new(data), method)
    }

    /// Fits rows that are streamed, or spread over processes, each of which gets the result.
    pub fn fit_share(&self, data: &Share<Matrix>, method: impl Method) -> Result<Fit, Error> {
        let survey = Survey::of(data, self.settings.components).map_err(Error::from);
        self.fit_surveyed(data, &data.team().agree(survey)?, method)
    }

    /// [`fit_share`](Self::fit_share), for a caller that has the survey of `data` and states it.
    #[doc(hidden)]
    pub fn fit_surveyed(
        &self,
        data: &Share<Matrix>,
        survey: &Survey,
        method: impl Method,
    ) -> Result<Fit, Error> {
        let device = method.runs_on();
        let fit = fitted(data.team(), || self.started(data, survey)?.over(data), method, &[])?;
        self.reviewed(fit, survey.columns(), device)
    }

    /// The model as a closure, with its start. It shares the memory of `data`.
    pub fn model(&self, data: &Matrix) -> Result<Model<'static>, Error> {
        let share = Share::new(data);
        self.started(&share, &Survey::of(&share, self.settings.components)?)?.holding(data)
    }

    fn started(&self, data: &Share<Matrix>, survey: &Survey) -> Result<Scaled, Error> {
        InputError::require_positive("weight_prior", self.settings.concentration)?;
        InputError::require_positive("mean_prior", self.settings.mean_sd.unwrap_or(1.0))?;
        InputError::require_positive("sd_prior", self.settings.log_sd_sd.unwrap_or(1.0))?;
        let priors = Priors::new(&self.settings, survey.columns());
        let start =
            start::components(self.settings, &priors, data, survey)?.unstandardised(&priors);
        Ok(self.scaled(data.names()?, &priors, Some(start)))
    }

    /// Says where the sds are at their floor, or finer than `device` can tell.
    fn reviewed(&self, fit: Fit, columns: &[ColumnScale], device: Device) -> Result<Fit, Error> {
        let (priors, sds) = (Priors::new(&self.settings, columns), fit.draws().variable(SD)?);
        let cells = means(sds).into_iter().zip((0..columns.len()).cycle());
        let cells = Vec::from_iter(cells.zip(sds.element_names()));
        let varying = || cells.iter().filter(|((_, j), _)| columns[*j].sd > 0.0);
        let tied =
            varying().filter(|((sd, j), _)| *sd < 2.0 * priors.least_sd(*j) * columns[*j].sd);
        let note = tied_note(tied.map(|(_, name)| name.clone()));

        let epsilon = if device.dtype().size() == 4 { f32::EPSILON.into() } else { f64::EPSILON };
        let error =
            |((sd, j), _): &&((f64, usize), String)| epsilon * (columns[*j].sd / sd).powi(2);
        let too_fine = varying().find(|cell| device != Device::Cpu && error(cell) > LARGEST_ERROR);
        let mut fit = fit.into_builder().reasons(note);
        if let Some((_, name)) = too_fine {
            fit = fit.verdict(Verdict::Unreliable).reasons([format!(
                "`{name}` is too small beside the distance between clusters for the numbers of \
                 `{device}`. Use `cpu`."
            )]);
        }
        Ok(fit.build())
    }

    /// Scores rows, usually held-out ones, under `fit`.
    pub fn log_predictive(&self, fit: &Fit, data: &Matrix) -> Result<LogPredictive, Error> {
        let [components, columns] = require_fitted_columns(fit, data)?;
        // A posterior's draws take the place of the priors, whose units then do not matter.
        let fitted = Self { settings: Settings { components, ..self.settings } };
        let priors =
            Priors::new(&fitted.settings, &vec![ColumnScale::of_one_cluster((0.0, 1.0)); columns]);
        fitted.scaled(data.names().to_vec(), &priors, None).holding(data)?.log_predictive(fit)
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

    fn scaled(&self, names: Vec<String>, priors: &Priors, start: Option<Components>) -> Scaled {
        let (centres, scales) = (&priors.centres, &priors.scales);
        let table = |of: &dyn Fn(usize) -> f64| {
            Data::from(vec![Vec::from_iter((0..centres.len()).map(of)); self.settings.components])
        };
        let unit = |j: usize| priors.narrowest[j] * scales[j];
        let starts = start.map(|at| vec![(WEIGHT, at.weights), (MEAN, at.means), (SD, at.sds)]);
        Scaled {
            components: self.settings.components,
            names,
            starts: starts.unwrap_or_default(),
            centres: Data::from(centres),
            units: Data::from(Vec::from_iter((0..centres.len()).map(unit))),
            floor: priors.floor,
            concentrations: Data::from(vec![self.settings.concentration; self.settings.components]),
            prior_means: table(&|j| centres[j]),
            prior_sds: table(&|j| priors.mean_sds[j] * scales[j]),
            log_scales: table(&|j| scales[j].ln()),
            log_sd_sds: table(&|j| priors.log_sd_sds[j]),
        }
    }
}

/// The priors in the data's units. Tables are by component and column.
struct Scaled {
    components: usize,
    names: Vec<String>,
    starts: Vec<(&'static str, Vec<f64>)>,
    centres: Data,
    /// The narrowest clusters' sds. In a column's own, a mean's first draws could miss its cluster.
    units: Data,
    /// In `units`.
    floor: f64,
    concentrations: Data,
    prior_means: Data,
    prior_sds: Data,
    log_scales: Data,
    log_sd_sds: Data,
}

impl Recipe for Scaled {
    type Batch = Matrix;
    type Rows = (usize, Data);

    fn prepare(&self, points: &Matrix) -> Result<(usize, Data), InputError> {
        Ok((points.rows(), Data::from(points)))
    }

    fn declare(&self, m: &Context, (count, points): &(usize, Data)) {
        let shape = [self.components, self.names.len()];
        let weights = m.sample(WEIGHT, Dirichlet::new(&self.concentrations));
        let prior = Normal::new(&self.prior_means, &self.prior_sds);
        let means = m.sample_via(MEAN, shape, prior, Affine::new(&self.centres, &self.units));
        let above_floor = Lower::new(self.floor).then(Affine::new(0.0, &self.units));
        let prior = LogNormal::new(&self.log_scales, &self.log_sd_sds);
        let sds = m.sample_via(SD, shape, prior, above_floor);
        m.rows(*count, |rows| {
            m.observe(POINTS, DiagonalMixture::new(weights, means, sds), rows.select(points))
        });
    }

    fn finish<'a>(&self, model: Model<'a>) -> Model<'a> {
        let labels = |site: &'static str| {
            let of = move |k| self.names.iter().map(move |name| format!("{site}[{k},{name}]"));
            (1..=self.components).flat_map(of)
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
