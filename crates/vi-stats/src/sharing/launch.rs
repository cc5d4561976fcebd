//! The team that `mpirun` or `srun` started.

use super::Team;
use crate::InputError;

/// Open MPI's launcher sets the first to the number of processes, and MPICH's and Slurm's the second.
const SIZES: [&str; 2] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"];
/// Slurm under PMIx sets no size of MPI's.
const PMIX: [&str; 2] = ["PMIX_RANK", "SLURM_STEP_NUM_TASKS"];

impl Team {
    /// The processes that an MPI launcher started, or else this one alone. Call it once.
    ///
    /// Without the Cargo feature `mpi`, a launch of several is an error: each would fit by itself.
    pub fn launched() -> Result<Self, InputError> {
        let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
        let by_pmix = || number(PMIX[0]).and(number(PMIX[1]));
        match SIZES.into_iter().find_map(number).or_else(by_pmix) {
            None | Some(1) => Ok(Self::default()),
            Some(_) => join(),
        }
    }
}

#[cfg(not(feature = "mpi"))]
fn join() -> Result<Team, InputError> {
    let cause = "started several processes, but this build has no MPI; build with \
        `--features mpi`, or run one";
    Err(InputError::argument("mpirun", cause))
}

#[cfg(feature = "mpi")]
fn join() -> Result<Team, InputError> {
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
    let team = Team::new(World { rank, ranks, _universe: universe });
    // Each rank repeats the optimiser's arithmetic, whose rounding depends on the SIMD width.
    let simd = std::mem::discriminant(&pulp::Arch::new());
    team.require_same("its kind of processor", simd)?;
    Ok(team)
}
