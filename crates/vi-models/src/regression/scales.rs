//! The sites that come before a mixed model's terms, and govern them.

use vi_core::prelude::*;
use vi_design::CoefficientPrior;
use vi_design::internal::Units;
use vi_math::special::LN_SQRT_2PI;

use super::block::{Block, Root};
use super::glmm::Settings;
use super::named::Prior;

/// Cuts are fitted as their gaps, about an intercept.
pub(super) const GAPS: &str = "gaps between the cuts";
/// The default sd of the cuts about their mean, in the predictor's units. The outer ones lie beyond
/// most rows' predictors.
pub const CUTS_WEAK: f64 = 2.0 * Units::WEAK;

#[derive(Clone)]
pub(super) struct Scales {
    /// The family's, unless those are cuts.
    pub parameters: Vec<(String, Prior)>,
    pub cuts: usize,
    /// That of the cuts' prior, unless it is flat.
    cut_sd: Option<f64>,
    /// The predictor's.
    pub unit: f64,
    pub blocks: Vec<Block>,
}

impl Scales {
    pub fn new(settings: &Settings, unit: f64, blocks: Vec<Block>) -> Self {
        let all = settings.family.parameters();
        let with_prior = |own: &vi_design::Parameter| {
            let default = Prior::of(own, settings.scale_prior)?;
            Some((own.name.clone(), settings.named.get(&own.name).unwrap_or(default)))
        };
        let parameters = Vec::from_iter(all.iter().filter_map(with_prior));
        let cut_sd = match settings.coefficient_prior {
            CoefficientPrior::Flat => None,
            CoefficientPrior::Normal(_, sd) => Some(sd),
            _ => Some(CUTS_WEAK * unit),
        };
        Self { cuts: all.len() - parameters.len(), parameters, cut_sd, unit, blocks }
    }

    /// The family's parameters, of which cuts have a mean of 0, and each block's root.
    pub fn declare(&self, m: &Context) -> (Vec<Tensor<2>>, Vec<Root>) {
        let own = self.parameters.iter().map(|(name, prior)| prior.sample(m, name, self.unit));
        let parameters = if self.cuts > 0 { self.centred_cuts(m) } else { own.collect() };
        (parameters, self.blocks.iter().map(|block| block.declare(m)).collect())
    }

    /// Independent normals on the cuts are these on their offsets, and another on their mean.
    fn centred_cuts(&self, m: &Context) -> Vec<Tensor<2>> {
        let (count, size) = (self.cuts, self.cuts as f64);
        if count == 1 {
            return vec![m.constant(0.0).expand([m.draws(), 1])];
        }
        let gaps = m.sample_n(GAPS, count - 1, Flat::positive());
        let weights = |gap: usize| {
            Vec::from_iter(
                (0..count).map(|cut| f64::from(cut >= gap) - (count - gap) as f64 / size),
            )
        };
        let weights =
            m.constant(Vec::from_iter((1..count).flat_map(weights))).reshape([count - 1, count]);
        let cuts = gaps.matmul(weights);
        if let Some(sd) = self.cut_sd {
            let log_peak = -(size - 1.0) * (sd.ln() + LN_SQRT_2PI) - 0.5 * size.ln();
            m.factor(
                "prior of the cuts",
                (cuts.clone() / sd).square().sum_dim(1) * -0.5 + log_peak,
            );
        }
        (0..count).map(|cut| cuts.clone().narrow(1, cut, 1)).collect()
    }

    /// The model of these sites alone. Its last holds the parameters, and then the roots row by row.
    pub fn alone(self) -> Model<'static> {
        Model::new(move |m| {
            let (parameters, roots) = self.declare(m);
            let all = parameters.into_iter().chain(roots.into_iter().flatten().flatten());
            m.derived("all that governs", Tensor::cat(all.collect(), 1));
        })
    }
}
