//! A regression's default priors never outvote its data.

use vi_stats::special::{ln_phi, sigmoid};
use vi_stats::{Rng, dense};

use crate::harness::*;

const METHODS: [&str; 4] =
    ["", " --method cavi", " --method advi", " --method advi --batch-size 40"];

/// The right values are those of least squares.
#[test]
fn an_interaction_and_a_power_of_a_year_are_found_by_every_method() {
    let desk = Desk::with_faults();
    for method in METHODS {
        let fit = desk.json(&format!("regress y~year*g year-by-group.csv{method}"));
        assert_near(figure(&fit, "year:gb", "mean"), 0.444, 0.005);
        assert_near(figure(&fit, "year:gb", "sd"), 0.047, 0.003);
        let fit = desk.json(&format!("regress y~year+I(year^2) parabola.csv{method}"));
        assert_near(figure(&fit, "I(year^2)", "mean"), 0.1, 0.0003);
        assert_near(figure(&fit, "I(year^2)", "sd"), 0.0015, 0.00015);
        assert_near(figure(&fit, "sigma", "q50"), 0.31, 0.015);
        assert_eq!(fit["warnings"], serde_json::json!([]));
    }
}

#[test]
fn the_output_states_them_in_the_units_of_the_response() {
    // The mean of y is 3.67, and 2.5 times its sd is 8.21.
    let priors =
        Desk::with_faults().json("regress y~year+I(year^2) parabola.csv")["priors"].clone();
    let expected = [
        "coefficients ~ normal(0, 8.21), once the columns are centred, uncorrelated (QR) and of sd 1",
        "intercept at the columns' means ~ normal(3.67, 8.21)",
        "sigma ~ half-normal(8.21)",
    ];
    assert_eq!(priors, serde_json::json!(expected));
}

#[derive(Clone, Copy)]
struct Row {
    x: f64,
    z: f64,
    offset: f64,
    kind: usize,
    site: usize,
}

