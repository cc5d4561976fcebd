//! Large models with seeded data, whose true parameters are known.

mod exact;
mod field;
mod grouped;
mod hidden_markov;
mod multilevel;
mod noise;
mod quadrature;
mod series;
mod simulation;

pub(crate) use exact::BalancedNest;
pub(crate) use grouped::{Grouped, Layout, Setting};
pub(crate) use hidden_markov::HiddenMarkov;
pub(crate) use multilevel::{crossed_formula, nested, nested_formula};
pub(crate) use series::counts;
pub use simulation::{Recipe, Simulation};

/// Far from the seeds of the fits, so that no fit shares random numbers with its data.
pub const DATA_SEED: u64 = 1 << 32;

/// Their parameters are drawn from their own priors, as a calibration needs.
pub const FROM_THE_PRIOR: [(&str, Recipe); 2] = [
    ("crossed binary", |rng| multilevel::crossed_binary_from_prior(1000, rng)),
    ("state space", |rng| series::counts_from_prior(1000, rng)),
];

/// Closures of 1,000 to 3,000 parameters, in the forms that people write.
pub const CLOSURES: [(&str, Recipe); 8] = [
    ("nested, centred", |rng| multilevel::nested(1000, true, rng)),
    ("nested, non-centred", |rng| multilevel::nested(1000, false, rng)),
    ("crossed Poisson", multilevel::crossed_poisson),
    ("Rasch", multilevel::rasch),
    ("Student-t response", multilevel::robust),
    ("local linear trend", |rng| series::local_linear_trend(750, rng)),
    ("AR(1) counts, in a loop", |rng| series::counts_in_a_loop(1000, rng)),
    ("lattice field", |rng| field::lattice(40, rng)),
];
