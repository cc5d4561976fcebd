//! Posteriors with many parameters, as closures in their natural, centred form.

use vi_core::prelude::*;
use vi_data::StanData;
use vi_examples::shared_file;

use crate::{Case, Failure, Truth};

/// The diabetes regression under a regularised horseshoe, whose local scales have no mean.
pub fn horseshoe() -> Result<Case, Failure> {
    const SLAB: f64 = 30.0;
    let data = StanData::read(&shared_file("large/horseshoe.data.json")?)?;
    let (x, y) = (Data::from(&data.matrix("X")?), data.values("y")?);
    let model = Model::new(move |m| {
        let alpha = m.sample("alpha", Normal::new(150.0, 100.0));
        let sigma = m.sample("sigma", HalfNormal::new(100.0));
        let tau = m.sample("tau", HalfCauchy::new(1.0));
        let lambda = m.sample_n("lambda", x.shape()[1], HalfCauchy::new(1.0));
        let sds = ((tau * lambda).square().recip() + SLAB.powi(-2)).sqrt().recip();
        let beta = m.sample_n("beta", x.shape()[1], Normal::new(0.0, sds));
        m.observe("y", Normal::new(alpha + beta.matmul(m.constant(&x).transpose()), sigma), &y);
    });
    Ok(Case::new("horseshoe", Truth::from_file("large/horseshoe.reference.csv", true)?, model))
}
