use std::fs;

use serde_json::Value;

use crate::harness::*;

/// Each folder has a fit, new rows, and what the release that saved it predicted for them.
const FIXTURES: [&str; 10] = [
    "v1/draws",
    "v1/closed-form",
    "v1/diagonal",
    "v1/lognormal",
    "v1/factors",
    "v1/topics",
    "v2/closed-form",
    "v2/full",
    "v2/poisson",
    "v2/collapsed",
];

fn desk_with(fixture: &str) -> Desk {
    let desk = Desk::new();
    for name in ["fit.json", "new", "predicted.csv"] {
        fs::copy(in_crate(&format!("fixtures/{fixture}/{name}")), desk.path(name)).unwrap();
    }
    desk
}

#[test]
fn fits_of_each_version_predict_and_report() {
    for fixture in FIXTURES {
        let desk = desk_with(fixture);
        let (expected, (header, rows)) = (desk.read("predicted.csv"), desk.predict("fit.json new"));
        let (first, rest) = expected.split_once('\n').unwrap();
        let expected: Vec<f64> =
            rest.lines().flat_map(|row| row.split(',')).map(|x| x.parse().unwrap()).collect();
        assert_eq!((header.as_str(), rows.concat().len()), (first, expected.len()));
        // New rows of a factorisation are fitted by stochastic gradients.
        let tolerance = if fixture == "v1/factors" { 0.05 } else { 1e-6 };
        for (found, expected) in rows.concat().into_iter().zip(expected) {
            assert_near(found, expected, tolerance * expected.abs());
        }
        desk.run("report fit.json -o report.html");
        assert!(desk.read("report.html").matches("<svg").count() >= 3, "{fixture}");
        assert!(desk.read("report.html").contains("<h2>Intervals"), "{fixture}");
    }
}

#[test]
fn a_newer_or_cut_fit_is_refused() {
    let desk = desk_with("v1/diagonal");
    let text = desk.read("fit.json");
    desk.write("newer.json", text.replacen("\"format_version\":1", "\"format_version\":2", 1));
    desk.refuses("predict newer.json new", &["upgrade"]);
    desk.write("cut.json", &text[..text.len() / 2]);
    desk.refuses("report cut.json -o report.html", &["cut.json"]);
}

/// The pointer of every array and of the first leaves in each.
fn places(value: &Value, at: String, found: &mut Vec<String>) {
    match value {
        Value::Object(fields) => {
            fields.iter().for_each(|(key, field)| places(field, format!("{at}/{key}"), found))
        }
        Value::Array(items) => {
            items.iter().take(1).for_each(|item| places(item, format!("{at}/0"), found));
            found.push(at);
        }
        _ => found.push(at),
    }
}

#[test]
fn no_damage_to_a_fit_causes_a_panic() {
    for fixture in FIXTURES {
        let desk = desk_with(fixture);
        let (fit, mut pointers): (Value, _) =
            (serde_json::from_str(&desk.read("fit.json")).unwrap(), Vec::new());
        for part in ["draws", "predictor"] {
            places(&fit[part], format!("/{part}"), &mut pointers);
        }
        for pointer in pointers {
            let mut damaged = fit.clone();
            match damaged.pointer_mut(&pointer).unwrap() {
                Value::Array(items) => drop(items.pop()),
                Value::String(text) => text.push('?'),
                other => *other = 0.into(),
            }
            desk.write("damaged.json", damaged.to_string());
            let output = desk.command("predict damaged.json new").output().unwrap();
            let message = String::from_utf8_lossy(&output.stderr);
            let is_clean =
                matches!(output.status.code(), Some(0..=2)) && !message.contains("panicked");
            assert!(is_clean, "{fixture}{pointer}: {message}");
        }
    }
}

/// Each checkpoint was left by a kill in mid-fit. Version 1's were made under other default priors.
#[test]
fn a_checkpoint_of_each_version_is_resumed_under_its_own_priors() {
    let desk = Desk::with_faults();
    let regression = "regress y~year*g year-by-group.csv --batch-size 1";
    for (file, line, prior) in [
        ("v1/regress.bin", regression, "once the columns are centred and of sd 1"),
        ("v2/regress.bin", regression, "uncorrelated"),
        (
            "v1/mixture.bin",
            "mixture far-clusters.csv -k 2 --method advi --batch-size 10",
            "normal(0, 2.5)",
        ),
        ("v1/factor.bin", "factor rank-two.csv -k 2 --batch-size 1", "increasing"),
    ] {
        std::fs::create_dir_all(desk.path("fit")).unwrap();
        std::fs::copy(
            in_crate(&format!("fixtures/checkpoints/{file}")),
            desk.path("fit/checkpoint.bin"),
        )
        .unwrap();
        let fit = desk.json(&format!("{line} --out fit --resume"));
        assert!(fit["priors"].to_string().contains(prior), "{file}: {}", fit["priors"]);
        assert_eq!(fit["warnings"].to_string().contains("earlier release"), file.starts_with("v1"));
        assert_eq!(fit["verdict"], "unchecked", "{file}");
    }
}
