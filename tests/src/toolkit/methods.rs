use vi_core::stepwise::{BatchAndMatch, ExpectationPropagation, NaturalGradient, Stein, Steps};
use vi_core::{LaplaceApproximation, Method, Rng};

use super::*;
use crate::common::*;

#[test]
fn each_method_finds_a_correlated_gaussian_in_raw_units() {
    let methods: [(&dyn Method, f64); 4] = [
        (&Steps::new(NaturalGradient::full_rank()), 1.0),
        (&Steps::new(NaturalGradient::mean_field()), 0.19_f64.sqrt()),
        (&Steps::new(BatchAndMatch::new()), 1.0),
        (&Steps::new(Stein::new().particles(100)), 1.0),
    ];
    for (method, share) in methods {
        let fit = correlated().fit_with(method).unwrap();
        assert_eq!(fit.verdict(), Verdict::Unchecked, "{fit}");
        assert_moments(&fit, "x[1]", (1000.0, 20.0 * share), 0.06);
        assert_moments(&fit, "x[2]", (-0.02, 1e-3 * share), 0.06);
        let checked = correlated().guide(&reopened(&fit)).unwrap().check().unwrap();
        assert!(share < 1.0 || checked.verdict() == Verdict::Reliable, "{checked}");
    }
}

#[test]
fn each_divergence_has_its_own_optimum_on_a_skewed_target() {
    // For u = ln x of a Gamma(a, 1), the ELBO is greatest at the variance 1 / a and the mean ln a - 1 / (2a).
    let model = Model::new(|m| drop(m.derived("u", m.sample("x", Gamma::new(2.0, 1.0)).log())));
    let fit = model.fit_with(Steps::new(NaturalGradient::full_rank().gradient_draws(64))).unwrap();
    assert_moments(&fit, "u", (2_f64.ln() - 0.25, 0.5_f64.sqrt()), 0.06);
    // The particles follow the skew itself: ψ(2) and ψ′(2).
    let fit = model.fit_with(Steps::new(Stein::new())).unwrap();
    assert_moments(&fit, "u", (0.42278, 0.64493_f64.sqrt()), 0.06);
}

#[test]
fn expectation_propagation_has_the_exact_moments_of_one_row_and_nearly_those_of_many() {
    let moments = |x: &[f64], y: &[f64], link: fn(f64) -> f64| {
        let grid = (-4000..4000).map(|step| f64::from(step) / 100.0);
        let weight = |beta: f64| {
            (-beta * beta / 50.0).exp()
                * x.iter().zip(y).map(|(x, y)| link((2.0 * y - 1.0) * x * beta)).product::<f64>()
        };
        let [mass, first, second] = [0, 1, 2]
            .map(|power| grid.clone().map(|beta| weight(beta) * beta.powi(power)).sum::<f64>());
        (first / mass, (second / mass - (first / mass).powi(2)).sqrt())
    };
    let (x, y) =
        ([1.5, -0.7, 0.3, 2.0, -1.1, 0.9, -0.2, 0.6], [1.0, 0.0, 0.0, 1.0, 0.0, 1.0, 1.0, 0.0]);
    for (rows, tolerance) in [(1, 1e-4), (8, 0.06)] {
        let (x, y) = (&x[..rows], &y[..rows]);
        let design = Data::new(x.to_vec(), &[rows, 1]).unwrap();
        let links = [
            (
                ExpectationPropagation::logit(&design, y),
                vi_stats::special::sigmoid as fn(f64) -> f64,
            ),
            (ExpectationPropagation::probit(&design, y), |z| vi_stats::special::ln_phi(z).0.exp()),
        ];
        for (method, link) in links {
            let method = method.prior_sd(5.0);
            let fit = method.model().fit_with(Steps::new(method.clone())).unwrap();
            let ends = method.model().guide(&fit).unwrap().transport().apply(&[0.0, 1.0]);
            let (mean, sd) = moments(x, y, link);
            assert_all_close(
                &[ends[0] / sd, (ends[1] - ends[0]) / sd],
                &[mean / sd, 1.0],
                tolerance,
                "moments",
            );
        }
    }
    let other = ExpectationPropagation::logit([[1.0]], [1]);
    assert!(correlated().fit_with(Steps::new(other)).unwrap_err().to_string().contains("model()"));
}

fn line(rows: usize) -> Model<'static> {
    let mut rng = Rng::new(4);
    let (x, y): (Vec<f64>, Vec<f64>) = (0..rows)
        .map(|_| (50.0 + rng.normal(), rng.normal()))
        .map(|(x, noise)| (x, 300.0 + 2.0 * x + noise))
        .unzip();
    Model::new(move |m| {
        let [level, slope] =
            ["level", "slope"].map(|name| m.sample(name, Normal::new(0.0, 1000.0)));
        let sd = m.sample("sd", HalfNormal::new(10.0));
        m.observe("y", Normal::new(level + slope * m.constant(&x), sd), &y);
    })
}

#[test]
fn a_warm_start_ends_where_a_cold_one_does_with_fewer_gradients() {
    let (earlier, model) = (reopened(&line(200).fit().unwrap()), line(210));
    let counted = |method: &dyn Method| {
        let before = model.gradients_taken();
        (model.fit_with(method).unwrap(), model.gradients_taken() - before)
    };
    macro_rules! compare {
        ($($method:expr => $share:expr;)+) => {$(
            let ((cold, all), (warm, fewer)) = (counted(&$method), counted(&$method.start_from(&earlier)));
            assert!(fewer as f64 <= $share * all as f64 && warm.verdict() == cold.verdict(), "{fewer} of {all}\n{warm}");
            cold.summaries().iter().for_each(|own| assert_moments(&warm, &own.name, (own.mean, own.sd), 0.1));
        )+};
    }
    compare! {
        Advi::new(FullRank) => 1.0 / 3.0;
        Steps::new(BatchAndMatch::new()) => 1.0;
    }
    // These spend their gradients on a search for other modes, which no start shortens.
    compare! {
        Auto::new() => f64::INFINITY;
        LaplaceApproximation::new() => f64::INFINITY;
    }
    assert!(
        correlated()
            .fit_with(Auto::new().start_from(&earlier))
            .unwrap_err()
            .to_string()
            .contains("start_from")
    );
}

#[test]
fn a_warm_start_in_one_mode_hides_no_other_and_new_rows_get_latents() {
    let case = hard("two modes");
    let one = case.run(&LaplaceApproximation::new()).unwrap().0;
    let (fit, score) = case.run(&Auto::new().start_from(&one)).unwrap();
    assert!(score.matches() && fit.verdict() == Verdict::Reliable, "{fit}");

    let schools = |count: usize| {
        Model::new(move |m| {
            let (mu, tau) =
                (m.sample("mu", Normal::new(0.0, 5.0)), m.sample("tau", HalfNormal::new(5.0)));
            m.observe(
                "y",
                Normal::new(m.sample_n("theta", count, Normal::new(mu, tau)), &SIGMA[..count]),
                &Y[..count],
            );
        })
    };
    let warm = schools(8).fit_with(Auto::new().start_from(&schools(6).fit().unwrap())).unwrap();
    let cold = schools(8).fit().unwrap().summary("theta[8]").unwrap();
    assert_moments(&warm, "theta[8]", (cold.mean, cold.sd), 0.1);
}