const SITES: usize = 6;
type Term = (&'static str, fn(&Row) -> Vec<f64>);

fn indicators(level: usize, levels: usize, value: f64) -> Vec<f64> {
    (1..levels).map(|other| if other == level { value } else { 0.0 }).collect()
}

/// Each with its columns. A group stands for a free effect of each level, which plenty of rows make
/// the same thing.
const OPTIONAL: [Term; 7] = [
    ("+x:kind", |row| indicators(row.kind, 3, row.x)),
    ("+z:kind", |row| indicators(row.kind, 3, row.z)),
    ("+x:z", |row| vec![row.x * row.z]),
    ("+I(x^2)", |row| vec![row.x * row.x]),
    ("+I(z^2)", |row| vec![row.z * row.z]),
    ("+offset(offset)", |_| Vec::new()),
    ("+(1|site)", |row| indicators(row.site, SITES, 1.0)),
];

/// The mean, its slope in the predictor, and the variance.
fn moments(family: &str, predictor: f64) -> [f64; 3] {
    let normal = |x: f64| ln_phi(x).0.exp();
    let (p, q) = (sigmoid(predictor), sigmoid(-predictor));
    match family {
        "gaussian" => [predictor, 1.0, 1.0],
        "poisson" => [predictor.exp(); 3],
        "probit" => {
            let p = normal(predictor);
            [p, p * ln_phi(predictor).1, p * normal(-predictor)]
        }
        _ => [p, p * q, p * q],
    }
}

fn draw(family: &str, predictor: f64, rng: &mut Rng) -> f64 {
    let mean = moments(family, predictor)[0];
    match family {
        "gaussian" => mean + rng.normal(),
        "poisson" => {
            let mut time = 0.0;
            let arrivals = (0..).take_while(|_| {
                time -= rng.uniform().ln();
                time < mean
            });
            arrivals.count() as f64
        }
        _ => f64::from(rng.uniform() < mean),
    }
}

/// By Fisher scoring: the fitted mean of each of the first `count` rows, and its standard error.
fn maximum_likelihood(
    family: &str,
    rows: &[(Vec<f64>, f64, f64)],
    count: usize,
) -> Vec<(f64, f64)> {
    let order = rows[0].0.len();
    let (mut beta, mut lower) = (vec![0.0; order], Vec::new());
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    for step in 0..40 {
        let (mut score, mut information) = (vec![0.0; order], vec![0.0; order * order]);
        for (x, offset, y) in rows {
            let [mean, slope, variance] = moments(family, offset + dot(x, &beta));
            let weight = slope / variance.max(1e-300);
            for i in 0..order {
                score[i] += x[i] * weight * (y - mean);
                (0..order).for_each(|j| information[i * order + j] += x[i] * x[j] * weight * slope);
            }
        }
        lower = dense::cholesky(&information, order).unwrap();
        let length = if step < 10 { 0.3 } else { 1.0 };
        beta.iter_mut()
            .zip(dense::solve_factored(&lower, score))
            .for_each(|(b, way)| *b += length * way);
    }
    let fitted = |(x, offset, _): &(Vec<f64>, f64, f64)| {
        let [mean, slope, _] = moments(family, offset + dot(x, &beta));
        (mean, slope * dot(x, &dense::solve_factored(&lower, x.clone())).sqrt())
    };
    rows[..count].iter().map(fitted).collect()
}

/// Random formulas in each family, fitted as they were simulated and again with every column in
/// other units, about another origin or with another baseline.
#[test]
fn no_origin_unit_or_baseline_changes_a_prediction() {
    const NEW: usize = 12;
    let (desk, mut rng) = (Desk::new(), Rng::new(12));
    for (case, family) in
        ["gaussian", "bernoulli", "probit", "poisson"].repeat(4).iter().enumerate()
    {
        let terms = Vec::from_iter(OPTIONAL.iter().filter(|_| rng.uniform() < 0.55));
        let formula = format!("y~x+z+kind{}", String::from_iter(terms.iter().map(|term| term.0)));
        let [has_offset, has_groups] = ["offset", "site"].map(|name| formula.contains(name));
        let row = |at: usize| {
            let [x, z, offset] = [(); 3].map(|()| 3.0 * (rng.uniform() - 0.5));
            Row { x, z: 0.5 * (x + z), offset: 0.3 * offset, kind: at % 3, site: at / 3 % SITES }
        };
        let rows = Vec::from_iter((0..2400).map(row));
        let columns = |row: &Row| {
            let main = [1.0, row.x, row.z].into_iter().chain(indicators(row.kind, 3, 1.0));
            Vec::from_iter(main.chain(terms.iter().flat_map(|term| term.1(row))))
        };
        let mut truth =
            Vec::from_iter(rng.normals(columns(&rows[0]).len()).iter().map(|z| 0.2 * z));
        if has_groups {
            truth.iter_mut().rev().zip([-1.0, -0.6, 0.5, 0.8, 1.1]).for_each(|(to, far)| *to = far);
        }
        let observed = |row: &Row| {
            let (x, offset) = (columns(row), f64::from(has_offset) * row.offset);
            let y = draw(family, offset + vi_stats::simd::dot(&x, &truth), &mut rng);
            (x, offset, y)
        };
        let observed = Vec::from_iter(rows.iter().map(observed));
        let expected = maximum_likelihood(family, &observed, NEW);

        let mut sized = || 10f64.powf(8.0 * rng.uniform() - 4.0).copysign(rng.normal());
        let moved = ([sized(), sized()], [2000.0, -3e4, 900.0], ["c", "a", "b"]);
        let method = match (case / 4, *family, has_groups) {
            (1, "poisson", _) => " --method gva",
            (1, "gaussian", _) | (1, _, false) => " --method cavi",
            (2, ..) => " --guide full-rank",
            _ => "",
        };
        let predicted =
            [([1.0; 2], [0.0; 3], ["a", "b", "c"]), moved].map(|(units, origins, kinds)| {
                let line = |(row, (.., y)): (&Row, &(_, _, f64))| {
                    let (x, z) = (units[0] * (row.x + origins[0]), units[1] * (row.z + origins[1]));
                    format!(
                        "{y},{x},{z},{},{},s{}\n",
                        row.offset + origins[2],
                        kinds[row.kind],
                        row.site
                    )
                };
                let lines = Vec::from_iter(rows.iter().zip(&observed).map(line));
                for (file, lines) in [("rows.csv", &lines[..]), ("new.csv", &lines[..NEW])] {
                    desk.write(file, "y,x,z,offset,kind,site\n".to_owned() + &lines.concat());
                }
                let line =
                    format!("regress {formula} rows.csv --family {family}{method} --out fit");
                let fit = desk.json(&line);
                assert_eq!(
                    fit["verdict"],
                    if method.is_empty() { "reliable" } else { "unchecked" },
                    "{line}"
                );
                assert_eq!(fit["warnings"], serde_json::json!([]), "{line}");
                desk.predict("fit new.csv").1
            });
        for ((plain, moved), (mean, error)) in predicted[0].iter().zip(&predicted[1]).zip(expected)
        {
            let [change, bias] = [moved[0] - plain[0], moved[0] - mean].map(|x| x.abs() / error);
            // Groups shrink a level a little towards the others.
            let allowed = if has_groups { 0.5 } else { 0.25 };
            assert!(
                change < 0.12 && bias < allowed,
                "{family} {formula}{method}: {change}, {bias}"
            );
        }
    }
}

/// A few far values make a column's sd huge, and so a slope of 1 is dozens of units on that scale.
#[test]
fn a_steep_slope_on_a_links_scale_is_not_shrunk() {
    let (desk, mut rng) = (Desk::new(), Rng::new(3));
    for (family, slope, method) in [
        ("bernoulli", 1.0, ""),
        ("bernoulli", 1.0, " --method advi"),
        ("probit", 0.5, ""),
        ("poisson", -0.5, ""),
        ("poisson", -0.5, " --method gva"),
    ] {
        let row = |at: usize| {
            let x = if at < 2 { at as f64 } else { (2.0 * rng.normal()).exp() };
            (vec![1.0, x], 0.0, draw(family, slope * (x - 1.0), &mut rng))
        };
        let rows = Vec::from_iter((0..2000).map(row));
        let lines = rows.iter().map(|(x, _, y)| format!("{y},{}\n", x[1]));
        desk.write("rows.csv", "y,x\n".to_owned() + &String::from_iter(lines));
        desk.write("new.csv", "x\n0\n1\n");
        desk.run(&format!("regress y~x rows.csv --family {family}{method} --out fit"));
        let predicted = desk.predict("fit new.csv").1;
        for (found, (mean, error)) in predicted.iter().zip(maximum_likelihood(family, &rows, 2)) {
            assert_near(found[0], mean, 0.25 * error);
        }
    }
}

/// The effects of `near` are ±1 exactly, beside those of `far`, which are a million times as large.
#[test]
fn a_groups_sd_takes_no_floor_from_another_groups() {
    let (desk, mut rng) = (Desk::new(), Rng::new(0));
    let row = |at: usize| {
        let (far, near) = (at % 10, at / 10 % 20);
        let y = 1e6 * (far as f64).sin() + [-1.0, 1.0][near % 2] + 0.5 * rng.normal();
        format!("{y},f{far},n{near}\n")
    };
    desk.write("rows.csv", "y,far,near\n".to_owned() + &String::from_iter((0..1000).map(row)));
    for method in &METHODS[..2] {
        let fit = desk.json(&format!("regress y~(1|far)+(1|near) rows.csv{method}"));
        assert_near(figure(&fit, "sd(near)", "q50"), 1.05, 0.1);
        assert_near(figure(&fit, "sigma", "q50"), 0.5, 0.03);
    }
}
