//! Both factorisations of some Frey faces, with a tenth of the pixels held out. Needs `ELBO_DATA`.
//! The first argument names the picture.

use std::process::ExitCode;

use elbo::models::Factorisation;
use vi_examples::faces;

fn main() -> ExitCode {
    vi_examples::run(|| {
        let frames = faces::frey()?;
        let frames = frames.select((0..frames.rows()).step_by(10))?;
        let (train, test) = Factorisation::hold_out(&frames, 0.1, 0)?;

        let mut fits = Vec::new();
        for (name, model) in [
            ("Gamma-Poisson", Factorisation::gamma_poisson(5).paper_priors()),
            ("Dirichlet-Exponential", Factorisation::dirichlet_exponential(5).paper_priors()),
        ] {
            let fit = model.fit(&train)?;
            let score = model.log_predictive(&fit, &test)?.mean();
            println!(
                "{name}: {}, held-out log predictive {score:.3}, {:.1} s",
                fit.verdict(),
                fit.seconds()
            );
            fits.push((name, fit));
        }
        let path = vi_examples::picture_path("faces.svg");
        faces::draw_factors(&path, &Vec::from_iter(fits.iter().map(|(name, fit)| (*name, fit))))?;
        println!("The factors are in {}", path.display());
        Ok(())
    })
}
