//! `elbo stan`, on a library that needs no Stan. Real programs are tested in python/tests.

use std::process::Command;

use crate::harness::{Desk, assert_near, expect, figure, in_crate};

/// With `bell.so` and `data.json`.
fn desk() -> Desk {
    let desk = Desk::new();
    let mut rustc = Command::new("rustc");
    rustc.args(["--edition=2021", "--crate-type=cdylib", "-o"]).arg(desk.path("bell.so"));
    expect(0, rustc.arg(in_crate("fixtures/stan/library.rs")).output().unwrap());
    desk.write("data.json", r#"{"shift": 100}"#);
    desk
}

#[test]
fn a_compiled_program_gives_its_exact_posterior_and_quantities() {
    let desk = desk();
    let (out, notes) = desk.run("stan bell.so data.json --json --out fit --threads 3");
    let fit = serde_json::from_str(&out).unwrap();
    for (name, mean, sd) in [
        ("m[1,1]", 111.0, 1.0),
        ("m[1,2]", 112.0, 1.0),
        ("m[2,1]", 121.0, 1.0),
        ("t", 224.0, 2.0),
        ("u", 0.5, 12f64.sqrt().recip()),
    ] {
        assert_near(figure(&fit, name, "mean"), mean, 0.1 * sd);
        assert_near(figure(&fit, name, "sd"), sd, 0.1 * sd);
    }
    assert_eq!(fit["verdict"], "reliable");
    // The density is normalised.
    assert_near(fit["elbo"].as_f64().unwrap(), 0.0, 0.05);
    assert!(notes.contains("the program printed: hello") && notes.lines().count() <= 10);

    desk.write("data.R", "shift <- 100\nunused <- c(1, 2.5)\n");
    assert_eq!(desk.json("stan bell.so data.R --threads 1")["parameters"], fit["parameters"]);
    assert!(desk.run("report fit -o -").0.contains("m[2,1]"));
    let advi = desk.json("stan bell.so data.json --method advi --guide full-rank");
    assert_eq!(advi["verdict"], "unchecked");
    assert_near(figure(&advi, "t", "mean"), 224.0, 0.5);
}

#[test]
fn every_thread_takes_a_gradient_before_it_asks_for_a_value() {
    let desk = desk();
    desk.write("threaded.json", r#"{"shift": 200}"#);
    let fit = desk.json("stan bell.so threaded.json --threads 4");
    assert_near(figure(&fit, "t", "mean"), 424.0, 0.2);
}

#[test]
fn each_fault_names_its_cause() {
    let desk = desk();
    desk.refuses("stan bell.so", &["no variable `shift`"]);
    desk.write("array.json", r#"{"shift": [1, 2]}"#);
    desk.refuses("stan bell.so array.json", &["does not suit the program: wrong dimensions"]);
    desk.refuses("stan bell.so geyser.csv", &["geyser.csv is not Stan data"]);
    desk.refuses("stan geyser.csv data.json", &["cannot load geyser.csv", "BridgeStan"]);
    desk.refuses("stan absent.stan data.json", &["cannot read absent.stan"]);
    desk.refuses("stan bell.so data.json --init data.json", &["cannot start", "m missing"]);
    desk.refuses("stan bell.so data.json --batch-size 5", &["`--batch-size` needs rows"]);
    desk.refuses("stan bell.so data.json --guide full-rank", &["`--method advi`"]);
    desk.write("negative.json", r#"{"shift": -1}"#);
    let (_, message) = expect(1, desk.command("stan bell.so negative.json").output().unwrap());
    assert!(message.contains("rejects every point") && message.contains("out of bounds"));

    desk.write("a.stan", "");
    let mut bare = desk.command("stan a.stan data.json");
    bare.env("PATH", "").env_remove("ELBO_STANLI").env_remove("BRIDGESTAN");
    assert!(expect(2, bare.output().unwrap()).1.contains("pip install stanli"));
}

#[test]
fn a_checkout_of_bridgestan_makes_the_library() {
    use std::os::unix::fs::PermissionsExt;

    let desk = desk();
    // It stands in for `make`: the last argument is the target.
    let script = r#"#!/bin/sh
for target; do :; done
case "$1 $target" in
  "STAN_THREADS=true "*/good_model.so) exec /bin/cp bell.so "$target";;
  *) echo "Syntax error in line 3" >&2; exit 2;;
esac"#;
    desk.write("make.txt", script);
    // A copy by another process, since a file that any thread has open for writing cannot be run.
    expect(
        0,
        Command::new("cp").arg(desk.path("make.txt")).arg(desk.path("make")).output().unwrap(),
    );
    std::fs::set_permissions(desk.path("make"), PermissionsExt::from_mode(0o755)).unwrap();
    let run = |program: &str| {
        desk.write(program, "");
        let mut command = desk.command(&format!("stan {program} data.json"));
        command.env("PATH", desk.path("")).env("BRIDGESTAN", desk.path(""));
        command.env_remove("ELBO_STANLI").output().unwrap()
    };
    assert!(expect(0, run("good.stan")).0.contains("verdict: reliable"));
    assert!(expect(2, run("bad.stan")).1.contains("Syntax error in line 3"));
    assert!(expect(2, run("a;b.stan")).1.contains("`make` cannot take the ';'"));
}
