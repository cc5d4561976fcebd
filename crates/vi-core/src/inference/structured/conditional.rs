//! The Gaussian of the latent coordinates, given the governing ones.

use std::sync::Arc;

use rayon::prelude::*;
use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::vectorized;
use vi_math::sparse::{Factor, Pattern, RankOne, Sheet};
use vi_runtime::Rng;

use super::posterior::Posterior;
use crate::Error;
use crate::structure::{Expansion, Structure};

/// The map from standard noise u, by position, to centre + M (u + Mᵀb).
#[derive(Clone)]
pub(super) struct Conditional {
    pub structure: Arc<dyn Structure>,
    pub expansion: Expansion,
    /// The share of its diagonal that the precision needs, to be positive definite.
    pub damping: f64,
    /// What an incomplete factor lacks most.
    pub corrections: Vec<RankOne>,
    pub responses: Vec<Response>,
}

/// The `change` in the expansion over one `step` in a governing coordinate, which levels off at a `reach`.
#[derive(Clone)]
pub(super) struct Response {
    pub which: usize,
    pub step: f64,
    pub reach: f64,
    pub change: Sheet,
}

impl Conditional {
    pub fn pattern(&self) -> &Pattern {
        self.structure.pattern()
    }

    pub fn centre(&self) -> &[f64] {
        &self.expansion.centre
    }

    /// The governing coordinates of `point`.
    pub fn governing_of(&self, point: &[f64]) -> Vec<f64> {
        self.structure.governing().iter().map(|&at| point[at]).collect()
    }

    /// The quadratic at the centre, not yet factored.
    pub fn quadratic(&self) -> Factor {
        let (mut factor, governing) = (Factor::default(), self.governing_of(self.centre()));
        self.structure.assemble(&self.expansion, &Lanes::repeated(&governing), &mut factor);
        factor
    }

    /// Says in which lanes the precision is positive definite.
    pub fn factor(&self, governing: &[Lanes], factor: &mut Factor) -> [bool; LANES] {
        self.structure.assemble(&self.expansion, governing, factor);
        for Response { which, step, reach, change } in &self.responses {
            let offset = governing[*which] - self.centre()[self.structure.governing()[*which]];
            factor.add(offset.map(|offset| reach * (offset / reach).tanh() / step), change);
        }
        factor.terms.extend_from_slice(&self.corrections);
        factor.factorise(self.pattern(), self.damping)
    }

    /// The lanes of these governing values, with the latent ones at their means.
    pub fn at(&self, governing: Vec<Lanes>) -> Draw {
        let mut draw = Draw { governing, ..Draw::new(self) };
        self.factor(&draw.governing, &mut draw.factor);
        draw.place(self);
        draw
    }

    /// The log density times the map's Jacobian at each row of `governing` values, averaged over the
    /// `noises`. Where the Gaussian is exact, that is the marginal log density, up to a constant.
    pub fn marginal(
        &self,
        posterior: Posterior,
        governing: &[f64],
        noises: &[Vec<f64>],
    ) -> Result<Vec<f64>, Error> {
        let width = self.structure.governing().len();
        let block = |draw: &mut Draw, rows: &[f64]| {
            draw.governing = Lanes::from_rows(rows, width);
            self.factor(&draw.governing, &mut draw.factor);
            let mut total = draw.factor.log_determinant;
            for noise in noises {
                draw.noise.iter_mut().zip(noise).for_each(|(to, &from)| *to = from.into());
                draw.place(self);
                total += posterior.density(&draw.point, &mut [])? / noises.len() as f64;
            }
            let values = total.map(|x| if x.is_finite() { x } else { f64::NEG_INFINITY }).0;
            Ok(values[..rows.len() / width].to_vec())
        };
        let blocks = governing.par_chunks(LANES * width).with_min_len(2);
        let blocks: Vec<Result<_, Error>> = blocks.map_init(|| Draw::new(self), block).collect();
        Ok(blocks.into_iter().collect::<Result<Vec<_>, _>>()?.concat())
    }
}

/// Eight points, and what made them.
#[derive(Clone)]
pub(super) struct Draw {
    pub governing: Vec<Lanes>,
    pub factor: Factor,
    pub noise: Vec<Lanes>,
    pub point: Vec<Lanes>,
    offsets: Vec<Lanes>,
}

impl Draw {
    pub fn new(conditional: &Conditional) -> Self {
        let zeros = vec![Lanes::ZERO; conditional.pattern().size()];
        Self {
            governing: Vec::new(),
            factor: Factor::default(),
            noise: zeros.clone(),
            point: vec![Lanes::ZERO; conditional.centre().len()],
            offsets: zeros,
        }
    }

    /// Makes the point from the rest.
    pub fn place(&mut self, conditional: &Conditional) {
        let Self { governing, factor, noise, point, offsets } = self;
        let (pattern, centre) = (conditional.pattern(), conditional.centre());
        vectorized(
            #[inline(always)]
            || {
                for ((offset, &noise), &mean) in offsets.iter_mut().zip(&*noise).zip(&factor.slopes)
                {
                    *offset = noise + mean;
                }
                factor.colour(pattern, offsets);
                for (&at, &offset) in pattern.coordinates().iter().zip(&*offsets) {
                    point[at as usize] = offset + centre[at as usize];
                }
            },
        );
        conditional.structure.governing().iter().zip(governing).for_each(|(&at, x)| point[at] = *x);
    }

    /// Makes the noise from the rest.
    pub fn recover_noise(&mut self, conditional: &Conditional) {
        let (pattern, centre) = (conditional.pattern(), conditional.centre());
        for (noise, &at) in self.noise.iter_mut().zip(pattern.coordinates()) {
            *noise = self.point[at as usize] - centre[at as usize];
        }
        self.factor.uncolour(pattern, &mut self.noise);
        self.noise.iter_mut().zip(&self.factor.slopes).for_each(|(noise, &mean)| *noise -= mean);
    }

    /// Writes the gradient in the noise, from that in the point.
    pub fn pull_back(&self, conditional: &Conditional, gradient: &[Lanes], in_noise: &mut [Lanes]) {
        let pattern = conditional.pattern();
        let pairs = in_noise.iter_mut().zip(pattern.coordinates());
        pairs.for_each(|(to, &at)| *to = gradient[at as usize]);
        self.factor.whiten(pattern, in_noise);
    }
}

pub(super) fn fill_with_normals(noise: &mut [Lanes], rng: &mut Rng) {
    noise.iter_mut().for_each(|Lanes(lanes)| lanes.fill_with(|| rng.normal()));
}

/// Minus the standard normal log density of `noise`, without its constant.
pub(super) fn half_square(noise: &[Lanes]) -> Lanes {
    vectorized(
        #[inline(always)]
        || Lanes::dot(noise, noise) * 0.5,
    )
}
