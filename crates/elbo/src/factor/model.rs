//! A factorisation and its settings.

use crate::settings::{Settings, common_setters, setters};

/// Factorises a matrix of counts, by ADVI. A missing cell is left out, and its row is kept.
///
/// A [`holdout`](Self::holdout) is either the same matrix with only the cells to be scored filled
/// in, or new rows.
///
/// ```no_run
/// elbo::FactorModel::new(10).fit("faces.csv")?.save_report("faces.html")?;
/// # Ok::<(), elbo::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct FactorModel {
    pub(super) k: usize,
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
        Self { k, model, columns, paper_priors: false, image_width: None, settings }
    }

    setters! {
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
