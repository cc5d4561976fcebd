//! What can go wrong, where, and what to do about it.

use vi_stats::{InputError, LookupError};

use crate::Device;

/// Why a model could not be evaluated or fitted.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Something is wrong at one site of the model.
    #[error("site `{site}`: {problem}")]
    #[non_exhaustive]
    Site {
        /// The site's name.
        site: String,
        /// What is wrong there.
        problem: Problem,
    },
    /// The closure panicked, as Burn does when the shapes or types of two tensors disagree.
    #[error(
        "the model's closure panicked {}: {message}\nSites are tensors of shape [draws, ...]; \
         check the shapes in the code that follows, and bring data in with `m.constant`",
        after.as_ref().map_or("before its first site".into(), |site| format!("after site `{site}`"))
    )]
    #[non_exhaustive]
    Closure {
        /// The last site that the closure reached.
        after: Option<String>,
        /// The panic's message.
        message: String,
    },
    /// The model lacks a kind of site that the call needs.
    #[error("the model has no {kind}; add one with `m.{method}`")]
    #[non_exhaustive]
    NoSites {
        /// The kind of site.
        kind: &'static str,
        /// The method that declares one.
        method: &'static str,
    },
    /// The device could not be opened, or failed during the fit.
    #[error("device `{device}`: {cause}")]
    #[non_exhaustive]
    Device {
        /// Which one.
        device: Device,
        /// What happened, and what to try.
        cause: String,
    },
    /// The device has too little memory, or too small buffers, for the rows of one step.
    #[error(
        "device `{device}` ran out of memory; {}, or use `cpu`",
        batch_size.map_or("take fewer rows or draws in a step".into(), |size| format!("set `batch_size` to {size}, which fits"))
    )]
    #[non_exhaustive]
    DeviceMemory {
        /// Which one.
        device: Device,
        /// A size at which a step was tried and succeeded, if the model declares rows and one did.
        batch_size: Option<usize>,
    },
    /// An option, or the data of a ready-made model, cannot be used.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The draws do not hold what the model asks for.
    #[error(transparent)]
    Lookup(#[from] LookupError),
}

impl Error {
    pub(crate) const NO_LATENTS: Self =
        Self::NoSites { kind: "latent site to infer", method: "sample" };

    /// An [`InputError::Argument`]; `cause` continues a sentence that starts with `name`.
    pub fn argument(name: impl Into<String>, cause: impl Into<String>) -> Self {
        InputError::argument(name, cause).into()
    }

    /// The name of the site at fault, if there is one.
    pub fn site(&self) -> Option<&str> {
        match self {
            Self::Site { site, .. } => Some(site),
            Self::Closure { after, .. } => after.as_deref(),
            _ => None,
        }
    }
}

