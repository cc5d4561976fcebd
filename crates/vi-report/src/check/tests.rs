use serde_json::{Value, json};

use super::*;

fn saved(observed: &[f64], replicated: &[Vec<f64>]) -> Value {
    serde_json::to_value(Check::new("y", observed, replicated)).unwrap()
}

fn statistics(check: &Value) -> Vec<&str> {
    let statistics = check["statistics"].as_array().unwrap();
    statistics.iter().map(|statistic| statistic["name"].as_str().unwrap()).collect()
}

/// Saved fits hold this form, so it must keep opening.
#[test]
fn the_saved_form_is_stable() {
    let replicated = [vec![0.0, 1.0, 1.0, 1.0], vec![0.0, 0.0, 0.0, 1.0], vec![1.0; 4]];
    let expected = json!({
        "name": "y",
        "replicates": 3,
        "histogram": {
            "bins": {"start": -0.5, "width": 1.0, "whole": true},
            "observed": [0.25, 0.75],
            "replicated": [[0.0125, 0.25, 0.725], [0.275, 0.75, 0.9875]],
            "outside": 0,
        },
        "statistics": [{
            "name": "share of ones",
            "observed": 0.75,
            "replicated": [0.275, 0.75, 0.9875],
            "tail_probability": 0.5,
        }],
    });
    assert_eq!(saved(&[1.0, 0.0, 1.0, 1.0], &replicated), expected);
}

#[test]
fn statistics_suit_the_data() {
    let counts = [0.0, 2.0, 5.0];
    let of_counts = saved(&counts, &[vec![1.0, 1.0, 3.0]]);
    assert_eq!(statistics(&of_counts), ["mean", "sd", "share of zeros", "maximum"]);
    let of_measurements = saved(&counts, &[vec![-0.3, 1.5, 3.0]]);
    assert_eq!(statistics(&of_measurements), ["mean", "sd", "minimum", "maximum"]);
    assert!(statistics(&saved(&counts, &[])).is_empty());
}

#[test]
fn only_a_misfit_is_pointed_out() {
    let replicated: Vec<Vec<f64>> =
        (0..100).map(|set| vec![f64::from(set % 3), 2.0, f64::from(3 + set % 4)]).collect();
    let page = |observed: &[f64]| Check::new("y", observed, &replicated).draw().into_string();
    assert!(!page(&[1.0, 2.0, 4.0]).contains("<mark>"));
    assert!(page(&[1.0, 2.0, 40.0]).contains("maximum <mark>simulations too low"));
}

#[test]
fn a_large_check_is_small_and_counts_its_outliers() {
    let values: Vec<f64> = (0..50_000).map(|row| f64::from(row).sin()).chain([1e6]).collect();
    let check = saved(&values, &vec![values.clone(); 5]);
    assert_eq!(check["histogram"]["outside"], 1);
    assert!(check.to_string().len() < 3000);
}
