//! The README's model: the effect of coaching on test scores in eight schools.

use elbo::prelude::*;

fn main() -> Result<(), Error> {
    let y = [28.0, 8.0, -3.0, 7.0, -1.0, 1.0, 18.0, 12.0];
    let sigma = [15.0, 10.0, 16.0, 11.0, 9.0, 11.0, 10.0, 18.0];
    let model = Model::new(|m| {
        let mu = m.sample("mu", Normal::new(0.0, 5.0));
        let tau = m.sample("tau", HalfCauchy::new(5.0));
        let z = m.sample_n("z", 8, Normal::new(0.0, 1.0));
        let theta = m.derived("theta", mu + tau * z);
        m.observe("y", Normal::new(theta, sigma), y);
    });
    println!("{}", model.fit()?);
    Ok(())
}
