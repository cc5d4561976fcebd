//! How often `-k 2..8` finds a planted K.

use elbo::{Components, FactorModel, MixtureModel, TopicModel};
use vi_cavi::Rng;
use vi_data::Source;

use super::planted::{self, Themes};
use crate::Failure;
use crate::speed::session::Session;

const DATA_SETS: u64 = 20;

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let mut table =
        session.table("Planted K", &["model", "right", "planted and found, where they differ"]);
    for model in ["mixture", "factor", "topics"] {
        if !session.wants(model) {
            continue;
        }
        let mut misses = Vec::new();
        for seed in 0..DATA_SETS {
            let (k, mut rng) = (3 + seed as usize % 4, Rng::new(seed));
            let fit = if model == "mixture" {
                let text = planted::csv(&planted::clusters([1000, 4, k], 2.5, &mut rng)?);
                MixtureModel::new(2)
                    .up_to(8)
                    .model(Components::Full)
                    .pictures(false)
                    .fit(Source::new("points.csv", text.into())?)?
            } else {
                let corpus = Themes::new(k, 300, &mut rng).corpus(400, 60.0, &mut rng)?;
                match model {
                    "factor" => FactorModel::new(2).up_to(8).pictures(false).fit(corpus)?,
                    _ => TopicModel::new(2).up_to(8).pictures(false).fit(corpus)?,
                }
            };
            misses
                .extend(fit.k().filter(|&found| found != k).map(|found| format!("{k} as {found}")));
        }
        let right = DATA_SETS as usize - misses.len();
        table.row(&[model.into(), format!("{right} of {DATA_SETS}"), misses.join(", ")])?;
        session.target(
            &format!("{model}: the right K in 18 of 20"),
            right.to_string(),
            right >= 18,
        );
    }
    Ok(())
}
