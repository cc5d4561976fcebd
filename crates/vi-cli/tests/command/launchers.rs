//! A launcher's variables, in a process that no launcher started.

use crate::harness::*;

#[test]
fn a_process_that_cannot_join_the_others_does_not_fit_alone() {
    let desk = Desk::new();
    let remedy = if cfg!(feature = "mpi") { "own `mpirun`" } else { "--features mpi" };
    for variable in ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"] {
        let mut command = desk.command("mixture geyser.csv -k 2 --out fit");
        // Open MPI then starts alone, with no daemon and no network.
        command.envs([
            ("OMPI_MCA_ess_singleton_isolated", "1"),
            ("OMPI_MCA_pml", "ob1"),
            ("OMPI_MCA_btl", "self"),
            ("OMPI_MCA_oob_tcp_if_include", "lo"),
        ]);
        let (_, message) = expect(2, command.env(variable, "2").output().unwrap());
        assert!(message.contains(variable) && message.contains(remedy), "{message}");
        assert!(!desk.path("fit").exists());
    }
}

#[test]
fn a_command_that_fits_nothing_runs_once_whatever_the_launcher() {
    let desk = Desk::new();
    desk.run("mixture geyser.csv -k 2 --out fit");
    for line in ["report fit -o -", "predict fit geyser.csv", "completions bash"] {
        let under = |variables: &[(&str, &str)]| {
            expect(0, desk.command(line).envs(variables.iter().copied()).output().unwrap())
        };
        let alone = desk.run(line);
        assert!(under(&[("PMI_SIZE", "4")]) == alone, "{line}");
        assert!(under(&[("PMI_SIZE", "4"), ("PMI_RANK", "0")]) == alone, "{line}");
        let (out, note) = under(&[("PMI_SIZE", "4"), ("PMI_RANK", "3")]);
        assert!(out.is_empty() && note.contains("rank 3 of 4"), "{line}: {note}");
    }
}
