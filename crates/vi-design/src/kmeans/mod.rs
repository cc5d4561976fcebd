//! k-means, and a survey of the clusters that it misses, as starts for mixtures.

mod groups;
mod lloyd;
mod points;
mod regroup;
mod spacing;
mod survey;

pub use lloyd::{Cluster, k_means};
pub use survey::{ColumnScale, Survey, tied_note};
