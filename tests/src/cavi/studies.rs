//! The papers' studies, against other programs' answers.

use vi_cavi::factors::{Gamma, Normal};
use vi_cavi::*;
use vi_examples::{Table, studies};

use crate::common::assert_near;

#[test]
#[ignore = "needs ELBO_DATA"]
fn orthodont_matches_nuts() {
    let table = studies::orthodont().unwrap();
    let [(y, level, unit), (age, mean_age, sd_age)] = ["distance", "age"].map(|name| {
        let values = table.numbers(name).unwrap();
        let (mean, sd) = vi_stats::mean_and_sd(&values);
        (values, mean, sd)
    });
    let rows = |y: Vec<f64>, age: Vec<f64>| {
        let data = RegressionData::new("distance", y)
            .column("age", age)
            .column("SexMale", table.indicator("Sex", "Male").unwrap());
        data.group("Subject", table.text("Subject").unwrap())
    };
    let standardised = rows(
        y.iter().map(|y| (y - level) / unit).collect(),
        age.iter().map(|x| (x - mean_age) / sd_age).collect(),
    );
    let vague = Gamma::new(0.01, 0.01);
    let paper = LinearMixed::new()
        .coefficient_prior(CoefficientPrior::Normal(0.0, 1e4))
        .noise_prior(vague)
        .group_prior(vague);
    let b = paper.fit(&standardised).unwrap().posterior().coefficients().unwrap().mean().to_vec();
    let slope = b[1] * unit / sd_age;
    let converted = [
        ("(Intercept)", level + unit * b[0] - slope * mean_age),
        ("age", slope),
        ("SexMale", unit * b[2]),
    ];
    let default = LinearMixed::new().fit(&rows(y, age)).unwrap();

    let reference = Table::shared("regressions/orthodont.reference.csv").unwrap();
    let rows = reference
        .text("name")
        .unwrap()
        .into_iter()
        .zip(reference.numbers("mean").unwrap())
        .zip(reference.numbers("sd").unwrap());
    for ((name, mean), sd) in rows {
        converted
            .iter()
            .filter(|pair| pair.0 == name)
            .for_each(|pair| assert_near(pair.1, mean, 0.25 * sd));
        assert_near(default.summary(&name).unwrap().mean, mean, 0.25 * sd);
    }
}

#[test]
fn epil_matches_glmer() {
    let fit = PoissonMixed::new().fit(&studies::epil().unwrap()).unwrap();
    for (name, estimate, error) in studies::epil_by_glmer().unwrap() {
        let ours = fit.summary(&name).unwrap();
        assert_near(ours.mean, estimate, 0.03 * ours.sd);
        assert!(error.is_nan() || (ours.sd / error - 1.0).abs() < 0.01, "{ours:?} against {error}");
    }
}

#[test]
fn the_geyser_has_short_and_long_eruptions() {
    let durations = studies::geyser().unwrap();
    let model = GaussianMixture::normal(2)
        .concentration(0.001)
        .prior((Normal::new(0.0, 1e4), Gamma::new(0.01, 0.01)));
    let fit = model.fit(&durations).unwrap();
    // Maximum likelihood, from scikit-learn's GaussianMixture.
    for (name, estimate) in [
        ("weight[1]", 0.3395),
        ("mean[1,duration]", 1.9505),
        ("mean[2,duration]", 4.2373),
        ("sd[1,duration]", 0.2282),
        ("sd[2,duration]", 0.4313),
    ] {
        let ours = fit.summary(name).unwrap();
        assert_near(ours.mean, estimate, 0.3 * ours.sd);
    }
}

#[test]
fn a_gap_in_a_reference_file_is_refused() {
    let table = Table::parse("truth.csv", b"mean,sd\n1,2\n3,\n5,6\n").unwrap();
    let complaint = "line 3 of truth.csv has no `sd`; restore the file";
    assert_eq!(table.numbers("sd").unwrap_err().to_string(), complaint);
    assert_eq!(table.text("sd").unwrap_err().to_string(), complaint);
    assert_eq!(table.matrix().unwrap_err().to_string(), complaint);
    assert_eq!(table.numbers("mean").unwrap(), [1.0, 3.0, 5.0]);
}
