use serde_json::{Value, json};

use super::*;

fn saved(picture: &Picture) -> Value {
    serde_json::to_value(picture).unwrap()
}

/// Saved fits hold these forms, so they must keep opening.
#[test]
fn the_saved_forms_are_stable() {
    let columns = ["a", "b"].map(String::from);
    let cases = [
        (
            Picture::clusters(["x", "y"], &[[1.0, 2.0]], &[1], &[0.0, 1.0], &[[0.0; 2], [1.5; 2]]),
            json!({
                "kind": "clusters", "axes": ["x", "y"], "rows": 1, "components": 2, "others": [],
                "clusters": [
                    {"number": 2, "weight": 1.0, "centre": [1.5, 1.5], "points": [[1.0, 2.0]]},
                ],
            }),
        ),
        (
            Picture::density("x", &[0.0, 1.0], &[0.0, 1.0], &[vec![0.25, 0.75]]),
            json!({
                "kind": "density", "axis": "x", "observed": [0.5, 0.5], "grid": [0.0, 1.0],
                "bins": {"start": -0.5, "width": 1.0, "whole": true},
                "total": [0.25, 0.75], "components": 1,
                "curves": [{"number": 1, "density": [0.25, 0.75]}],
            }),
        ),
        (
            Picture::factors(&columns, &[vec![0.0, 2.0]], Some([2, 1])),
            json!({"kind": "images", "width": 2, "height": 1, "factors": 1, "pixels": ["AP8="]}),
        ),
        (
            // The image is of the wrong size.
            Picture::factors(&columns, &[vec![1.0, -2.0]], Some([2, 2])),
            json!({"kind": "factors", "total": 1, "lists": [
                {"number": 1, "share": null, "entries": [["b", -2.0], ["a", 1.0]]},
            ]}),
        ),
        (
            Picture::topics(&[0.25, 0.75], &[vec![], vec![("oil".into(), 0.5)]]),
            json!({"kind": "topics", "total": 2, "lists": [
                {"number": 2, "share": 0.75, "entries": [["oil", 0.5]]},
                {"number": 1, "share": 0.25, "entries": []},
            ]}),
        ),
        (
            Picture::fitted("y", &[0.5], &[2.0]),
            json!({"kind": "scatter", "response": "y", "rows": 1, "points": [[0.5, 2.0]]}),
        ),
        (
            Picture::fitted("y", &[0.5], &[1.0]),
            json!({"kind": "calibration", "response": "y", "groups": [
                {"rows": 1, "predicted": 0.5, "observed": 1.0},
            ]}),
        ),
    ];
    for (picture, expected) in cases {
        assert_eq!(saved(&picture), expected);
    }
}

#[test]
fn a_kind_from_a_later_release_opens() {
    let picture: Picture = serde_json::from_value(json!({"kind": "map", "roads": []})).unwrap();
    assert!(picture.draw().into_string().contains("Upgrade elbo"));
}

#[test]
fn many_rows_are_thinned_and_the_page_says_so() {
    let points: Vec<[f64; 2]> = (0..200_000).map(f64::from).map(|t| [t.sin(), t.cos()]).collect();
    let picture = Picture::clusters(["x", "y"], &points, &[0; 200_000], &[1.0], &[[0.0; 2]]);
    assert!(saved(&picture).to_string().len() < 40_000);
    assert!(picture.draw().into_string().contains("2,000 of 200,000 rows"));
}
