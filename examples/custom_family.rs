//! A response family of your own: logistic noise, whose tails are heavier than a normal's, so that
//! a few wild measurements pull the fit less.

use std::f64::consts::PI;

use elbo::Rng;
use elbo::design::{Given, Link, Parameter, ResponseFamily, Responses};
use elbo::prelude::*;
use elbo::special::softplus_and_sigmoid;

/// Logistic noise about the predictor.
pub struct Logistic;

impl ResponseFamily for Logistic {
    fn name(&self) -> &str {
        "logistic-noise"
    }

    fn responses(&self) -> Responses {
        Responses::Continuous
    }

    fn link(&self) -> Link {
        Link::Identity
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::scale("scale")]
    }

    #[inline(always)]
    fn log_likelihood(&self, y: f64, given: Given) -> [f64; 3] {
        let scale = given.parameters[0];
        let z = (y - given.predictor) / scale;
        let (softplus, below) = softplus_and_sigmoid(z);
        // The curvature is the expected one.
        [z - 2.0 * softplus - scale.ln(), (2.0 * below - 1.0) / scale, 1.0 / (3.0 * scale * scale)]
    }

    fn parameter_slopes(&self, y: f64, given: Given, slopes: &mut [f64]) {
        let [_, slope, _] = self.log_likelihood(y, given);
        slopes[0] = (slope * (y - given.predictor) - 1.0) / given.parameters[0];
    }

    fn variance(&self, given: Given) -> f64 {
        (PI * given.parameters[0]).powi(2) / 3.0
    }

    fn sample(&self, given: Given, rng: &mut Rng) -> f64 {
        let below = rng.uniform();
        given.predictor + given.parameters[0] * (below / (1.0 - below)).ln()
    }

    fn is_log_concave(&self) -> bool {
        true
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let jaws = Table::open(concat!(env!("CARGO_MANIFEST_DIR"), "/data/orthodont.csv"))?;
    let fit = Regression::new("distance ~ age + Sex + (1|Subject)").family(Logistic).fit(&jaws)?;
    println!("{fit}");
    assert_eq!(fit.verdict(), Verdict::Reliable);

    // A saved fit holds only the family's name, so it needs the family again to predict.
    let folder = std::env::temp_dir().join("custom_family");
    fit.save(&folder)?;
    let reopened = Fitted::open(&folder)?.with_family(Logistic)?;
    let later = Table::builder("at 16")
        .numbers("age", [16, 16])
        .text("Sex", ["Male", "Female"])
        .text("Subject", ["M09", "F03"])
        .build()?;
    reopened.predict(&later)?.write_csv(std::io::stdout())?;
    Ok(())
}
