//! Sparse precision matrices, factored for eight values of their parameters at once.
//!
//! faer orders the columns. The numbers are factored here, since a fit has thousands of matrices
//! with one pattern and short columns, and SIMD across matrices is the only kind that suits them.

mod elimination;
mod factor;
mod pattern;
#[cfg(test)]
mod tests;

pub use factor::{Factor, RankOne, Sheet};
pub use pattern::Pattern;
