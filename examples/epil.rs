//! Seizure counts under a Poisson mixed model, by Gaussian variational approximation, beside lme4's
//! Laplace approximation: `y ~ lbase * trt + lage + V4 + (1|subject)`.

use std::process::ExitCode;

use elbo::cavi::PoissonMixed;
use vi_examples::studies;

fn main() -> ExitCode {
    vi_examples::run(|| {
        let fit = PoissonMixed::new().fit(&studies::epil()?)?;
        println!("{fit}\n\n{:<20}{:>9}{:>9}{:>9}{:>9}", "", "estimate", "glmer", "error", "glmer");
        for (name, estimate, error) in studies::epil_by_glmer()? {
            let ours = fit.summary(&name)?;
            let error = if error.is_nan() { "-".to_owned() } else { format!("{error:.4}") };
            println!("{name:<20}{:>9.4}{estimate:>9.4}{:>9.4}{error:>9}", ours.mean, ours.sd);
        }
        Ok(())
    })
}
