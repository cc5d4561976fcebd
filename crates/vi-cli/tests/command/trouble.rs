//! Signals, full disks and closed pipes.

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::harness::*;

/// Starts the fit with more and more restarts, until one lasts long enough to write a checkpoint.
fn running(desk: &Desk, fit: &str) -> (Child, String) {
    for doublings in 1..14 {
        let line = format!("{fit} --restarts {}", 1 << doublings);
        let mut command = desk.command(&format!("{line} --json --out fit"));
        let (out, err) = (File::create(desk.path("out")).unwrap(), Stdio::piped());
        let mut child = command.stdout(out).stderr(err).spawn().unwrap();
        while child.try_wait().unwrap().is_none() {
            if desk.path("fit/checkpoint.bin").exists() {
                signal(&child, "STOP");
                // It may have been about to finish.
                if desk.path("fit/checkpoint.bin").exists() && !desk.path("fit/fit.json").exists() {
                    return (child, line);
                }
                signal(&child, "CONT");
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        fs::remove_dir_all(desk.path("fit")).unwrap();
    }
    panic!("no checkpoint was written");
}

fn signal(child: &Child, name: &str) {
    Command::new("sh").args(["-c", &format!("kill -{name} {}", child.id())]).status().unwrap();
}

#[test]
fn a_killed_fit_resumes_to_the_unbroken_result() {
    for fit in ["mixture geyser.csv -k 3 --method advi", "mixture rows.csv -k 8 --columns x,y"] {
        let desk = Desk::new();
        // Surplus components make each start slow enough to be worth saving.
        desk.write_sorted("rows.csv");
        let (mut child, line) = running(&desk, fit);
        child.kill().unwrap();
        child.wait().unwrap();
        desk.refuses(&format!("{line} --out fit --resume --seed 1"), &["other data or options"]);
        let (_, notes) = desk.run(&format!("{line} --out fit --resume --threads 1"));
        assert!(notes.contains("resuming"));
        desk.run(&format!("{line} --out unbroken"));
        for name in ["draws.csv", "elbo.csv"] {
            assert!(
                desk.read(&format!("fit/{name}")) == desk.read(&format!("unbroken/{name}")),
                "{line}"
            );
        }
        assert_eq!(fs::read_dir(desk.path("fit")).unwrap().count(), 3);
    }
}

#[test]
fn ctrl_c_returns_the_best_fit_so_far() {
    let desk = Desk::new();
    // Ten thousand restarts would outlast any test.
    let mut command =
        desk.command("mixture geyser.csv -k 3 --method advi --restarts 10000 --out fit");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    while !desk.path("fit/checkpoint.bin").exists() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(10));
    }
    signal(&child, "INT");
    let (table, notes) = expect(0, child.wait_with_output().unwrap());
    assert!(table.contains("not-converged") && table.contains("mean[3,waiting]"), "{table}");
    assert!(notes.contains("--resume"));
    assert_eq!(desk.predict("fit geyser.csv").1.len(), 299);
}

#[test]
fn a_full_disk_leaves_the_earlier_files_whole() {
    let desk = Desk::new();
    desk.run("mixture geyser.csv -k 2 --out fit");
    desk.run("report fit -o fit/report.html");
    let files = || {
        ["fit.json", "draws.csv", "elbo.csv", "report.html"]
            .map(|name| desk.read(&format!("fit/{name}")))
    };
    let before = files();
    for line in ["mixture geyser.csv -k 3 --out fit", "report fit -o fit/report.html"] {
        let mut limited = Command::new("sh");
        limited.args([
            "-c",
            &format!("ulimit -f 8; exec \"$0\" {line}"),
            env!("CARGO_BIN_EXE_elbo"),
        ]);
        let (_, message) = expect(1, limited.current_dir(desk.path("")).output().unwrap());
        assert!(message.contains("cannot write fit/"), "{message}");
    }
    assert!(files() == before && fs::read_dir(desk.path("fit")).unwrap().count() == 4);

    let mut to_full = desk.command("predict fit geyser.csv");
    let full = File::options().write(true).open("/dev/full").unwrap();
    assert!(expect(1, to_full.stdout(full).output().unwrap()).1.contains("standard output"));
}

#[test]
fn a_closed_pipe_is_a_quiet_end() {
    let desk = Desk::new();
    for line in [
        "mixture geyser.csv -k 2 --out fit",
        "predict fit geyser.csv",
        "report fit -o -",
        "completions bash",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(expect(0, desk.command(line).stdout(writer).output().unwrap()).1, "");
    }
}

#[test]
fn a_report_to_a_descriptor_follows_what_is_there() {
    let desk = Desk::new();
    desk.run("mixture geyser.csv -k 2 --out fit");
    let page = desk.run("report fit -o -").0;
    let shell = |script: &str| {
        let script = script.replace("REPORT", "\"$0\" report fit -o");
        let mut shell = Command::new("sh");
        shell.args(["-ec", &script, env!("CARGO_BIN_EXE_elbo")]).current_dir(desk.path(""));
        shell.output().unwrap()
    };
    for script in [
        "REPORT /dev/stdout >> log; echo after >> log",
        "REPORT /dev/stderr 2>> log; echo after >> log",
        "REPORT /dev/fd/7 7>> log; echo after >> log",
        "REPORT /proc/self/fd/7 7>> log; echo after >> log",
        "REPORT /proc/thread-self/fd/1 >> log; echo after >> log",
        "ln -s /dev/stdout out; ln -s out link; REPORT link >> log; echo after >> log",
        "ln -s /dev/fd open; REPORT open/7 7>> log; echo after >> log",
        "{ echo before; REPORT /dev/stdout; echo after; } > log",
        "REPORT /dev/stdout | cat >> log; echo after >> log",
        "mkfifo pipe; cat pipe >> log & REPORT pipe; wait; test -p pipe; echo after >> log",
    ] {
        desk.write("log", "before\n");
        expect(0, shell(script));
        assert!(desk.read("log") == format!("before\n{page}after\n"), "{script}");
    }
    desk.write("log", "before\n");
    assert!(expect(2, shell("REPORT /dev/stdin < log")).1.contains("only for reading"));
    assert!(expect(2, shell("REPORT /dev/fd/77")).1.contains("cannot write /dev/fd/77"));
    assert_eq!(desk.read("log"), "before\n");
}
