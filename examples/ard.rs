//! Automatic relevance determination on simulated rows, in which every other column is null.

use std::process::ExitCode;

use elbo::Rng;
use elbo::models::ArdRegression;
use vi_examples::simulated::SparseRegression;

fn main() -> ExitCode {
    vi_examples::run(|| {
        let mut rng = Rng::new(1);
        let truth = SparseRegression::new(6, &mut rng);
        let (train, test) = (truth.rows(500, &mut rng), truth.rows(500, &mut rng));

        let model = ArdRegression::new();
        let fit = model.fit(&train)?;
        println!("{fit}\n\ntrue coefficients: {:.2?}", truth.coefficients);
        println!("held-out log predictive: {:.3}", model.log_predictive(&fit, &test)?.mean());
        Ok(())
    })
}
