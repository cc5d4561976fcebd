//! Tests of the public API against independent truth.

mod accuracy;
mod advi;
mod bad_input;
mod bijectors;
mod cavi;
mod checkpoints;
mod cluster_priors;
mod common;
mod conjugate;
mod devices;
mod distributions;
mod fused;
mod glmm;
mod math;
mod minibatches;
mod modes;
mod new_rows;
mod predictive;
mod ready_made;
mod reasons;
mod research;
mod sharing;
mod tracing;
mod tracing_extremes;
mod traps;
mod verdicts;
