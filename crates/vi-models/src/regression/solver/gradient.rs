//! The gradient of g·x + λ ln |det ∂x/∂u| in the noise u and in the precisions.

use vi_math::lanes::Lanes;
use vi_math::triangle::{Triangle, start};

use super::conditional::{Conditional, Factored};
use super::outer_products::{add_sparse, sparse_dot};

impl Conditional {
    /// Replaces g, in `slopes`, by the gradient in the `noise`, and adds that in the precisions.
    #[inline(always)]
    pub fn pull_back(
        &self,
        factored: &Factored,
        [noise, x]: [&[Lanes]; 2],
        slopes: &mut [Lanes],
        in_jacobian: Lanes,
        in_precisions: &mut [Lanes],
    ) {
        let (blocks, Factored { weight, inverse_roots, lower, centre }) = (&self.blocks, factored);
        let levels = || self.levels.iter().zip(inverse_roots).zip(blocks.diagonal());
        let mut pulled = blocks.rest_of(slopes);
        for ((level, &inverse_root), at) in levels() {
            let share = *weight * inverse_root * inverse_root;
            add_sparse(&mut pulled, Lanes::ZERO - share * slopes[at], &level.cross);
        }
        lower.solve(&mut pulled);
        let (mut in_pulls, mut mean) = (pulled.clone(), centre.clone());
        lower.solve_transposed(&mut in_pulls);
        lower.solve_transposed(&mut mean);
        let mut falls = spread_falls(factored, &blocks.rest_of(noise), &pulled, in_jacobian);
        for j in 0..blocks.rest() {
            for (k, fall) in falls.row_mut(j).iter_mut().enumerate() {
                *fall = fall.plus_product(in_pulls[j], mean[k]);
                if k < j {
                    *fall = fall.plus_product(in_pulls[k], mean[j]);
                }
            }
        }
        for (group, terms) in blocks.others() {
            for at in terms {
                in_precisions[group] -= falls.entries[start(at) + at];
            }
        }

        // With a level's precision d and the weight w, its share is w / d and its loss w² / d.
        let (rest, mut in_weight) = (blocks.rest_of(x), Lanes::ZERO);
        for (((level, &inverse_root), at), spread) in levels().zip(self.outers.dots(&falls)) {
            let variance = inverse_root * inverse_root;
            let (share, in_noise) = (*weight * variance, slopes[at] * inverse_root);
            let in_loss = spread - sparse_dot(&level.cross, &in_pulls) * level.pull;
            let pull = Lanes::from(level.pull) - sparse_dot(&level.cross, &rest);
            let in_share = *weight * in_loss + slopes[at] * pull;
            let fall = (in_share * share + (in_noise * noise[at] + in_jacobian) * 0.5) * variance;
            in_precisions[blocks.largest] -= fall;
            in_weight += share * in_loss + in_share * variance - fall * level.curvature;
            slopes[at] = in_noise;
        }
        blocks.set_rest(slopes, &pulled);
        if let Some(total) = in_precisions.get_mut(blocks.groups.len()) {
            for (&slope, &pull) in in_pulls.iter().zip(&self.pulls) {
                in_weight = in_weight.plus_product(slope, pull);
            }
            for (&fall, &data) in falls.entries.iter().zip(&self.rest) {
                in_weight = in_weight.plus_product(fall, -data);
            }
            *total += in_weight;
        }
    }
}

/// How fast the objective falls as an entry of LLᵀ and its mirror grow, with the mean held still.
///
/// With v = `pulled` = L⁻¹g, one entry's fall is that of L⁻ᵀ M L⁻¹, where 2M is λI plus the
/// symmetric matrix whose lower triangle is that of u vᵀ.
#[inline(always)]
fn spread_falls(
    factored: &Factored,
    noise: &[Lanes],
    pulled: &[Lanes],
    in_jacobian: Lanes,
) -> Triangle {
    let (order, columns) = (noise.len(), factored.lower.inverse_columns());
    let column = |j: usize| &columns[start(order) - start(order - j)..][..order - j];
    let (mut falls, mut doubled) = (Triangle::zeros(order), vec![Lanes::ZERO; order]);
    for k in 0..order {
        let (mut before, mut after) = (Lanes::ZERO, Lanes::ZERO);
        for (a, &w) in (k..order).zip(column(k)) {
            before = before.plus_product(w, pulled[a]);
            doubled[a] = (w * in_jacobian).plus_product(noise[a], before);
        }
        for (a, &w) in (k..order).zip(column(k)).rev() {
            doubled[a] = doubled[a].plus_product(pulled[a], after);
            after = after.plus_product(w, noise[a]);
        }
        for j in k..order {
            falls.entries[start(j) + k] = Lanes::dot(column(j), &doubled[j..]);
        }
        falls.entries[start(k) + k] = falls.entries[start(k) + k] * 0.5;
    }
    falls
}
