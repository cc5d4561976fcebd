use super::*;
use crate::common::*;

const SERIES: [f64; 6] = [0.2, 2.9, f64::NAN, 1.4, -0.3, 3.3];
const STEPS: [[f64; 3]; 3] = [[0.7, 0.3, 0.0], [0.2, 0.5, 0.3], [0.1, 0.3, 0.6]];
const FIRST: [f64; 3] = [0.5, 0.2, 0.3];

fn chain(is_varying: bool) -> Model<'static> {
    Model::new(move |m| {
        let gap = m.sample("gap", Normal::new(1.5, 1e-3));
        let steps = if is_varying { Data::from([STEPS; 5]) } else { STEPS.into() };
        m.markov_chain("state", 6, FIRST, steps, |k| {
            m.observe_present("y", Normal::new(gap.clone() * k as f64, 1.0), SERIES)
        });
    })
}

/// Every path, with its joint density.
fn paths(gap: f64) -> impl Iterator<Item = ([usize; 6], f64)> {
    (0..729_usize).map(move |code| {
        let path: [usize; 6] = std::array::from_fn(|time| code / 3_usize.pow(time as u32) % 3);
        let seen = path.iter().zip(SERIES).filter(|pair| !pair.1.is_nan());
        let emitted: f64 = seen.map(|(&k, y)| normal_log_density(y, gap * k as f64, 1.0)).sum();
        (
            path,
            FIRST[path[0]]
                * path.windows(2).map(|pair| STEPS[pair[0]][pair[1]]).product::<f64>()
                * emitted.exp(),
        )
    })
}

#[test]
fn a_chain_sums_over_every_path_in_each_form() {
    let exact = |gap: f64| {
        paths(gap).map(|path| path.1).sum::<f64>().ln() + normal_log_density(gap, 1.5, 1e-3)
    };
    for (is_varying, is_traced) in [(false, true), (false, false), (true, true), (true, false)] {
        let density = chain(is_varying).with_tracing(is_traced).log_joint().unwrap();
        assert_eq!(density.tracing().is_ok(), is_traced, "{:?}", density.tracing());
        let (value, slope) = density.values_and_gradients(&[1.5]).unwrap();
        assert_all_close(
            &[value[0], slope[0]],
            &[exact(1.5), (exact(1.5 + 1e-6) - exact(1.5 - 1e-6)) / 2e-6],
            1e-6,
            "chain",
        );
    }
    let (fit, total) = (chain(false).fit().unwrap(), paths(1.5).map(|path| path.1).sum::<f64>());
    for (time, row) in reopened(&fit).probabilities("state").unwrap().rows().enumerate() {
        let exact = [0, 1, 2].map(|k| {
            paths(1.5).filter(|path| path.0[time] == k).map(|path| path.1 / total).sum::<f64>()
        });
        assert_all_close(row, &exact, 1e-3, "probabilities");
    }
    assert_near(chain(false).log_predictive(&fit).unwrap().mean() * 6.0, total.ln(), 1e-3);
    let simulated = chain(false).prior_predictive(20_000, 1).unwrap();
    let second: f64 =
        (0..3).map(|from| FIRST[from] * (STEPS[from][1] + 2.0 * STEPS[from][2])).sum();
    assert_near(simulated.summary("state[2]").unwrap().mean, second, 0.02);
    assert_near(simulated.summary("y[2]").unwrap().mean, 1.5 * second, 0.04);
}

#[test]
fn a_chains_gradient_in_its_chances_matches_differences() {
    let density = Model::new(|m| {
        let (first, steps) =
            (m.sample("first", Flat::simplex(2)), m.sample_n("steps", 2, Flat::simplex(2)));
        m.markov_chain("state", 3, first, steps, |k| {
            m.observe("y", Poisson::new(1.0 + 4.0 * k as f64), [0, 6, 2])
        });
    });
    let (density, point) = (density.with_tracing(false).log_joint().unwrap(), [0.3, -0.8, 1.1]);
    let moved = |at: usize, step: f64| {
        density
            .values(&std::array::from_fn::<_, 3, _>(|j| point[j] + step * f64::from(j == at)))
            .unwrap()[0]
    };
    let numerical = [0, 1, 2].map(|at| (moved(at, 1e-6) - moved(at, -1e-6)) / 2e-6);
    assert_all_close(
        &density.values_and_gradients(&point).unwrap().1,
        &numerical,
        1e-7,
        "gradient",
    );
}