/// What is wrong with a distribution, a bijector or their data. Indices count from 0, row-major.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// A datum is NaN or infinite.
    #[error(
        "the value at index {index} is {value}; remove it, or leave it out with `m.observe_masked`"
    )]
    #[non_exhaustive]
    NotFinite {
        /// Where.
        index: usize,
        /// What.
        value: f64,
    },
    /// A datum is one that the distribution cannot produce.
    #[error(
        "the value at index {index} is {value}, outside the support ({support}); correct the data \
         or choose a distribution that allows it"
    )]
    #[non_exhaustive]
    OutsideSupport {
        /// Where; for a vector or matrix, which of them.
        index: usize,
        /// What, written out.
        value: String,
        /// What is allowed.
        support: String,
    },
    /// A parameter of the distribution is out of range.
    #[error(
        "parameter `{parameter}` is {value} at index {index}, but must be {requirement}; check \
         the data and the priors that it is computed from"
    )]
    #[non_exhaustive]
    InvalidParameter {
        /// Which parameter.
        parameter: &'static str,
        /// Where within a draw.
        index: usize,
        /// What, written out.
        value: String,
        /// What is allowed.
        requirement: String,
    },
    /// Shapes disagree.
    #[error("{0}")]
    Shape(String),
    /// Two sites have one name.
    #[error("this name is used twice; give each site its own, in a loop with `format!`")]
    RepeatedName,
    /// A discrete distribution was given to `m.sample`.
    #[error(
        "a discrete variable has no gradient and cannot be sampled; sum it out with `m.discrete`, \
         `m.markov_chain` or `Mixture`, or `m.observe` it"
    )]
    DiscreteLatent,
    /// One draw's result depends on the other draws of its batch.
    #[error(
        "its value for one draw depends on the other draws. Axis 0 holds the draws: look above \
         this site for a `sum()`, `mean()`, reshape or reduction over that axis, or for randomness"
    )]
    MixesDraws,
    /// Minibatches would not add up to the whole data.
    #[error(
        "its value for some rows depends on which other rows are in the batch. Inside `m.rows`, \
         take all data through `rows` and treat each row alone; outside it, use none of them"
    )]
    MixesRows,
    /// The closure declared other sites, or other shapes, than on its first run.
    #[error(
        "the closure's sites changed between runs; their names, order and shapes must not depend \
         on latent values or on the number of draws"
    )]
    ChangedStructure,
    /// No starting point gave this site a finite log density, value or gradient.
    #[error(
        "no start was found: {0} at every point tried. Look for data on the edge of a support, a \
         log or root of a number that is not positive, and bounds that exclude the data"
    )]
    NoFiniteStart(String),
    /// The distribution has no sampler.
    #[error("an improper distribution cannot be drawn from; give it two finite bounds")]
    Improper,
    /// The distribution has no distribution function.
    #[error(
        "this distribution has no CDF, which truncation and censoring need; use one that has, or \
         give yours `tails`"
    )]
    NoCdf,
    /// A guide cannot draw from the distribution with gradients.
    #[error(
        "a guide cannot draw from this distribution with gradients; use `g.sample_through`, with a \
         normal and the site's bijector"
    )]
    NoGradientOfDraws,
    /// The model has a latent site that the guide lacks.
    #[error("the guide does not draw this latent site; add it to the guide, under this name")]
    MissingFromGuide,
    /// The guide has a site that the model lacks.
    #[error(
        "the guide draws it, but the model has no latent site of this name; remove it from the \
         guide, or correct the name"
    )]
    NotInModel,
    /// The guide's site takes other values than the model's.
    #[error("{0}; give the guide's site the model's support")]
    GuideSupport(String),
}

impl Problem {
    /// A [`Problem::InvalidParameter`], for authors of distributions.
    pub fn invalid_parameter(
        parameter: &'static str,
        index: usize,
        value: &[f64],
        requirement: impl Into<String>,
    ) -> Self {
        let (value, requirement) = (written(value), requirement.into());
        Self::InvalidParameter { parameter, index, value, requirement }
    }

    pub(crate) fn outside_support(index: usize, value: &[f64], support: impl Into<String>) -> Self {
        Self::OutsideSupport { index, value: written(value), support: support.into() }
    }

    /// Places the problem at a site.
    pub fn at(self, site: impl Into<String>) -> Error {
        Error::Site { site: site.into(), problem: self }
    }

    /// Whether other latent values might make the problem go away.
    pub(crate) fn depends_on_point(&self) -> bool {
        matches!(
            self,
            Self::OutsideSupport { .. } | Self::InvalidParameter { .. } | Self::NoFiniteStart(_)
        )
    }

    /// The element at which such a problem was met. The public `NoFiniteStart` has it only in words.
    pub(crate) fn element(&self) -> Option<usize> {
        match self {
            Self::OutsideSupport { index, .. } | Self::InvalidParameter { index, .. } => {
                Some(*index)
            }
            Self::NoFiniteStart(cause) => {
                let (_, rest) = cause.split_once("index ").or(cause.split_once("element "))?;
                rest.split([',', ' ']).next()?.parse().ok()
            }
            _ => None,
        }
    }
}

pub(crate) fn written(values: &[f64]) -> String {
    const SHOWN: usize = 9;
    match values {
        [value] => value.to_string(),
        _ if values.len() <= SHOWN => format!("{values:?}"),
        _ => format!("{:?} and {} more", &values[..SHOWN], values.len() - SHOWN),
    }
}

pub(crate) fn require_positive(name: &str, value: f64) -> Result<(), Error> {
    Ok(InputError::require_positive(name, value)?)
}

/// What a caught panic said, on one line.
pub(crate) fn panic_message(panic: &(dyn std::any::Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let message = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
    message.split_whitespace().collect::<Vec<_>>().join(" ")
}
