//! A mixture and its settings.

use crate::error::{Error, Result};
use crate::settings::{Algorithm, Settings, common_setters, setters};
use crate::wording::spelling;

/// Clusters the rows of a table with a Gaussian mixture.
///
/// ```no_run
/// let fit = elbo::MixtureModel::new(3).columns(["duration", "waiting"]).fit("geyser.csv")?;
/// let clusters = fit.predict("geyser.csv")?.column("component");
/// # Ok::<(), elbo::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct MixtureModel {
    pub(super) k: usize,
    pub(super) last_k: Option<usize>,
    pub(super) columns: Vec<String>,
    model: Option<Components>,
    method: Algorithm,
    pub(super) paper_priors: bool,
    pub(super) settings: Settings,
}

/// The components of a [`MixtureModel`], and their priors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Components {
    /// A normal-gamma prior on each mean and precision.
    Diagonal,
    /// Independent priors on each mean and precision.
    Normal,
    /// Every sd is 1, and the weights are equal.
    Unit,
    /// Log-normal priors on the sds, fitted by ADVI.
    Lognormal,
    /// Full covariances, with normal-Wishart priors.
    Full,
}

impl MixtureModel {
    /// One of `k` components, on every column.
    pub fn new(k: usize) -> Self {
        let (columns, method, settings) = Default::default();
        Self { k, last_k: None, columns, model: None, method, paper_priors: false, settings }
    }

    setters! {
        /// Fits each number of components from that of [`new`](Self::new) to this, and keeps the
        /// one with the highest ELBO. With a [`holdout`](Self::holdout), it keeps the smallest
        /// that no larger one clearly beats there.
        up_to(k: impl Into<Option<usize>>) => last_k = k.into();
        /// Uses only these columns.
        columns(names: impl IntoIterator<Item = impl Into<String>>) => columns = names.into_iter().map(Into::into).collect();
        /// Sets the components: by default diagonal, or log-normal under ADVI.
        model(components: impl Into<Option<Components>>) => model = components.into();
        /// Sets the algorithm: by default CAVI, SVI with a batch size, or ADVI for log-normal components.
        method(method: Algorithm) => method = method;
        /// Whether log-normal components have the strong priors of the ADVI paper.
        paper_priors(wanted: bool) => paper_priors = wanted;
    }

    common_setters!();

    /// Fills in the model and the method from each other, and refuses a pair with no algorithm.
    pub(super) fn choose(&self) -> Result<(Components, Algorithm)> {
        const BY_ADVI: &str = "use `--model lognormal --method advi`";
        let model = self.model.unwrap_or(match self.method {
            Algorithm::Advi => Components::Lognormal,
            _ => Components::Diagonal,
        });
        let is_conjugate = model != Components::Lognormal;
        let has_batches = self.settings.batch_size.is_some();
        let method = match self.method {
            Algorithm::Auto if !is_conjugate => Algorithm::Advi,
            Algorithm::Auto if has_batches => Algorithm::Svi,
            Algorithm::Auto => Algorithm::Cavi,
            method => method,
        };
        let name = format!("`--model {}`", spelling(&model));
        let refusal = match method {
            Algorithm::Advi if !is_conjugate => return Ok((model, method)),
            _ if !is_conjugate => format!(
                "{name} has no closed-form updates; use `--method advi`, or `--model diagonal`, \
                 `full`, `normal` or `unit`"
            ),
            Algorithm::Advi | Algorithm::Gva | Algorithm::Collapsed => {
                format!("{name} is fitted by `--method cavi` or `svi`; for ADVI, {BY_ADVI}")
            }
            Algorithm::Cavi if has_batches => {
                "`--method cavi` does not take `--batch-size`; use `--method svi`".into()
            }
            _ if self.paper_priors => format!("{name} does not take `--paper-priors`; {BY_ADVI}"),
            _ => return self.settings.require_cpu(&name, BY_ADVI).map(|()| (model, method)),
        };
        Err(Error::usage(refusal))
    }
}
