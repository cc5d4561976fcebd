//! Hierarchical Poisson factorisation.

mod cells;
mod columns;
mod level;
mod margins;
mod model;
mod posterior;
mod quantiles;
mod row;
mod saved;
mod start;

use vi_runtime::internal::require;
use vi_runtime::{InputError, Share};

pub use cells::Cells;
pub use posterior::FactorPosterior;

use crate::factors::Gamma;
use crate::{Cavi, Error, Fitted, Method};
use columns::Columns;
use level::Level;
use margins::Margins;

/// The shapes of each weight and of each factor, and of each row's and column's rate. The paper has 0.3
/// throughout. Most columns of real counts are rare, and sparser factors raise the ELBO of both the AP
/// corpus and the MovieLens ratings by thousands of nats.
const SHAPES: [f64; 2] = [0.3, 0.1];
const SHAPE_OF_RATES: f64 = 0.3;

/// Hierarchical Poisson factorisation (Gopalan, Hofman and Blei, arXiv 1311.1704): each count is
/// Poisson with the mean Σₖ θ\[row, k\] β\[column, k\].
///
/// θ and β are gammas, and each row and each column has its own rate for them, with a gamma prior.
/// A sweep costs K for each cell that is not 0, and for each row and column.
///
/// The fit has `theta[row,k]` and `beta[column,k]`. If those are more than 30,000 it has only each
/// factor's ten heaviest columns; the [`FactorPosterior`] has them all. Factors are sorted by their
/// counts, the largest first.
///
/// ```
/// use vi_cavi::PoissonFactorisation;
///
/// let films = ["Alien", "Solaris", "Amelie", "Chocolat"].map(String::from);
/// let ratings = Vec::from_iter((0..20).map(|at| vec![(at % 2 * 2, 5.0), (at % 2 * 2 + 1, 4.0)]));
/// let fit = PoissonFactorisation::new(2).fit(&films, &ratings)?;
/// let best = fit.posterior().recommend(&[vec![(0, 5.0)]], 1)?;
/// assert_eq!(films[best[0][0].0], "Solaris");
/// # Ok::<(), vi_cavi::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct PoissonFactorisation {
    rank: usize,
    shapes: [f64; 2],
    row_names: Option<Vec<String>>,
}

impl PoissonFactorisation {
    /// With this many factors.
    pub fn new(rank: usize) -> Self {
        Self { rank, shapes: SHAPES, row_names: None }
    }

    /// Sets the shapes of the priors of θ (0.3) and of β (0.1), each at least 0.01. Smaller ones are sparser.
    pub fn shapes(mut self, theta: f64, beta: f64) -> Self {
        self.shapes = [theta, beta];
        self
    }

    /// Names the rows of all ranks, in place of their numbers from 1.
    pub fn row_names(mut self, names: impl Into<Vec<String>>) -> Self {
        self.row_names = Some(names.into());
        self
    }

    /// Whether a fit of this size has every weight and factor. Not part of the stable API.
    #[doc(hidden)]
    pub fn reports_all(rows: usize, columns: usize, rank: usize) -> bool {
        posterior::reports_all(rows, columns, rank)
    }

    /// Fits `rows`, whose columns have these names, by CAVI.
    pub fn fit(
        &self,
        columns: &[String],
        rows: &Vec<Cells>,
    ) -> Result<Fitted<FactorPosterior>, Error> {
        self.fit_share(columns, &Share::new(rows), Cavi::new())
    }

    /// Fits by [`Cavi`] or [`Svi`](crate::Svi). The rows may be streamed, or spread over processes,
    /// each of which gets the result.
    pub fn fit_share(
        &self,
        columns: &[String],
        rows: &Share<Vec<Cells>>,
        method: impl Method,
    ) -> Result<Fitted<FactorPosterior>, Error> {
        rows.team().agree(self.model(columns, rows).and_then(|model| method.run(&model)))
    }

    fn model<'a>(
        &'a self,
        names: &'a [String],
        data: &Share<'a, Vec<Cells>>,
    ) -> Result<model::Factorisation<'a>, Error> {
        data.team().require_same("its columns", names)?;
        let (margins, rows) = (Margins::of(data, names.len())?, data.rows());
        InputError::require_components(self.rank, rows.min(names.len()))?;
        let named = self.row_names.as_ref().map_or(rows, Vec::len);
        require(
            named == rows,
            "row_names",
            format_args!("are {named}; give one for each of {rows} rows"),
        )?;
        let is_sound = self.shapes.iter().all(|shape| (0.01..=1e6).contains(shape));
        require(is_sound, "shapes", format_args!("are {:?}; give from 0.01 to 1e6", self.shapes))?;

        let cells = rows as f64 * names.len() as f64 - margins.missing;
        let typical = (margins.totals.iter().sum::<f64>() / cells / self.rank as f64).sqrt();
        let level = |shape: f64| Level {
            shape,
            rate: Gamma::new(SHAPE_OF_RATES, SHAPE_OF_RATES * typical / shape),
        };
        let prior = Columns::new(level(self.shapes[1]), Default::default());
        let (data, rows) = (data.clone(), level(self.shapes[0]));
        Ok(model::Factorisation {
            rank: self.rank,
            row_names: self.row_names.as_deref(),
            data,
            names,
            margins,
            rows,
            prior,
            typical,
        })
    }
}
