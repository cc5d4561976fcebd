//! The team that `mpirun` or `srun` started.

use super::{Launcher, Team};
use crate::InputError;

impl Team {
    /// The processes that an MPI launcher started, or else this one alone. Call it once.
    ///
    /// A launch of several that MPI does not join is an error, since each would fit by itself. That
    /// happens without the Cargo feature `mpi`, and under the launcher of another MPI.
    pub fn launched() -> Result<Self, InputError> {
        Launcher::of_this_process().map_or_else(|| Ok(Self::default()), join)
    }
}

#[cfg(not(feature = "mpi"))]
fn join(launcher: Launcher) -> Result<Team, InputError> {
    Err(launcher.refusal(None))
}

#[cfg(feature = "mpi")]
fn join(launcher: Launcher) -> Result<Team, InputError> {
    use mpi::Threading;
    use mpi::collective::SystemOperation;
    use mpi::topology::SimpleCommunicator;
    use mpi::traits::{Communicator, CommunicatorCollectives};

    /// MPI counts in `i32`, and a smaller piece needs a smaller copy.
    const PIECE: usize = 1 << 20;

    struct World {
        rank: usize,
        ranks: usize,
        /// Dropping it finalises MPI.
        _universe: mpi::environment::Universe,
    }

    impl super::AllReduce for World {
        fn rank(&self) -> usize {
            self.rank
        }

        fn ranks(&self) -> usize {
            self.ranks
        }

        fn sum(&self, values: &mut [f64]) {
            for piece in values.chunks_mut(PIECE) {
                let (own, world) = (piece.to_vec(), SimpleCommunicator::world());
                world.all_reduce_into(&own[..], piece, SystemOperation::sum());
            }
        }
    }

    let refuse = |cause: &str| InputError::argument("MPI", cause);
    // A fit calls from whichever thread of the pool runs it, one at a time.
    let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
        .ok_or_else(|| refuse("has been started already; clone the first `Team`"))?;
    if threading < Threading::Serialized {
        return Err(refuse("was built without threads; use one with MPI_THREAD_SERIALIZED"));
    }
    let world = universe.world();
    let (rank, ranks) = (world.rank() as usize, world.size() as usize);
    if ranks != launcher.size {
        return Err(launcher.refusal(Some(ranks)));
    }
    let team = Team::new(World { rank, ranks, _universe: universe });
    // Each rank repeats the optimiser's arithmetic, whose rounding depends on the SIMD width.
    let simd = std::mem::discriminant(&pulp::Arch::new());
    team.require_same("its kind of processor", simd)?;
    Ok(team)
}
