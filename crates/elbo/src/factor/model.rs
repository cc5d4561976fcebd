//! A factorisation and its settings.

use crate::settings::{Algorithm, Settings, common_setters, setters};

/// Factorises a matrix of counts. A missing cell is left out, and its row is kept.
///
/// A [`holdout`](Self::holdout) is either the same matrix with only the cells to be scored filled
/// in, or other cells of the same rows in a sparse format, or new rows.
///
/// ```no_run
/// elbo::FactorModel::new(10).fit("faces.csv")?.save_report("faces.html")?;
/// # Ok::<(), elbo::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct FactorModel {
    pub(super) k: usize,
    pub(super) last_k: Option<usize>,
    pub(super) method: Algorithm,
    pub(super) model: Factors,
    pub(super) columns: Vec<String>,
    pub(super) paper_priors: bool,
    pub(super) image_width: Option<usize>,
    pub(super) settings: Settings,
}

/// The priors of a [`FactorModel`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Factors {
    /// Gamma weights and gamma factors.
    #[default]
    GammaPoisson,
    /// Weights that sum to 1 in each row, times the row's size, and exponential factors.
    DirichletExponential,
}

impl FactorModel {
    /// One of `k` factors, on every column.
    pub fn new(k: usize) -> Self {
        let (model, columns, settings) = Default::default();
        Self {
            k,
            last_k: None,
            method: Algorithm::Auto,
            model,
            columns,
            paper_priors: false,
            image_width: None,
            settings,
        }
    }

    setters! {
        /// Fits each number of factors from that of [`new`](Self::new) to this, and keeps the one
        /// with the highest ELBO. With a [`holdout`](Self::holdout), it keeps the smallest that
        /// no larger one clearly beats there.
        up_to(k: impl Into<Option<usize>>) => last_k = k.into();
        /// Sets the algorithm: by default CAVI, SVI with a batch size, or ADVI where only it can serve.
        method(method: Algorithm) => method = method;
        /// Sets the priors of the rows' weights and of the factors.
        model(model: Factors) => model = model;
        /// Uses only these columns.
        columns(names: impl IntoIterator<Item = impl Into<String>>) => columns = names.into_iter().map(Into::into).collect();
        /// Whether to use the strong priors of the ADVI paper.
        paper_priors(wanted: bool) => paper_priors = wanted;
        /// Has the report draw each factor as an image this wide, which is otherwise worked out.
        image_width(pixels: impl Into<Option<usize>>) => image_width = pixels.into();
    }

    common_setters!();
}
