//! The saved form of a [`FullPosterior`].

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use vi_runtime::InputError;

use super::FullPosterior;
use super::background::Background;
use crate::factors::{Dirichlet, Factor, NormalWishart};
use crate::saved::{Form, Version, require, require_distinct, require_finite, require_length};

#[derive(Serialize, Deserialize)]
struct Saved {
    format_version: Version,
    columns: Vec<String>,
    weights: Dirichlet,
    components: Vec<NormalWishart>,
    background: Background,
    noise: Vec<f64>,
}

impl Form for Saved {
    type Posterior = FullPosterior;

    fn check(&self) -> Result<(), InputError> {
        let Background { weight, centre, scales } = &self.background;
        require_distinct("columns", &self.columns)?;
        self.weights.validate("weights")?;
        require_finite("weights", [self.weights.total()])?;
        require_length("weights", self.weights.size(), self.components.len())?;
        self.components.validate("components")?;
        let means = self.components.iter().map(|own| ("components", &own.mean));
        for (field, values) in
            means.chain([("centre", centre), ("scales", scales), ("noise", &self.noise)])
        {
            require_length(field, values.len(), self.columns.len())?;
            require_finite(field, values.iter().copied())?;
        }
        scales.iter().try_for_each(|&scale| InputError::require_positive("scales", scale))?;
        require((0.0..1.0).contains(weight), "weight", "is not from 0 to below 1")
    }

    fn into_posterior(self) -> Result<FullPosterior, InputError> {
        Ok(FullPosterior::new(
            self.columns,
            (self.weights, self.components),
            self.background,
            self.noise,
        ))
    }
}

impl Serialize for FullPosterior {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let saved = Saved {
            format_version: Version,
            columns: self.names.clone(),
            weights: self.global.0.clone(),
            components: self.global.1.clone(),
            background: self.background.clone(),
            noise: self.noise.clone(),
        };
        saved.save(serializer)
    }
}

impl<'de> Deserialize<'de> for FullPosterior {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Saved::open(deserializer)
    }
}
