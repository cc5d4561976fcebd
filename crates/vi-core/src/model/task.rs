//! What goes into one run of a model's closure.

use burn::tensor::Tensor;
use vi_runtime::Rng;
use vi_stats::Draws;

use crate::bijectors::Affine;
use crate::{Batch, Data, Problem};

/// Where latent sites get their values.
#[allow(clippy::large_enum_variant, reason = "with the feature `wgpu`, any tensor is large")]
pub(super) enum Latents<'a> {
    /// Unconstrained values, uniform within `radius` of zero, for the sites that have no start and
    /// none `chosen` at their position.
    Random { rng: &'a mut Rng, radius: f64, starts: &'a [(String, Data)], chosen: &'a [Vec<f64>] },
    /// Unconstrained tensors, of which the sites so far have `used` some shared and local columns.
    Tensors { parts: Parts, used: [usize; 2] },
    /// Rows of unconstrained values, of which the sites so far have `used` the first columns.
    /// `recentrings` is by the site's position, and may be short.
    Points { values: &'a [f64], used: usize, recentrings: &'a [Option<GaussianTerm>] },
    /// As `Points`, for the one point of a recording.
    Traced { used: usize, recentrings: &'a [Option<GaussianTerm>] },
    /// Constrained values by name. With `fillers`, which are as `Points`, the run finds their
    /// unconstrained ones, and a site that has none keeps those.
    Named {
        values: &'a [(String, Batch)],
        fillers: Option<&'a [f64]>,
        used: usize,
        recentrings: &'a [Option<GaussianTerm>],
    },
    /// Fresh noise for a guide's sites.
    Normal(&'a mut Rng),
    /// Draws of the priors, but for these sites, in a run that predicts.
    Prior(&'a [(&'a str, Data)]),
    /// Constrained draws by name, at the positions `picks`.
    Saved { draws: &'a Draws, picks: &'a [usize], rows: RowLatents<'a> },
}

impl<'a> Latents<'a> {
    pub fn named(values: &'a [(String, Batch)]) -> Self {
        Self::Named { values, fillers: None, used: 0, recentrings: &[] }
    }
}

/// For each site, points of its support.
pub(super) type Images = [(String, Vec<Vec<f64>>)];

/// Where the latent sites inside `Context::rows` get their values, when the others are saved.
pub(super) enum RowLatents<'a> {
    Saved,
    /// Draws of their priors, in a run that predicts.
    Prior,
    /// As [`Latents::Points`].
    Free {
        values: &'a [f64],
        used: usize,
    },
    /// Unconstrained zeros, in a run that is not about the rows' observations and skips them.
    Zero,
}

/// What a run is for.
pub(super) enum Task<'a> {
    /// The terms of the log joint density.
    Density { with_gradient: bool },
    /// The same, tracked, with every check on data and every explanation of a failure.
    Check,
    /// The values of the latent and derived sites.
    Constrain,
    /// The same, and those of the point parameters. With another closure's images, it compares supports.
    Declare(Option<&'a Images>),
    /// The terms of the discrete sites, as functions of the zeros that each adds here.
    Tilt(&'a mut Vec<(String, Tensor<3>)>),
    /// The log density of each unmasked observation.
    Pointwise,
    /// The terms of the rows' latents and factors, and if asked the log density of each of their
    /// unmasked observations, whatever it is.
    Rows { with_observations: bool, with_gradient: bool },
    /// New observations.
    Predict(&'a mut Rng),
}

/// Unconstrained values for one run.
#[derive(Clone)]
pub(crate) struct Parts {
    pub draws: usize,
    /// `[draws, shared]`.
    pub shared: Option<Tensor<2>>,
    /// `[draws, rows, width]`. Without it, the rows' sites are among the shared ones.
    pub local: Option<Tensor<3>>,
}

impl Parts {
    pub(super) fn new(draws: usize, [shared, local]: [Option<Tensor<2>>; 2], width: usize) -> Self {
        let by_rows =
            |local: Tensor<2>| local.clone().reshape([draws, local.dims()[1] / width, width]);
        Self { draws, shared, local: local.map(by_rows) }
    }
}

/// The Gaussian term -h x² / 2 + b x of each element, as rows; see [`super::recentring`].
#[derive(Clone, Debug)]
pub(super) struct GaussianTerm {
    /// h.
    pub precision: Data,
    /// b.
    pub pull: Data,
}

impl GaussianTerm {
    pub fn bijector(&self, location: &Batch, scale: &Batch) -> Result<Affine, Problem> {
        let (location, scale) = (location.scalars()?, scale.scalars()?);
        let (precision, pull) = (self.precision.to_tensor::<2>()?, self.pull.to_tensor::<2>()?);
        let sd = scale.clone() / (precision.clone() * scale.square() + 1.0).sqrt();
        let slope = pull - precision * location.clone();
        Ok(Affine::new(location + sd.clone().square() * slope, sd))
    }
}
