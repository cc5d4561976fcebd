//! The best way to describe some weighted rows by two components.

use vi_math::dense::{apply, eigen, matrix, product};
use vi_math::simd::{add_scaled, dot};
use vi_math::special::x_ln_y;
use vi_runtime::Matrix;

use super::kernel::Kernel;
use super::moments::Moments;
use super::prior::Prior;

/// Of coordinate ascent between the two.
const SWEEPS: usize = 6;

/// Rows, each with its weight.
pub type Members = Vec<(usize, f64)>;

pub struct Halves {
    /// In the ELBO, over one component.
    pub gain: f64,
    pub moments: [Moments; 2],
    pub members: [Members; 2],
}

/// Tries a cut across each of a few directions, and improves the best.
pub fn halves(prior: &Prior, data: &Matrix, members: &Members) -> Option<Halves> {
    let whole = Some(Moments::of(data, members)).filter(|whole| whole.count > 3.0)?;
    let (rows, before) =
        (Vec::from_iter(members.iter().map(|member| member.0)), prior.evidence(&whole));
    let divided = |firsts: &[f64]| {
        let side = |share: fn(f64) -> f64| -> Members {
            let weighted = members
                .iter()
                .zip(firsts)
                .map(|(&(row, weight), &first)| (row, weight * share(first)));
            weighted.filter(|member| member.1 > 1e-6).collect()
        };
        let entropy = |(member, &p): (&(usize, f64), &f64)| {
            -member.1 * (x_ln_y(p, p) + x_ln_y(1.0 - p, 1.0 - p))
        };
        let entropy: f64 = members.iter().zip(firsts).map(entropy).sum();
        let members = [side(|first| first), side(|first| 1.0 - first)];
        let moments = members.each_ref().map(|members| Moments::of(data, members));
        Halves {
            gain: prior.evidence(&moments[0]) + prior.evidence(&moments[1]) + entropy - before,
            moments,
            members,
        }
    };
    let cuts =
        projections(prior, data, members, &whole)?.map(|values| divided(&cut(&values, members)));
    let mut best = cuts.into_iter().max_by(|a, b| a.gain.total_cmp(&b.gain))?;
    for _ in 0..SWEEPS {
        let factors = best.moments.each_ref().map(|moments| prior.component(moments));
        let ln_weights = best.moments.each_ref().map(|moments| (moments.count + 1e-3).ln());
        let shares = Kernel::expected(&factors, &ln_weights, &prior.noise).shares(data, &rows);
        best = divided(&Vec::from_iter(shares.into_iter().step_by(2).map(|share| share.min(1.0))));
    }
    (best.gain.is_finite() && best.moments.iter().all(|own| own.count > 1.5)).then_some(best)
}

/// The rows along their longest axis, and along those of least kurtosis and of most skew, which
/// show two clusters of like and of unlike sizes whatever their shape (Peña and Prieto 2001).
fn projections(
    prior: &Prior,
    data: &Matrix,
    members: &Members,
    whole: &Moments,
) -> Option<[Vec<f64>; 3]> {
    let (order, scales) = (data.columns(), &prior.background.scales);
    let centred = members
        .iter()
        .flat_map(|member| data.row(member.0).iter().zip(&whole.mean).map(|(x, mean)| x - mean));
    let centred = Vec::from_iter(centred);
    let standard =
        (0..order * order).map(|at| whole.scatter[at] / scales[at / order] / scales[at % order]);
    let longest = eigen(&Vec::from_iter(standard), order)?.1.split_off(order * (order - 1));
    let longest = Vec::from_iter(longest.iter().zip(scales).map(|(x, scale)| x / scale));

    let (root, _) = prior.component(whole).whitening();
    let white = product(matrix(&centred, members.len()), matrix(&root, order).transpose());
    let (mut skew, mut weighted) = (vec![0.0; order], white.clone());
    for (row, member) in weighted.chunks_exact_mut(order).zip(members) {
        let weight = member.1 * dot(row, row);
        row.iter_mut().for_each(|x| *x *= weight);
        add_scaled(&mut skew, 1.0, row);
    }
    let fourth =
        product(matrix(&white, members.len()).transpose(), matrix(&weighted, members.len()));
    // A direction in which the rows do not vary has no kurtosis to speak of.
    let (values, vectors) = eigen(&fourth, order)?;
    let flattest = values.iter().position(|value| *value > 0.1 * values[order / 2])?;
    Some([
        apply(&centred, &longest),
        apply(&white, &vectors[flattest * order..][..order]),
        apply(&white, &skew),
    ])
}

/// 1 below the cut that leaves the least weighted squares, and 0 above. `values` have a mean of 0.
fn cut(values: &[f64], members: &Members) -> Vec<f64> {
    let mut sorted =
        Vec::from_iter(values.iter().zip(members).map(|(&value, member)| (value, member.1)));
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let total: f64 = members.iter().map(|member| member.1).sum();
    let (mut below, mut sum, mut best) = (0.0, 0.0, (0.0, 0.0));
    for &(value, weight) in &sorted[..sorted.len() - 1] {
        (below, sum) = (below + weight, sum + weight * value);
        let between = sum * sum / (below * (total - below));
        if between > best.0 {
            best = (between, value);
        }
    }
    values.iter().map(|&value| f64::from(value <= best.1)).collect()
}