/// Zero-inflated counts, whose rate is doubled or not.
fn nested(y: &[f64]) -> Model<'_> {
    Model::new(move |m| {
        let rate = m.sample("rate", Normal::new(2.0, 1e-3).truncated(0.0, f64::INFINITY));
        m.rows(y.len(), |rows| {
            m.discrete("present", rows.len(), Bernoulli::new(0.6), |present| {
                m.discrete("doubled", rows.len(), Categorical::new([0.7, 0.3]), |doubled| {
                    m.observe(
                        "y",
                        Poisson::new(rate.clone() * (present * (1 + doubled)) as f64),
                        rows.pick(y),
                    );
                });
            });
        });
    })
}

#[test]
fn nested_sites_in_rows_have_their_exact_probabilities_scores_and_draws() {
    let y = [0.0, 3.0, 0.0, 7.0];
    let mass =
        |y: f64, rate: f64| (y * f64::ln(rate) - rate - vi_stats::special::ln_gamma(y + 1.0)).exp();
    let parts = |y: f64| [0.4 * f64::from(y == 0.0), 0.42 * mass(y, 2.0), 0.18 * mass(y, 4.0)];
    for fit in [
        nested(&y).fit().unwrap(),
        nested(&y).fit_with(Advi::new(MeanField).batch_size(2)).unwrap(),
    ] {
        let [present, doubled] = ["present", "doubled"]
            .map(|name| Vec::from_iter(fit.probabilities(name).unwrap().rows()));
        let scores = nested(&y).log_predictive(&fit).unwrap();
        for (row, [absent, single, double]) in y.map(parts).into_iter().enumerate() {
            let total = absent + single + double;
            let found = [present[row][0], doubled[row][1], scores.pointwise("y").unwrap()[row]];
            assert_all_close(
                &found,
                &[absent / total, (0.3 * absent + double) / total, total.ln()],
                2e-3,
                "row",
            );
        }
        assert_near(
            nested(&y).posterior_predictive(&fit, 0).unwrap().summary("y[1]").unwrap().mean,
            0.6 * 2.6,
            0.1,
        );
    }
}

#[test]
fn a_misused_discrete_site_is_named() {
    let with = |body: fn(&Context)| {
        Model::new(move |m| (m.sample("x", Normal::new(0.0, 1.0)), body(m)).1).fit()
    };
    let coin = || Bernoulli::new(0.5);
    assert_names(with(|m| m.discrete("k", 2, Poisson::new(1.0), |_| {})), "k", "truncated");
    assert_names(
        with(|m| m.discrete("k", 2, Categorical::new([0.5, 0.6]), |_| {})),
        "k",
        "sum to 1",
    );
    assert_names(
        with(|m| m.markov_chain("k", 2, [0.5, 0.5], [[0.5, 0.6], [1.0, 0.0]], |_| {})),
        "k",
        "transitions",
    );
    assert_names(with(|m| m.markov_chain("k", 2, [0.5, 0.5], STEPS, |_| {})), "k", "k × k");
    let inside = |body: fn(&Context)| {
        Model::new(move |m| {
            (m.sample("x", Normal::new(0.0, 1.0)), m.discrete("k", 2, coin(), |_| body(m))).1
        })
        .fit()
    };
    assert_names(
        inside(|m| drop(m.sample("late", Normal::new(0.0, 1.0)))),
        "late",
        "declare it before",
    );
    assert_names(inside(|m| m.observe("y", Normal::new(0.0, 1.0), [0.0; 3])), "y", "one for each");
    assert_names(inside(|m| m.observe("y", Normal::new(0.0, 1.0), [0.0, f64::NAN])), "y", "NaN");
    assert_names(inside(|m| m.observe("y", Poisson::new(1.0), [0.0, -1.0])), "k", "index 1");
}

#[test]
#[ignore = "needs ELBO_DATA"]
fn the_mixture_and_the_hidden_markov_model_match_their_references() {
    for case in vi_bench::posteriors::with_discrete_sites().unwrap() {
        let (fit, score) = case.run(&Auto::new()).unwrap();
        assert!(
            score.matches() && fit.verdict() == Verdict::Reliable && fit.notes().is_empty(),
            "{fit}"
        );
    }
}
