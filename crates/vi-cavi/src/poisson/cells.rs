//! A row of a sparse matrix.

/// One row of a sparse matrix: columns, which count from 0 and ascend, with their counts. A cell
/// that is not listed is 0, and NaN marks one that is missing.
pub type Cells = Vec<(usize, f64)>;
