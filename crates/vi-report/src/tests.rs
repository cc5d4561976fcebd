//! Whole pages, from awkward input.

use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::{Value, json};
use vi_stats::{Draws, Fit, Variable, Verdict};

use crate::{Check, Picture, Report};

fn fit(count: usize, variables: Vec<Variable>) -> Fit {
    Fit::builder("test", Draws::new(count, variables).unwrap(), -1.0).build()
}

fn ramp(length: usize) -> Vec<f64> {
    (0..length).map(|at| at as f64).collect()
}

/// A picture of each kind, with `name` for all its text.
fn pictures(name: &str, x: &[f64], y: &[f64], lists: &[Vec<f64>]) -> Vec<Picture> {
    let points: Vec<[f64; 2]> = x.iter().zip(y).map(|(&x, &y)| [x, y]).collect();
    let labels: Vec<usize> = y.iter().map(|&label| label as usize).collect();
    let named = |list: &Vec<f64>| list.iter().map(|&weight| (name.to_owned(), weight)).collect();
    let columns = vec![name.to_owned(); x.len()];
    vec![
        Picture::clusters([name; 2], &points, &labels, x, &points),
        Picture::density(name, x, y, lists),
        Picture::factors(&columns, lists, None),
        Picture::factors(&columns, &[x.to_vec()], Some([x.len(), 1])),
        Picture::topics(x, &lists.iter().map(named).collect::<Vec<_>>()),
        Picture::fitted(name, x, y),
        Picture::fitted(name, x, &[0.0, 1.0, 1.0]),
    ]
}

fn assert_no_stray_numbers(page: &str) {
    let body = page.split_once("<body>").unwrap().1;
    // Base64 can spell anything.
    for piece in body.split('"').filter(|piece| !piece.starts_with("data:image/png")) {
        assert!(!piece.contains("NaN") && !piece.contains("inf"), "{piece}");
    }
}

#[test]
fn the_verdict_comes_first_with_its_reasons() {
    let builder = fit(1, vec![]).into_builder().verdict(Verdict::Unreliable);
    let page = Report::new(&builder.reasons(["another mode".into()]).build()).html();
    let first_section = page.split("<section").nth(1).unwrap();
    assert!(first_section.contains("unreliable") && first_section.contains("another mode"));
    assert!(page.contains("default-src 'none'"));
}

#[test]
fn names_stay_text_everywhere() {
    let name = "\"><b id=x>&lt;</svg>";
    let labels = vec![format!("{name}[{name}]"); 2];
    let variables = vec![
        Variable::new(format!("sd({name})"), vec![], ramp(30)),
        Variable::new(name, vec![2], ramp(60)).with_labels(labels),
    ];
    let fit = fit(30, variables).into_builder().method(name).reasons([name.into()]).build();
    let (x, lists) = ([0.25, 0.5], [ramp(2)]);
    let report = Report::new(&fit).title(name).fact(name, name).warning(name);
    let report = report.check(&Check::new(name, &x, &lists));
    let page = pictures(name, &x, &[0.0, 3.0], &lists).iter().fold(report, Report::picture).html();
    let escaped = "&quot;&gt;&lt;b id=x&gt;&amp;lt;&lt;/svg&gt;";
    assert!(page.matches(escaped).count() > 25);
    assert!(!page.replace(escaped, "").contains("id=x"));
}

#[test]
fn group_effects_are_folded_and_coefficients_are_not() {
    let labelled = |name: &str, labels: [&str; 2]| {
        Variable::new(name, vec![2], ramp(4)).with_labels(labels.map(String::from).to_vec())
    };
    let variables = vec![
        labelled("coefficients", ["(Intercept)", "age"]),
        Variable::new("sd(Subject)", vec![], ramp(2)),
        labelled("effects", ["Subject[M01]", "Subject[M02]"]),
    ];
    let page = Report::new(&fit(2, variables)).html();
    let (open, folded) = page.split_once("<details>").unwrap();
    assert!(open.contains("(Intercept)") && open.contains("sd(Subject)") && !open.contains("M01"));
    assert!(folded.contains("Subject[M01]"));
}

