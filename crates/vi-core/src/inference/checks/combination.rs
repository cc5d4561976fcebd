//! Whether modes that each have good draws can be put together by their mass.

use crate::inference::sampling::{LogMass, ModeShare};

/// The standard error allowed in each mode's log mass. Between two modes it moves a mean by at most
/// 0.035 sds and an sd by 3.5%, about as much as the draws' own error does.
pub(crate) const MAX_MASS_ERROR: f64 = 0.05;
/// A mode stands apart if at most this share of its draws pass to another when they are moved this
/// many times as far from their mean. Normals 5 sds apart just do, and chains can cross between those.
const MAX_CROSSING: f64 = 0.02;
const STRETCH: f64 = 1.2;
/// The share by which whole numbers of draws may change a variance, and so its sd by 5%.
const MAX_ROUNDING: f64 = 0.1;

pub(crate) const REMEDY: &str = "If the modes mirror each other, order the components or fix a \
    sign; if not, give it a prior that rules one out.";

/// Each coordinate's mean and variance among one mode's draws.
pub(crate) type Moments = Vec<(f64, f64)>;

/// A reason for distrust if a mode's `points` reach the edge of its share. It is then a stretch of
/// a ridge, whose other stretches may belong to a share that has no draws there.
pub(crate) fn overlap(share: &ModeShare, points: &[f64], moments: &Moments) -> Option<String> {
    let pairs = points.iter().zip(moments.iter().cycle());
    let stretched = Vec::from_iter(pairs.map(|(x, (mean, _))| mean + STRETCH * (x - mean)));
    let logs = share.log_shares(&stretched);
    let crossed = logs.iter().filter(|&&log| log < 0.5_f64.ln()).count();
    (crossed as f64 > MAX_CROSSING * logs.len() as f64).then(|| {
        format!("They run into each other, so their masses cannot be told apart. {REMEDY}")
    })
}

pub(crate) fn vague_mass(masses: &[LogMass]) -> Option<String> {
    let vague = masses.iter().find(|mass| !mass.error.le(&MAX_MASS_ERROR))?;
    let factor = (2.0 * vague.error).exp().min(1e3);
    Some(format!("The mass of one is known only to within a factor of {factor:.2}. {REMEDY}"))
}

/// A reason for distrust if a faint, far mode gets too few draws, or too many, for its part in a
/// variance. The modes have these `shares` of the mass, and these `counts` of draws.
pub(crate) fn rounding(moments: &[Moments], shares: &[f64], counts: &[usize]) -> Option<String> {
    let total: usize = counts.iter().sum();
    let drawn = Vec::from_iter(counts.iter().map(|&count| count as f64 / total as f64));
    let variance = |shares: &[f64], j: usize| {
        let modes = || moments.iter().map(|mode| mode[j]).zip(shares);
        let centre: f64 = modes().map(|((mean, _), share)| share * mean).sum();
        modes().map(|((mean, own), share)| share * (own + (mean - centre).powi(2))).sum::<f64>()
    };
    let is_off = |j| (variance(&drawn, j) / variance(shares, j) - 1.0).abs() > MAX_ROUNDING;
    (0..moments[0].len()).any(is_off).then(|| {
        let least = shares.iter().copied().fold(1.0, f64::min);
        format!(
            "One far mode holds only {least:.0e} of the mass, which {total} draws cannot show. Ask \
             for more draws, or give it a prior that rules that mode out."
        )
    })
}
