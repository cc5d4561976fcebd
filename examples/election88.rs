//! The ADVI paper's hierarchical logistic regression, on the fused likelihood, scored on held-out
//! polls. Needs `ELBO_DATA`.

use std::process::ExitCode;

use vi_examples::{Table, election88};

fn main() -> ExitCode {
    vi_examples::run(|| {
        let train = election88::data(&Table::shared("election88-train.csv")?)?;
        let test = election88::data(&Table::shared("election88-test.csv")?)?;
        let model = election88::model();
        let fit = model.fit(&train)?;
        println!("{fit}\n");
        println!("held-out log predictive: {:.4}", model.log_predictive(&fit, &test)?.mean());
        Ok(())
    })
}
