//! What the default fit can know of a posterior beyond its density. Not part of the stable API.

use vi_math::lanes::Lanes;
use vi_math::sparse::{Factor, Pattern, Sheet};

/// A split of a point into a few *governing* coordinates, such as scales, and many *latent* ones,
/// which given those are nearly Gaussian, with a sparse precision.
///
/// It shapes the proposals and nothing else: a poor expansion costs time, but never correctness.
pub trait Structure: Send + Sync {
    /// The governing coordinates, ascending.
    fn governing(&self) -> &[usize];

    /// That of the others' precision.
    fn pattern(&self) -> &Pattern;

    /// Whether the log density is concave in the latent coordinates, so that they have one mode. The
    /// arguments are those of [`expand`](Self::expand).
    fn is_concave(&self, centre: &[f64], deviations: &[Vec<Lanes>]) -> bool;

    /// The log density of eight points, and the gradient in the latent coordinates unless `gradient` is
    /// empty. Both are by coordinate.
    fn density(&self, point: &[Lanes], gradient: &mut [Lanes]) -> Lanes;

    /// Replaces each term of the log density by a quadratic, with the slope and curvature that it has
    /// on average near the point `centre`. Each lane of `deviations`, by position, is a typical offset.
    /// If `concave`, each quadratic gets the curvature that it lacks to be so.
    fn expand(&self, centre: &[f64], deviations: &[Vec<Lanes>], concave: bool) -> Expansion;

    /// Writes that quadratic, in the offsets from the centre, at other `governing` values.
    fn assemble(&self, expansion: &Expansion, governing: &[Lanes], factor: &mut Factor);
}

/// The numbers of a quadratic expansion, which only the [`Structure`] that made them reads.
#[derive(Clone, Debug)]
pub struct Expansion {
    /// The point about which it was made.
    pub centre: Vec<f64>,
    /// The terms that the governing coordinates only multiply.
    pub sheets: Vec<Sheet>,
    /// Those of any other terms.
    pub numbers: Vec<f64>,
}

impl Expansion {
    /// This one, moved by this `share` of the way to another about the same centre.
    pub(crate) fn towards(&self, other: &Self, share: f64) -> Self {
        let mixed = |own: &[f64], theirs: &[f64]| {
            own.iter().zip(theirs).map(|(a, b)| a + share * (b - a)).collect()
        };
        let sheets = self.sheets.iter().zip(&other.sheets).map(|(own, theirs)| Sheet {
            entries: mixed(&own.entries, &theirs.entries),
            slopes: mixed(&own.slopes, &theirs.slopes),
        });
        Self {
            centre: self.centre.clone(),
            sheets: sheets.collect(),
            numbers: mixed(&self.numbers, &other.numbers),
        }
    }
}
