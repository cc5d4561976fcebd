//! Twenty topics of the Associated Press corpus. Needs `ELBO_DATA`.

use std::process::ExitCode;

use elbo::cavi::{Lda, Svi};
use vi_examples::studies;

fn main() -> ExitCode {
    vi_examples::run(|| {
        let corpus = studies::associated_press()?;
        let (train, test) = studies::split(corpus.documents(), 10);
        let (train, test) = (corpus.select(train)?, corpus.select(test)?);

        let model = Lda::new(20);
        let fits =
            [Lda::new(1).fit(&train)?, model.fit_with(&train, Svi::new())?, model.fit(&train)?];
        for fit in &fits {
            println!(
                "K = {:<3}{:<5} {}, ELBO {:.0}, held-out score {:.4} a word, {} iterations, {:.2} s",
                fit.posterior().topics().len(),
                fit.method(),
                fit.verdict(),
                fit.elbo(),
                fit.posterior().score(&test)?,
                fit.iterations(),
                fit.seconds()
            );
        }

        println!();
        for (k, terms) in fits[2].posterior().top_terms(10).iter().enumerate() {
            println!(
                "{:>2}  {}",
                k + 1,
                terms.iter().map(|term| term.0).collect::<Vec<_>>().join(" ")
            );
        }
        Ok(())
    })
}
