//! Work done on plain slices, in SIMD and on threads, and entered in Burn's graph as one node.
//!
//! Work is split by its shape alone and summed in a fixed order, so no result depends on the number
//! of threads.

pub(crate) mod autoregressive;
pub(crate) mod distances;
pub(crate) mod elementwise;
pub(crate) mod itemwise;
pub(crate) mod likelihoods;
pub(crate) mod mean_field;
pub(crate) mod mixture_sums;
pub(crate) mod moments;
mod node;
pub(crate) mod poisson_rates;
mod powers;
pub(crate) mod simplex;
mod small_counts;
pub(crate) mod softmax;
mod tasks;
mod thin;
pub(crate) mod tiles;

pub(crate) use node::{node, select_columns, sum_of_all};
pub(crate) use tasks::{
    Reduction, fold_draws, for_each_task, keep_freed_memory, ratio, take_front, weighted,
};
