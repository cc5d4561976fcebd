//! What a mixture with full covariances believes before it sees the rows.

use vi_design::internal::{Cluster, ColumnScale};
use vi_math::dense::diagonal_matrix;
use vi_math::special::{LN_SQRT_2PI, ln_gamma};

use super::background::Background;
use super::kernel::Kernel;
use super::moments::Moments;
use crate::factors::{Dirichlet, NormalWishart};

/// The factors of the weights and of the components.
pub type Global = (Dirichlet, Vec<NormalWishart>);

/// The default prior of a covariance is worth this many rows of the narrowest cluster: the fewest
/// whole ones with which its entries have a variance.
const PRIOR_ROWS: f64 = 3.0;
/// The number of rows that the background expects, in all.
const BACKGROUND_ROWS: f64 = 0.01;

pub struct Prior {
    pub global: Global,
    pub background: Background,
    /// A variance for each constant column, and 0 for the others. Without it, the larger a component,
    /// the narrower it would be there, and it would take the others' rows.
    pub noise: Vec<f64>,
    ln_normaliser: f64,
}

impl Prior {
    pub fn new(
        given: Option<&NormalWishart>,
        weights: Dirichlet,
        columns: &[ColumnScale],
        rows: usize,
    ) -> Self {
        let of_constant =
            |column: &ColumnScale| 1e-3 * if column.mean == 0.0 { 1.0 } else { column.mean.abs() };
        let or_constant =
            |column: &ColumnScale, sd: f64| if column.sd > 0.0 { sd } else { of_constant(column) };
        let centre = Vec::from_iter(columns.iter().map(|column| column.mean));
        let component = given.cloned().unwrap_or_else(|| {
            // In units of the component's sd, so a narrower prior would read its distance as spread.
            // This one reaches half the range.
            let varying = columns.iter().filter(|column| column.sd > 0.0);
            let count = varying
                .map(|column| (4.0 * column.narrowest / column.reach).powi(2))
                .fold(1.0, f64::min);
            let squares =
                columns.iter().map(|own| PRIOR_ROWS * or_constant(own, own.narrowest).powi(2));
            NormalWishart::new(
                centre.clone(),
                count,
                columns.len() as f64 + 1.0 + PRIOR_ROWS,
                diagonal_matrix(squares),
            )
        });
        let scales = columns.iter().map(|column| or_constant(column, column.sd)).collect();
        let noise = columns
            .iter()
            .map(|column| if given.is_some() { 0.0 } else { or_constant(column, 0.0).powi(2) });
        Self {
            background: Background { weight: BACKGROUND_ROWS / rows as f64, centre, scales },
            noise: noise.collect(),
            ln_normaliser: component.ln_normaliser(),
            global: (weights.clone(), vec![component; weights.concentrations.len()]),
        }
    }

    pub fn component(&self, moments: &Moments) -> NormalWishart {
        let mut factor = self.global.1[0].updated(moments.count, &moments.mean, &moments.scatter);
        let diagonal = factor.scatter.iter_mut().step_by(self.noise.len() + 1);
        diagonal.zip(&self.noise).for_each(|(entry, noise)| *entry += moments.count * noise);
        factor
    }

    pub fn updated(&self, moments: &[Moments]) -> Global {
        let counts = Vec::from_iter(moments.iter().map(|own| own.count));
        (self.global.0.updated(&counts), moments.iter().map(|own| self.component(own)).collect())
    }

    /// A start with a component at each of the `clusters`.
    pub fn at(&self, clusters: Vec<Cluster>) -> Global {
        let moments = |Cluster { rows, means, variances }| Moments {
            count: rows,
            mean: means,
            scatter: diagonal_matrix(variances.iter().map(|own: &f64| rows * own)),
        };
        self.updated(&Vec::from_iter(clusters.into_iter().map(moments)))
    }

    /// A component's part of the ELBO once its factors are optimal for these rows, with its weight's
    /// but for the normaliser that all share.
    pub fn evidence(&self, moments: &Moments) -> f64 {
        let (concentration, numbers) =
            (self.global.0.concentrations[0], moments.count * self.noise.len() as f64);
        self.component(moments).ln_normaliser() - self.ln_normaliser - numbers * LN_SQRT_2PI
            + ln_gamma(concentration + moments.count)
            - ln_gamma(concentration)
    }

    pub fn kernel(&self, (weights, components): &Global) -> Kernel {
        Kernel::expected(components, &weights.mean_lns(), &self.noise).over(&self.background)
    }

    /// From the kernel's `statistics`, which are about the `current` means.
    pub fn updated_by(&self, current: &Global, statistics: &[f64]) -> Global {
        let sums = statistics.chunks_exact(statistics.len() / current.1.len()).zip(&current.1);
        self.updated(&Vec::from_iter(sums.map(|(sums, own)| Moments::from_sums(sums, &own.mean))))
    }
}
