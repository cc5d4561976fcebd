//! From the numbers that a fit has kept to its guide.

use std::sync::Arc;

use vi_stats::internal::{KeptGuide, Live, Recipe};

use super::{
    Blocks, Flow, FullRank, Gaussian, GaussianMixture, Guide, LowRank, MeanField, Member,
    MultivariateT, Product, Transport,
};
use crate::arrays::pick;
use crate::{Error, LogJoint};

/// No saved family has a larger setting, so a damaged file cannot ask for all the memory.
const LARGEST_SETTING: f64 = 1e5;

/// What a fit keeps of any transport.
pub(crate) fn kept(transport: &Arc<dyn Transport>) -> KeptGuide {
    let live = || KeptGuide {
        name: transport.name(),
        live: Live::new(Arc::clone(transport)),
        ..Default::default()
    };
    transport.kept().unwrap_or_else(live)
}

/// The built-in family of this recipe.
fn family_of(Recipe { kind, settings, parts }: &Recipe) -> Option<Arc<dyn Guide>> {
    let count = |at: usize| settings.get(at).filter(|x| **x < LARGEST_SETTING).map(|&x| x as usize);
    Some(match kind.as_str() {
        "mean-field" => Arc::new(MeanField),
        "full-rank" => Arc::new(FullRank),
        "low-rank" => Arc::new(LowRank::new(count(0)?)),
        "student-t" => Arc::new(MultivariateT::new(*settings.first()?)),
        "flow" => Arc::new(Flow::new().layers(count(0)?).hidden(count(1)?)),
        "mixture" => Arc::new(GaussianMixture::new(count(0)?)),
        "blocks" if !parts.is_empty() => {
            let block =
                |(sites, recipe): &(Vec<String>, Recipe)| Some((sites.clone(), family_of(recipe)?));
            Arc::new(Blocks::of(parts.iter().map(block).collect::<Option<_>>()?))
        }
        _ => return None,
    })
}

/// `guide` once it knows the `names` of its coordinates' sites.
pub(crate) fn for_sites(guide: &Arc<dyn Guide>, names: &[String]) -> Result<Arc<dyn Guide>, Error> {
    Ok(guide.for_sites(names)?.unwrap_or_else(|| Arc::clone(guide)))
}

/// The `kept` guide of `model`. `given` is its family, if the caller has that.
pub(crate) fn restored(
    model: &LogJoint,
    kept: &KeptGuide,
    given: Option<Arc<dyn Guide>>,
) -> Result<Arc<dyn Transport>, Error> {
    let refused =
        |cause: &str| Error::argument("fit", format!("has the guide \"{}\", {cause}", kept.name));
    let damaged = || refused("whose numbers do not suit this model; give the fit as it was saved");
    if let Some(transport) = kept.live.get::<Arc<dyn Transport>>() {
        return Ok(Arc::clone(transport));
    }
    let (split, coordinates) = (model.split(!kept.of_rows.is_empty()), Gaussian::of_kept(kept));
    let dimension = split.shared.len();
    if kept.of_rows.len() != 2 * split.local.len()
        || (!kept.shift.is_empty()
            && coordinates.as_ref().is_none_or(|own| own.dimension() != dimension))
    {
        return Err(damaged());
    }
    let Some(recipe) = &kept.family else {
        let unsaved = "which a file does not hold; for a closure use `Model::custom_guide`, and otherwise fit again with `start_from`";
        return Ok(Arc::new(coordinates.ok_or_else(|| refused(unsaved))?));
    };
    let family = given.or_else(|| kept.live.get().cloned()).or_else(|| family_of(recipe));
    let family = family.ok_or_else(|| {
        refused("of a family that is not built in; give that to `Model::guide_in`")
    })?;
    family.validate()?;
    let guide = for_sites(&family, &pick(&model.sites_of_coordinates(), 1, &split.shared))?;
    if guide.recipe() != *recipe {
        return Err(refused(&format!("not \"{}\"; give its own family", guide.name())));
    } else if guide.initial(dimension).len() != kept.parameters.len() {
        return Err(damaged());
    }
    let shared =
        Arc::new(Member { guide, dimension, parameters: kept.parameters.clone(), coordinates });
    if kept.of_rows.is_empty() {
        return Ok(shared);
    }
    let of_rows = Arc::new(Gaussian::of_mean_field(&kept.of_rows));
    Ok(Arc::new(Product(vec![(split.shared, shared), (split.local, of_rows)])))
}
