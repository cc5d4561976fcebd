//! Gaussian mixtures: here those with independent columns.

mod cells;
mod full;
mod kernel;
mod model;
mod posterior;
mod response;
mod sample;
mod saved;
mod widen;

use vi_design::internal::{ColumnScale, Survey};
use vi_runtime::internal::require;
use vi_runtime::{InputError, Matrix, Share};

pub use cells::Cell;
pub use full::{FullMixture, FullPosterior};
pub use posterior::{Assignment, MixturePosterior};
pub use sample::lone_rows;

use crate::factors::{Categorical, Dirichlet, Factor, Gamma, Normal, NormalGamma};
use crate::{Cavi, Error, Fitted, Method};

/// A mixture of K Gaussians with independent columns. `C` is the factor of one component's one
/// column, which the constructor picks.
///
/// The fit has `weight[k]`, `mean[k,column]` and `sd[k,column]`, where the model infers them.
/// Components with the same prior are sorted by their first column. The default priors span each
/// column's range, and take the scale of the sds from its narrowest cluster, so that clusters keep
/// their own sds however far apart they are. Every start is a random clustering.
///
/// ```
/// use vi_cavi::{GaussianMixture, Matrix};
///
/// let data = Matrix::column("x", [-1.0, 0.0, 1.0, 9.0, 10.0, 11.0])?;
/// let fit = GaussianMixture::diagonal(2).fit(&data)?;
/// assert!((fit.summary("mean[2,x]")?.mean - 10.0).abs() < 0.1);
/// assert_eq!(fit.posterior().predict(&Matrix::column("x", [8.0])?)?[0].component, 1);
/// # Ok::<(), vi_cavi::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct GaussianMixture<C> {
    components: usize,
    priors: Priors<C>,
    weights: Weights,
}

#[derive(Clone, Debug)]
enum Priors<C> {
    Scaled,
    Shared(C),
    ByComponent(Vec<C>),
}

#[derive(Clone, Debug)]
enum Weights {
    Equal,
    Known(Vec<f64>),
    /// The concentration.
    Unknown(f64),
}

impl GaussianMixture<Normal> {
    /// Components of variance 1 with a normal prior on their means, and equal, known weights (Blei,
    /// Kucukelbir and McAuliffe 2017, Algorithm 2).
    pub fn unit(components: usize) -> Self {
        Self { components, priors: Priors::Scaled, weights: Weights::Equal }
    }
}

impl GaussianMixture<NormalGamma> {
    /// A normal-gamma prior on each mean and precision, and a Dirichlet on the weights (Blei,
    /// Kucukelbir and McAuliffe 2017, Appendix B).
    pub fn diagonal(components: usize) -> Self {
        Self::with_unknown_weights(components)
    }
}

impl GaussianMixture<(Normal, Gamma)> {
    /// Independent priors on each mean and precision, and a Dirichlet on the weights (Ormerod and
    /// Wand 2010, Algorithm 5).
    pub fn normal(components: usize) -> Self {
        Self::with_unknown_weights(components)
    }
}

impl<C: Cell> GaussianMixture<C> {
    fn with_unknown_weights(components: usize) -> Self {
        let weights = Weights::Unknown(1.0 / components as f64);
        Self { components, priors: Priors::Scaled, weights }
    }

    /// Sets the prior of every component and column, in the data's units.
    pub fn prior(mut self, prior: C) -> Self {
        self.priors = Priors::Shared(prior);
        self
    }

    /// Sets a prior for each component, which serves all its columns.
    pub fn component_priors(mut self, priors: impl Into<Vec<C>>) -> Self {
        self.priors = Priors::ByComponent(priors.into());
        self
    }

    /// Makes the weights known, in these proportions.
    pub fn weights(mut self, weights: impl Into<Vec<f64>>) -> Self {
        self.weights = Weights::Known(weights.into());
        self
    }

    /// Infers the weights, under a symmetric Dirichlet prior. The default, where the weights are
    /// inferred, is 1/K, which lets unneeded components empty.
    pub fn concentration(mut self, concentration: f64) -> Self {
        self.weights = Weights::Unknown(concentration);
        self
    }

