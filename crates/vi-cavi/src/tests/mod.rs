//! Tests that run across the models.

mod data;
mod full_rank;
mod replicates;
mod saved;
