use super::*;

fn example() -> Fit {
    let variables = vec![
        Variable::new("tau", vec![], vec![1.0, 2.0, 3.0 + 1e-12]),
        Variable::new("w", vec![2, 2], (0..12).map(f64::from).collect()),
        Variable::new("beta", vec![1], vec![1500.0, -300.0, f64::INFINITY])
            .with_labels(vec!["(Intercept)".into()]),
    ];
    Fit::builder("by hand", Draws::new(3, variables).unwrap(), f64::NEG_INFINITY)
        .verdict(Verdict::NotConverged)
        .reasons(["stopped early".to_owned()])
        .diagnostics(Diagnostics {
            k_hat: Some(f64::INFINITY),
            r_hat: Some(1.5),
            ..Default::default()
        })
        .elbo_trace(vec![-9.5, -3.25])
        .heldout_log_predictive(-0.5)
        .iterations(3)
        .seconds(0.25)
        .build()
}

#[test]
fn elements_are_found_by_name() {
    let fit = example();
    assert_eq!(fit.draws().column("w[2,1]").unwrap(), [2.0, 6.0, 10.0]);
    assert_eq!(fit.summary("(Intercept)").unwrap().median, 1500.0);
    assert!(fit.summary("w").unwrap_err().to_string().contains("`w[1,1]`"));
    assert!(fit.summary("w[0,0]").unwrap_err().to_string().contains("tau, w[1,1]"));
}

#[test]
fn json_round_trips_exactly() {
    let json = serde_json::to_string(&example()).unwrap();
    assert_eq!(serde_json::from_str::<Fit>(&json).unwrap(), example());
    let value: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_eq!(value["verdict"], "not-converged");
    assert_eq!(value["parameters"][0]["q50"], 2.0);
}

const VERSION_1: &str = include_str!("../../fixtures/fit-v1.json");

#[test]
fn format_version_1_opens_whole() {
    assert_eq!(serde_json::from_str::<Fit>(VERSION_1).unwrap(), example());
}

#[test]
fn damaged_or_newer_files_are_refused() {
    for (from, to, message) in [
        ("\"format_version\": 1", "\"format_version\": 99", "upgrade elbo"),
        ("\"count\": 3", "\"count\": 4", "`tau` are malformed"),
        ("\"shape\": [2, 2]", "\"shape\": [9223372036854775808, 2]", "`w` are malformed"),
    ] {
        let error = serde_json::from_str::<Fit>(&VERSION_1.replace(from, to)).unwrap_err();
        assert!(error.to_string().contains(message), "{error}");
    }
}

#[test]
fn table_aligns_and_shortens() {
    let variables = vec![
        Variable::new("a\nb", vec![], vec![0.001, 0.003]),
        Variable::new("z", vec![30], (0..60).map(|i| f64::from(i) * 100.0).collect()),
    ];
    let draws = Draws::new(2, variables).unwrap();
    let table = draws.to_string();
    let lines: Vec<_> = table.lines().collect();
    assert_eq!(lines[0], "          mean        sd      2.5%       50%     97.5%");
    assert_eq!(lines[1], "a\u{fffd}b   0.002000  0.001414  0.001050  0.002000  0.002950");
    assert_eq!(lines[2], "z[1]      1500      2121        75      1500      2925");
    assert_eq!(lines[7], "  ... 25 more");
    assert_eq!(format!("{draws:#}").lines().count(), 32);
}
