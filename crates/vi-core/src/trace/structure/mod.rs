//! The structure of a traced density, read off its graph.

mod analysis;
mod concavity;
mod expansion;
mod governing;
mod linearity;
mod quadrature;
mod splitting;
mod summand;
