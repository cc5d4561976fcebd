//! Stan programs as log densities, through the C interface of BridgeStan.
//!
//! This serves the crate `elbo`, and is not part of the stable API. The interface is declared here
//! because the crate `bridgestan` needs libclang to build.

mod compiler;
mod error;
#[allow(unsafe_code)]
mod library;
#[allow(unsafe_code)]
mod program;
#[allow(unsafe_code)]
mod stanli;

pub use compiler::load;
pub use error::Error;
pub use library::take_printed;
pub use program::{Blocks, Program, Stream};
