//! The team that `mpirun` or `srun` started, and what they tell a process in its environment.

use super::{AllReduce, Team};
use crate::InputError;

/// The variables with the number of processes and with this one's rank, of Open MPI, of MVAPICH,
/// of MPICH and Intel MPI, and of Slurm. Slurm's are last, since the others may run inside its step.
/// Its tasks have a rank only under `--mpi`; `SLURM_NTASKS` is set for a lone script too.
const VARIABLES: [(&str, &str); 4] = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "PMIX_RANK"),
];

/// This process's rank, the number of ranks, and what sums over them.
type World = (usize, usize, Box<dyn Fn(&mut [f64]) + Send + Sync>);

/// A launch of several processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Launcher {
    /// The variable that gave the size.
    pub variable: &'static str,
    /// The number of processes.
    pub size: usize,
    /// This one's position among them, if it was told.
    pub rank: Option<usize>,
}

impl Launcher {
    /// None if this process was started alone.
    pub fn of_this_process() -> Option<Self> {
        Self::read(|name| std::env::var(name).ok())
    }

    fn read(environment: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let number = |name: &str| environment(name)?.trim().parse::<usize>().ok();
        let launchers = VARIABLES.into_iter().filter_map(|(variable, rank)| {
            Some(Self { variable, size: number(variable)?, rank: number(rank) })
        });
        // A size without a rank may be left over from another launch.
        let nearest = launchers.min_by_key(|launcher| launcher.rank.is_none());
        nearest.filter(|launcher| launcher.size > 1)
    }

    /// Why these processes are no team, if MPI counts `joined` of them or, with None, is absent.
    fn refusal(self, joined: Option<usize>) -> InputError {
        let Self { variable, size, .. } = self;
        let (fault, remedy) = match joined {
            None => ("this build has no MPI".to_owned(), "build with `--features mpi`"),
            Some(joined) => (
                format!("the MPI of this build joined {joined}"),
                "use that MPI's own `mpirun`, or `srun` with the `--mpi` that suits it",
            ),
        };
        let cause = format!(
            "says that {size} processes were started, but {fault}, so each would fit alone; \
             {remedy}, or unset it if this one is meant to run alone"
        );
        InputError::argument(variable, cause)
    }
}

impl Team {
    /// The processes that an MPI launcher started, or else this one alone. Call it once.
    ///
    /// A launch of several that MPI does not join is an error, since each would fit by itself. That
    /// happens without the Cargo feature `mpi`, and under the launcher of another MPI.
    pub fn launched() -> Result<Self, InputError> {
        #[cfg(feature = "mpi")]
        return Self::launched_by(vi_mpi::start);
        #[cfg(not(feature = "mpi"))]
        Launcher::of_this_process().map_or(Ok(Self::default()), |own| Err(own.refusal(None)))
    }

    /// The same, with what starts MPI. Not part of the stable API.
    #[doc(hidden)]
    pub fn launched_by(start: fn() -> Result<World, &'static str>) -> Result<Self, InputError> {
        let Some(launcher) = Launcher::of_this_process() else { return Ok(Self::default()) };
        let world = start().map_err(|cause| InputError::argument("MPI", cause))?;
        if world.ranks() != launcher.size {
            return Err(launcher.refusal(Some(world.ranks())));
        }
        let team = Team::new(world);
        // Each rank repeats the optimiser's arithmetic, whose rounding depends on the SIMD width.
        let simd = std::mem::discriminant(&pulp::Arch::new());
        team.require_same("its kind of processor", simd)?;
        Ok(team)
    }
}

impl AllReduce for World {
    fn rank(&self) -> usize {
        self.0
    }

    fn ranks(&self) -> usize {
        self.1
    }

    fn sum(&self, values: &mut [f64]) {
        self.2(values);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(environment: &str) -> Option<Launcher> {
        let pairs = || environment.split(' ').filter_map(|pair| pair.split_once('='));
        Launcher::read(|name| pairs().find(|pair| pair.0 == name).map(|pair| pair.1.to_owned()))
    }

    #[test]
    fn each_launcher_gives_its_size_and_rank() {
        for (environment, expected) in [
            ("", None),
            ("OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_RANK=3", Some((4, Some(3)))),
            ("PMI_SIZE=2 PMI_RANK=0", Some((2, Some(0)))),
            ("PMI_SIZE=2", Some((2, None))),
            ("PMI_SIZE=many", None),
            // A batch script, and its `srun` with and without PMIx.
            ("SLURM_NTASKS=8 SLURM_PROCID=0", None),
            ("SLURM_STEP_NUM_TASKS=8 SLURM_PROCID=5 PMIX_RANK=5", Some((8, Some(5)))),
            ("SLURM_STEP_NUM_TASKS=8 SLURM_PROCID=5", Some((8, None))),
            ("SLURM_STEP_NUM_TASKS=8 PMIX_RANK=5 PMI_SIZE=1", Some((8, Some(5)))),
            // `mpirun` inside a step, which has a task for each machine.
            ("SLURM_STEP_NUM_TASKS=2 PMI_SIZE=6 PMI_RANK=4", Some((6, Some(4)))),
            (
                "SLURM_STEP_NUM_TASKS=2 PMIX_RANK=0 OMPI_COMM_WORLD_SIZE=1 OMPI_COMM_WORLD_RANK=0",
                None,
            ),
        ] {
            let found = read(environment).map(|launcher| (launcher.size, launcher.rank));
            assert_eq!(found, expected, "{environment}");
        }
    }

    #[test]
    fn a_refusal_names_the_variable_both_sizes_and_a_remedy() {
        let message = read("PMI_SIZE=4 PMI_RANK=1").unwrap().refusal(Some(1)).to_string();
        let words = ["PMI_SIZE", "4 processes", "joined 1", "own `mpirun`"];
        assert!(words.iter().all(|word| message.contains(word)), "{message}");
    }
}
