//! Work that does not fit under a limit on memory is refused, and its remedy then works.

use std::process::{Command, Output};

use vi_stats::Rng;

use crate::harness::*;

/// In kilobytes, as `ulimit` takes it.
const LIMIT: &str = "-v 1000000";

/// On two threads, since each takes address space.
fn limited(desk: &Desk, limit: &str, line: &str) -> Output {
    let script = format!("ulimit {limit}; exec \"$0\" {line} --threads 2");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_elbo")]).current_dir(desk.path(""));
    shell.output().unwrap()
}

#[track_caller]
fn assert_refused(desk: &Desk, line: &str, remedy: &str) {
    let (out, message) = expect(2, limited(desk, LIMIT, line));
    let words = ["needs about", "1.02 GB is available under `ulimit -v`", remedy];
    assert!(out.is_empty() && words.iter().all(|word| message.contains(word)), "{message}");
}

fn write_levels(desk: &Desk, name: &str, rows: usize, levels: usize) {
    let mut rng = Rng::new(0);
    let row = |row| format!("{:.4},l{}\n", (row % levels % 3) as f64 + rng.normal(), row % levels);
    desk.write(name, "y,f\n".to_owned() + &(0..rows).map(row).collect::<String>());
}

#[test]
fn a_design_that_is_too_large_is_refused_before_it_is_built_or_copied() {
    let desk = Desk::new();
    write_levels(&desk, "many.csv", 240_000, 2000);
    assert_refused(&desk, "regress y~f many.csv", "240000 rows and 2000 columns");
    expect(0, limited(&desk, LIMIT, "regress 'y~(1|f)' many.csv --method cavi"));
    // This one's 480 MB fit once.
    write_levels(&desk, "some.csv", 240_000, 250);
    for method in ["auto", "advi", "cavi"] {
        assert_refused(&desk, &format!("regress y~f some.csv --method {method}"), "--stream-above");
    }
    let streamed =
        "regress y~f some.csv --method advi --batch-size 1000 --stream-above 0 --max-iterations 5";
    expect(0, limited(&desk, LIMIT, streamed));
}

#[test]
fn too_many_draws_are_refused_by_every_command() {
    let desk = Desk::new();
    write_levels(&desk, "groups.csv", 6000, 2000);
    let row = |row: usize| Vec::from_iter((0..500).map(|j| (row * j % 7).to_string())).join(",");
    desk.write("wide.csv", Vec::from_iter((0..20).map(row)).join("\n"));
    desk.write("terms.ldac", "1 0:5\n2 1:4 99999:1\n".repeat(500));
    for fit in [
        "regress 'y~(1|f)' groups.csv",
        "regress 'y~(1|f)' groups.csv --method advi",
        "regress 'y~(1|f)' groups.csv --method cavi",
        "mixture wide.csv --header none -k 2",
        "mixture wide.csv --header none -k 2 --method advi",
        "factor wide.csv --header none -k 2 --method advi",
    ] {
        assert_refused(&desk, &format!("{fit} --draws 100000"), "lower `--draws`");
        expect(0, limited(&desk, LIMIT, &format!("{fit} --draws 100 --max-iterations 2")));
    }
    assert_refused(&desk, "mixture wide.csv --header none -k 8 --model full", "`--model diagonal`");
    assert_refused(&desk, "topics terms.ldac -k 500", "lower `-k`");
    let line = "factor wide.csv --header none -k 2 --method advi --draws 100000";
    assert!(expect(2, limited(&desk, "-d 500000", line)).1.contains("`ulimit -d`"));
}

#[test]
fn a_prediction_for_too_many_new_levels_is_refused() {
    let desk = Desk::new();
    write_levels(&desk, "few.csv", 60, 6);
    write_levels(&desk, "new.csv", 50_000, 50_000);
    desk.run("regress y~(1|f) few.csv --out fit");
    assert_refused(&desk, "predict fit new.csv", "fewer `--draws`");
    desk.run("regress y~(1|f) few.csv --out fit --draws 200");
    assert_eq!(expect(0, limited(&desk, LIMIT, "predict fit new.csv")).0.lines().count(), 50_001);
}
