//! The manual, so that its Rust is compiled and run with the tests.

#[doc = include_str!("../../README.md")]
mod readme {}
#[doc = include_str!("../../docs/tutorial.md")]
mod tutorial {}
#[doc = include_str!("../../docs/tables.md")]
mod tables {}
#[doc = include_str!("../../docs/models.md")]
mod models {}
#[doc = include_str!("../../docs/scaling.md")]
mod scaling {}
#[doc = include_str!("../../docs/extending.md")]
mod extending {}
#[doc = include_str!("../../docs/fits.md")]
mod fits {}
#[doc = include_str!("../../docs/ready-made.md")]
mod ready_made {}
#[doc = include_str!("../../docs/inference.md")]
mod inference {}
#[doc = include_str!("../../docs/command.md")]
mod command {}
#[doc = include_str!("../../docs/files.md")]
mod files {}
#[doc = include_str!("../../docs/benchmarks.md")]
mod benchmarks {}
#[doc = include_str!("../../docs/architecture.md")]
mod architecture {}
