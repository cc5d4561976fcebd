//! Gaussian mixtures with full covariances.

mod background;
mod kernel;
mod marginals;
mod model;
mod moments;
mod moves;
mod posterior;
mod prior;
mod saved;
mod scales;
mod split;

use vi_design::internal::Survey;
use vi_runtime::internal::require;
use vi_runtime::{InputError, Matrix, Share};

pub use posterior::FullPosterior;

use super::sample::Sample;
use crate::factors::{Dirichlet, Factor, NormalWishart};
use crate::{Cavi, Error, Fitted, Method};

/// A mixture of K Gaussians with full covariances: a normal-Wishart prior on each, and a Dirichlet
/// on the weights (Bishop 2006, section 10.2).
///
/// The fit has `weight[k]`, `mean[k,column]`, `sd[k,column]` and `cov[k,a,b]`, and its components
/// are sorted by their first column. The default prior is worth three rows of each column's
/// narrowest cluster. A wide Cauchy of weight 0.01 / rows takes the rows that are far from every
/// Gaussian, so that they move none. Each start is a clustering of up to 20,000 rows, improved by
/// splits and merges.
///
/// ```
/// use vi_cavi::{FullMixture, Matrix};
///
/// let point = |at: i32| [f64::from(at % 2 * 50 + at % 7), f64::from(at % 7 + at % 3)];
/// let data = Matrix::from_rows((0..200).map(point))?.with_names(["x", "y"])?;
/// let fit = FullMixture::new(2).fit(&data)?;
/// assert!((fit.summary("cov[1,x,y]")?.mean - 4.0).abs() < 0.5);
/// # Ok::<(), vi_cavi::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct FullMixture {
    components: usize,
    prior: Option<NormalWishart>,
    concentration: Option<f64>,
    searches: bool,
}

impl FullMixture {
    /// With this many components.
    pub fn new(components: usize) -> Self {
        Self { components, prior: None, concentration: None, searches: true }
    }

    /// Sets the prior of every component, in the data's units.
    pub fn prior(mut self, prior: NormalWishart) -> Self {
        self.prior = Some(prior);
        self
    }

    /// Sets the symmetric Dirichlet prior of the weights. The default is 1/K.
    pub fn concentration(mut self, concentration: f64) -> Self {
        self.concentration = Some(concentration);
        self
    }

    /// Whether a start is improved by splits and merges, as by default.
    pub fn split_and_merge(mut self, wanted: bool) -> Self {
        self.searches = wanted;
        self
    }

    /// Fits the rows of `data` by CAVI.
    pub fn fit(&self, data: &Matrix) -> Result<Fitted<FullPosterior>, Error> {
        self.fit_with(data, Cavi::new())
    }

    /// Fits the rows of `data` by [`Cavi`] or [`Svi`](crate::Svi).
    pub fn fit_with(
        &self,
        data: &Matrix,
        method: impl Method,
    ) -> Result<Fitted<FullPosterior>, Error> {
        self.fit_share(&Share::new(data), method)
    }

    /// Fits rows that are streamed, or spread over processes, each of which gets the result.
    pub fn fit_share(
        &self,
        data: &Share<Matrix>,
        method: impl Method,
    ) -> Result<Fitted<FullPosterior>, Error> {
        data.team().agree(self.model(data).and_then(|model| method.run(&model)))
    }

    fn model<'a>(&self, data: &Share<'a, Matrix>) -> Result<model::Mixture<'a>, Error> {
        let columns = data.moments()?.len();
        InputError::require_components(self.components, data.rows())?;
        let concentration = self.concentration.unwrap_or(1.0 / self.components as f64);
        InputError::require_positive("concentration", concentration)?;
        if let Some(prior) = &self.prior {
            prior.validate("prior")?;
            let cause = format_args!(
                "has {} means; give one for each of {columns} columns",
                prior.mean.len()
            );
            require(prior.mean.len() == columns, "prior", cause)?;
        }
        let sample = Sample::of(data, self.components, 1.0)?;
        let survey = Survey::of(&Share::new(&sample.core), self.components)?;
        let weights = Dirichlet::symmetric(self.components, concentration);
        let scales = match self.prior {
            Some(_) => survey.columns().to_vec(),
            None => scales::of(&sample.core, &survey, &weights)?,
        };
        let prior = prior::Prior::new(self.prior.as_ref(), weights, &scales, data.rows());
        Ok(model::Mixture { data: data.clone(), sample, survey, prior, searches: self.searches })
    }
}
