//! Ormerod and Wand's linear mixed model of jaw growth: `distance ~ age + Sex + (1|Subject)`, with
//! their vague priors on standardised distance and age.

use std::process::ExitCode;

use elbo::cavi::factors::Gamma;
use elbo::cavi::{CoefficientPrior, LinearMixed, RegressionData, Summary};

/// The values in sds from their mean, with that mean and sd.
fn standardised(values: Vec<f64>) -> (Vec<f64>, f64, f64) {
    let (mean, sd) = elbo::stats::mean_and_sd(&values);
    (values.iter().map(|x| (x - mean) / sd).collect(), mean, sd)
}

fn main() -> ExitCode {
    vi_examples::run(|| {
        let table = vi_examples::studies::orthodont()?;
        let (distance, level, unit) = standardised(table.numbers("distance")?);
        let (age, mean_age, sd_age) = standardised(table.numbers("age")?);
        let data = RegressionData::new("distance", distance)
            .column("age", age)
            .column("SexMale", table.indicator("Sex", "Male")?)
            .group("Subject", table.text("Subject")?);
        let fit = LinearMixed::new()
            .coefficient_prior(CoefficientPrior::Normal(0.0, 1e4))
            .noise_prior(Gamma::new(0.01, 0.01))
            .group_prior(Gamma::new(0.01, 0.01))
            .fit(&data)?;
        println!("{fit}\n\nIn millimetres and years, from the draws:");

        let in_units = |name: &str, scale: f64| -> Result<Vec<f64>, elbo::LookupError> {
            Ok(fit.draws().column(name)?.iter().map(|x| x * scale).collect())
        };
        let slopes = in_units("age", unit / sd_age)?;
        let at_birth = in_units("(Intercept)", unit)?.into_iter().zip(&slopes);
        let mut rows = vec![
            Summary::of("(Intercept)", at_birth.map(|(a, b)| level + a - b * mean_age).collect()),
            Summary::of("age", slopes),
        ];
        for name in ["SexMale", "sigma", "sd(Subject)"] {
            rows.push(Summary::of(name, in_units(name, unit)?));
        }
        rows.iter().for_each(|row| println!("{:<12}{:>8.3} ± {:.3}", row.name, row.mean, row.sd));
        Ok(())
    })
}