    /// Fits the rows of `data` by CAVI.
    pub fn fit(&self, data: &Matrix) -> Result<Fitted<MixturePosterior<C>>, Error> {
        self.fit_with(data, Cavi::new())
    }

    /// Fits the rows of `data` by [`Cavi`] or [`Svi`](crate::Svi).
    pub fn fit_with(
        &self,
        data: &Matrix,
        method: impl Method,
    ) -> Result<Fitted<MixturePosterior<C>>, Error> {
        self.fit_share(&Share::new(data), method)
    }

    /// Fits rows that are streamed, or spread over processes, each of which gets the result.
    pub fn fit_share(
        &self,
        data: &Share<Matrix>,
        method: impl Method,
    ) -> Result<Fitted<MixturePosterior<C>>, Error> {
        if C::HAS_SD && matches!(self.priors, Priors::Scaled) {
            let survey = Survey::of(data, self.components).map_err(Error::from);
            return self.fit_surveyed(data, &data.team().agree(survey)?, method);
        }
        data.team().agree(self.model(data, None).and_then(|model| method.run(&model)))
    }

    /// [`fit_share`](Self::fit_share), for a caller that has the survey of `data` and states it.
    #[doc(hidden)]
    pub fn fit_surveyed(
        &self,
        data: &Share<Matrix>,
        survey: &Survey,
        method: impl Method,
    ) -> Result<Fitted<MixturePosterior<C>>, Error> {
        data.team().agree(self.model(data, Some(survey)).and_then(|model| {
            let Fitted { fit, posterior } = method.run(&model)?;
            let note = posterior.prior_bound_sds(&model.prior.1);
            Ok(Fitted { fit: fit.into_builder().reasons(note).build(), posterior })
        }))
    }

    fn model<'a>(
        &self,
        data: &Share<'a, Matrix>,
        survey: Option<&'a Survey>,
    ) -> Result<model::Mixture<'a, C>, Error> {
        let columns = match survey {
            Some(survey) => survey.columns().to_vec(),
            None => data.moments()?.into_iter().map(ColumnScale::of_one_cluster).collect(),
        };
        let moments = columns.iter().map(|column| (column.mean, column.sd)).collect();
        let names = data.names()?;
        InputError::require_components(self.components, data.rows())?;
        let (known_weights, weight_prior) = self.weight_prior()?;
        let prior = (weight_prior, self.cell_priors(&columns)?);
        Ok(model::Mixture { data: data.clone(), names, moments, survey, known_weights, prior })
    }

    /// The weights where they are known (otherwise equal ones), and their prior where not.
    fn weight_prior(&self) -> Result<(Categorical, Option<Dirichlet>), Error> {
        let equal = Categorical::new(vec![1.0; self.components]);
        match &self.weights {
            Weights::Equal => Ok((equal, None)),
            Weights::Known(weights) => {
                self.require_one_each("weights", weights.len())?;
                weights.iter().try_for_each(|&w| InputError::require_positive("weights", w))?;
                Ok((Categorical::new(weights.iter().copied()), None))
            }
            &Weights::Unknown(concentration) => {
                InputError::require_positive("concentration", concentration)?;
                Ok((equal, Some(Dirichlet::symmetric(self.components, concentration))))
            }
        }
    }

    fn cell_priors(&self, columns: &[ColumnScale]) -> Result<Vec<C>, Error> {
        if let Priors::ByComponent(priors) = &self.priors {
            self.require_one_each("component_priors", priors.len())?;
        }
        let cell = |component: usize, column: &ColumnScale| match &self.priors {
            Priors::Scaled => C::scaled_prior(column),
            Priors::Shared(prior) => *prior,
            Priors::ByComponent(priors) => priors[component],
        };
        let cells = (0..self.components).flat_map(|k| columns.iter().map(move |c| cell(k, c)));
        let cells: Vec<C> = cells.collect();
        cells.validate("prior")?;
        Ok(cells)
    }

    fn require_one_each(&self, name: &str, found: usize) -> Result<(), InputError> {
        let cause =
            format_args!("are {found}; give one for each of {} components", self.components);
        require(found == self.components, name, cause)
    }
}
