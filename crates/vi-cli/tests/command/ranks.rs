//! The command under Open MPI's `mpirun`, on one machine.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::harness::*;

fn mpirun(desk: &Desk, ranks: usize, line: &str) -> Command {
    let mut command = Command::new("mpirun");
    // A hang ends in a failure. Shared memory and loopback are all that these ranks need.
    command.args([
        "--timeout",
        "300",
        "--oversubscribe",
        "--bind-to",
        "none",
        "--allow-run-as-root",
        "-n",
        &ranks.to_string(),
    ]);
    command.envs([
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", "self,vader"),
        ("OMPI_MCA_btl_vader_single_copy_mechanism", "none"),
        ("OMPI_MCA_oob_tcp_if_include", "lo"),
        ("OMPI_MCA_mpi_yield_when_idle", "1"),
    ]);
    command.arg(env!("CARGO_BIN_EXE_elbo")).args(line.split(' '));
    command.current_dir(desk.path("")).stdin(Stdio::null());
    command
}

#[track_caller]
fn json(desk: &Desk, ranks: usize, line: &str) -> Value {
    let output = mpirun(desk, ranks, &format!("{line} --json")).output();
    serde_json::from_str(&expect(0, output.expect("mpirun, from openmpi-bin")).0).unwrap()
}

#[test]
fn full_batch_fits_agree_to_rounding() {
    let desk = Desk::new();
    desk.write_sorted("big.csv");
    desk.write_documents("words.txt");
    desk.write_products("counts.csv", |i, j| (i + j) % 6 != 0);
    desk.write("three.csv", "x\n1.5\n2\n7\n");
    // All the complete rows are in the second half.
    desk.write(
        "late.csv",
        "x,y\n".to_owned()
            + &"NA,1\n".repeat(300)
            + desk.read("geyser.csv").split_once('\n').unwrap().1,
    );
    for fit in [
        "mixture big.csv -k 3 --columns x,y --restarts 2",
        "mixture three.csv -k 2",
        "mixture late.csv -k 2 --method advi --max-iterations 100",
        "mixture big.csv -k 2..3 --columns x,y --model full",
        "factor counts.csv -k 1",
        "topics words.txt -k 2 --method cavi",
        "regress y~x+kind big.csv",
        "regress y~x late.csv",
        "regress distance~age+Sex+(1|Subject) orthodont.csv --holdout orthodont.csv",
    ] {
        let alone = desk.json(fit);
        for ranks in [1, 2, 4] {
            let found = json(&desk, ranks, fit);
            assert_eq!(
                (&found["verdict"], &found["method"]),
                (&alone["verdict"], &alone["method"])
            );
            assert_same_account(&found, &alone);
            assert_means_agree(&found, &alone, 1e-5);
            assert_near(found["elbo"].as_f64().unwrap(), alone["elbo"].as_f64().unwrap(), 1e-5);
        }
    }
}

#[test]
fn ranks_stream_their_shares_and_one_writes() {
    let desk = Desk::new();
    desk.write_sorted("big.csv");
    for fit in ["regress y~x+kind+(1|site) big.csv", "mixture big.csv -k 3 --columns x,y"] {
        let found = json(&desk, 2, &format!("{fit} --batch-size 500 --stream-above 0 --out fit"));
        assert_means_agree(&found, &desk.json(fit), 0.3);
        assert_eq!(fs::read_dir(desk.path("fit")).unwrap().count(), 3);
        let printed = expect(0, mpirun(&desk, 2, "predict fit big.csv").output().unwrap()).0;
        assert_eq!(printed.lines().count(), 6001);
    }
}

#[test]
fn bad_input_on_one_rank_ends_all_with_its_message() {
    let desk = Desk::new();
    desk.write_sorted("big.csv");
    desk.write("big.csv", desk.read("big.csv") + "1,n.d.,a,s1,\n");
    desk.write("bad.ldac", "2 0:1 1:1\n".repeat(99) + "2 0:1\n");
    for (line, says) in [
        ("regress y~x big.csv", "error: rank 3: line 6002 of big.csv: `x` is `n.d.`"),
        ("mixture big.csv -k 2 --columns x,y --batch-size 50", "error: rank 3: line 6002"),
        ("topics bad.ldac -k 2", "error: rank 3: line 100 of bad.ldac"),
        ("mixture geyser.csv -k 2 --holdout absent.csv", "error: cannot read absent.csv"),
        ("mixture geyser.csv -k 2 --out geyser.csv", "error: cannot write geyser.csv"),
        ("mixture - -k 2", "cannot be shared between ranks"),
        ("regress distance~age+I(2*age) orthodont.csv", "collinear"),
        (
            "regress distance~age orthodont.csv --method cavi",
            "use `--method auto` or `--method advi`",
        ),
        ("factor geyser.csv -k 2 --method advi", "without mpirun"),
    ] {
        let (out, message) = expect(2, mpirun(&desk, 4, line).output().unwrap());
        assert!(out.is_empty() && message.contains(says), "{line}: {message}");
        assert_eq!(message.matches("error: ").count(), 1, "{message}");
    }
}

#[test]
fn after_a_rank_is_killed_the_fit_resumes_to_the_unbroken_result() {
    let desk = Desk::new();
    desk.write_sorted("big.csv");
    // More and longer restarts, until one is worth saving and the fit outlasts that.
    let killed = (0..8).map(|doublings| 2 << doublings).find_map(|restarts| {
        let line = format!(
            "regress y~x+kind big.csv --method advi --batch-size 20 --max-iterations {restarts}00 --restarts {restarts}"
        );
        let mut command = mpirun(&desk, 2, &format!("{line} --out fit"));
        let mut launcher = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        while !desk.path("fit/checkpoint.bin").exists() && launcher.try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_millis(5));
        }
        let children = format!("/proc/{0}/task/{0}/children", launcher.id());
        if let Some(rank) =
            fs::read_to_string(children).unwrap_or_default().split_whitespace().last()
        {
            Command::new("sh").args(["-c", &format!("kill -KILL {rank}")]).status().unwrap();
        }
        let was_killed = !launcher.wait().unwrap().success() && !desk.path("fit/fit.json").exists();
        if !was_killed {
            fs::remove_dir_all(desk.path("fit")).unwrap();
        }
        was_killed.then_some(line)
    });
    let line = killed.expect("no fit lasted until a checkpoint");
    let run =
        |flags: &str| expect(0, mpirun(&desk, 2, &format!("{line} {flags}")).output().unwrap());
    assert!(run("--out fit --resume").1.contains("resuming"));
    run("--out unbroken");
    assert!(desk.read("fit/draws.csv") == desk.read("unbroken/draws.csv"));
}
