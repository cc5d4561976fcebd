use vi_stats::special::ln_gamma;

use super::*;

#[track_caller]
fn assert_evidence(model: &Model, exact: f64, method: &str) {
    let fit = model.fit().unwrap();
    let found = reopened(&fit).log_evidence().unwrap_or_else(|| panic!("{fit}"));
    let error = (found.value - exact).abs();
    assert!(
        fit.method().contains(method) && error < 0.1 && error < 0.005 + 4.0 * found.standard_error,
        "{found:?}, not {exact}\n{fit}"
    );
}

#[test]
fn it_is_exact_on_conjugate_models_and_eight_schools() {
    let counts = [3.0, 1.0, 4.0, 1.0, 5.0];
    let model = Model::new(|m| {
        m.observe("y", Poisson::new(m.sample("rate", Gamma::new(2.0, 1.0))), counts)
    });
    let factorials: f64 = counts.iter().map(|count| ln_gamma(count + 1.0)).sum();
    assert_evidence(&model, ln_gamma(16.0) - 16.0 * 6_f64.ln() - factorials, "importance");

    let model =
        Model::new(|m| m.observe("y", Binomial::new(10, m.sample("p", Beta::new(1.0, 1.0))), 0));
    assert_evidence(&model, -11_f64.ln(), "");

    let model = Model::new(|m| {
        let (mu, tau) =
            (m.sample("mu", Normal::new(0.0, 5.0)), m.sample("tau", HalfCauchy::new(5.0)));
        m.observe("y", Normal::new(m.sample_n("theta", 8, Normal::new(mu, tau)), SIGMA), Y);
    });
    assert_evidence(&model, -31.311, "recentred");
}

#[test]
fn it_comes_from_chains_from_several_modes_and_from_a_sparse_structure() {
    assert_evidence(hard("banana").model.as_ref().unwrap(), 0.0, "");
    assert_evidence(hard("two modes").model.as_ref().unwrap(), 0.0, "2 modes");
    let ring = (0.2 * std::f64::consts::TAU.powf(1.5)).ln();
    assert_evidence(hard("a ring").model.as_ref().unwrap(), ring, "chains");

    let y = Vec::from_iter(vi_core::Rng::new(1).normals(300).iter().map(|z| 2.0 * z));
    let model = Model::new(|m| {
        let sd = m.sample("sd", Exponential::new(1.0));
        m.observe("y", Normal::new(m.sample_n("x", 300, Normal::new(0.0, sd)), 1.0), &y);
    });
    let given =
        |sd: f64| y.iter().map(|&y| normal_log_density(y, 0.0, sd.hypot(1.0))).sum::<f64>() - sd;
    let exact =
        vi_stats::log_sum_exp(&Vec::from_iter((1..500).map(|step| given(0.01 * f64::from(step)))))
            + 0.01_f64.ln();
    assert_evidence(&model, exact, "sparse");
    assert!(
        model.fit_with(Advi::new(MeanField).max_iterations(10)).unwrap().log_evidence().is_none()
    );
}
