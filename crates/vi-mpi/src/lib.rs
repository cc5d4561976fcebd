//! Sums over the processes of an MPI launch. Use it through `Team::launched`.
//!
//! It depends on no other crate of elbo, so that the command can take it up without their being
//! compiled again.

/// This process's rank, the number of ranks, and what sums over them. Dropping that ends MPI.
pub type World = (usize, usize, Box<dyn Fn(&mut [f64]) + Send + Sync>);

/// Starts MPI, or says why it cannot.
#[cfg(feature = "mpi")]
pub fn start() -> Result<World, &'static str> {
    use mpi::Threading;
    use mpi::collective::SystemOperation;
    use mpi::traits::{Communicator, CommunicatorCollectives};

    /// MPI counts in `i32`, and a smaller piece needs a smaller copy.
    const PIECE: usize = 1 << 20;

    // A fit calls from whichever thread of the pool runs it, one at a time.
    let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
        .ok_or("has been started already; clone the first `Team`")?;
    if threading < Threading::Serialized {
        return Err("was built without threads; use one with MPI_THREAD_SERIALIZED");
    }
    let (rank, ranks) = (universe.world().rank() as usize, universe.world().size() as usize);
    let sum = move |values: &mut [f64]| {
        for piece in values.chunks_mut(PIECE) {
            let own = piece.to_vec();
            universe.world().all_reduce_into(&own[..], piece, SystemOperation::sum());
        }
    };
    Ok((rank, ranks, Box::new(sum)))
}