#[test]
fn a_huge_fit_makes_a_small_page_that_says_what_is_missing() {
    let labels = (0..5000).map(|column| format!("x{column}")).collect();
    let mut variables = vec![
        Variable::new("z", vec![1000, 100], ramp(200_000)),
        Variable::new("coefficients", vec![5000], ramp(10_000)).with_labels(labels),
        Variable::new("sigma", vec![], ramp(2)),
    ];
    variables.extend((0..20).map(|at| Variable::new(format!("w{at}"), vec![500], ramp(1000))));
    let fit = fit(2, variables).into_builder().elbo_trace(ramp(100_000)).build();
    let page = Report::new(&fit).html();
    assert!(page.len() < 250_000, "{} bytes", page.len());
    for note in ["100 of 100,000 terms", "100 of 4,950 terms", "4,500 more terms", ">sigma<"] {
        assert!(page.contains(note), "{note}");
    }
}

fn awkward_lists() -> impl Strategy<Value = Vec<f64>> {
    let edges = [0.0, 1.0, 1e300, -1e300, 1e-300, 5e-324, 9e14, f64::MAX, f64::INFINITY, f64::NAN];
    let edge = proptest::sample::select(edges.to_vec());
    let value = prop_oneof![edge.clone(), any::<u64>().prop_map(f64::from_bits), -3.0..3.0];
    prop_oneof![
        vec(value.clone(), 0..40),
        vec(edge, 0..4),
        vec(0.0..1.0, 0..40),
        vec((0..9).prop_map(f64::from), 0..40),
        (value, 0..40_usize).prop_map(|(value, length)| vec![value; length]),
    ]
}

/// Replaces the numbers and shortens the lists that `dice` picks.
fn damage(value: &mut Value, dice: &mut impl Iterator<Item = u8>) {
    let throw = usize::from(dice.next().unwrap_or(u8::MAX));
    match value {
        Value::Number(number) if throw < 40 && number.is_u64() => {
            *value = json!([0, u64::from(u32::MAX), u64::MAX][throw % 3]);
        }
        Value::Number(_) if throw < 40 => {
            *value = json!([0.0, -1.0, f64::MAX, f64::MIN, 5e-324][throw % 5]);
        }
        Value::Array(items) => {
            items.truncate(if throw < 10 { throw } else { usize::MAX });
            items.iter_mut().for_each(|item| damage(item, dice));
        }
        Value::Object(fields) => fields.values_mut().for_each(|field| damage(field, dice)),
        _ => {}
    }
}

proptest! {
    #[test]
    fn any_fit_is_drawn(values in awkward_lists(), trace in awkward_lists()) {
        let variables = vec![
            Variable::new("sd(g)", vec![], values.clone()),
            Variable::new("g", vec![1], values.clone()),
            Variable::new("empty", vec![0], vec![]),
        ];
        let fit = if values.is_empty() { fit(1, vec![]) } else { fit(values.len(), variables) };
        assert_no_stray_numbers(&Report::new(&fit.into_builder().elbo_trace(trace).build()).html());
    }

    #[test]
    fn any_check_or_picture_is_saved_whole_and_drawn_even_if_damaged(
        x in awkward_lists(),
        y in awkward_lists(),
        lists in vec(awkward_lists(), 0..4),
        dice in vec(any::<u8>(), 1..60),
    ) {
        let fit = fit(1, vec![]);
        let mut dice = dice.into_iter().cycle();

        let check = Check::new("y", &x, &lists);
        let mut saved = json!(check);
        assert_eq!(serde_json::from_str::<Check>(&saved.to_string()).unwrap(), check);
        damage(&mut saved, &mut dice);
        let checks = serde_json::from_value(saved).into_iter().chain([check]);
        let mut report = checks.fold(Report::new(&fit), |report, check| report.check(&check));

        for picture in pictures("y", &x, &y, &lists) {
            let mut saved = json!(picture);
            assert_eq!(serde_json::from_str::<Picture>(&saved.to_string()).unwrap(), picture);
            damage(&mut saved, &mut dice);
            for picture in serde_json::from_value(saved).into_iter().chain([picture]) {
                report = report.picture(&picture);
            }
        }
        assert_no_stray_numbers(&report.html());
    }
}
