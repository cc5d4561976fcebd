//! Tests that run across the models.

mod checkpoints;
mod data;
mod full_rank;
mod planted;
mod replicates;
mod saved;
