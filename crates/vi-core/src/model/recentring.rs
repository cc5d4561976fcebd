//! Coordinates in which a hierarchical site has no funnel.
//!
//! Suppose that all else in the model says about an element x is a Gaussian term with precision h.
//! Under a prior of location μ and scale σ, x is then Gaussian with variance 1 / (h + 1/σ²), and
//! its standardised value does not depend on σ at all. That is the non-centred form where σ is
//! small, and the centred one where the data dominate. The change is exact whatever h is.

use vi_stats::Rng;

use super::LogJoint;
use super::site::gradients;
use super::task::GaussianTerm;
use crate::{Data, Error, Obstacle};

/// Antithetic pairs of points from which a site's Gaussian term is estimated.
const PAIRS: usize = 4;
/// The term's peak is kept within this many of its sds of the site's typical value: a slope with
/// no curvature would otherwise carry the site away when σ is large.
const FURTHEST_PEAK: f64 = 3.0;

impl LogJoint<'_> {
    pub(crate) fn is_hierarchical(&self) -> bool {
        !self.hierarchical.is_empty()
    }

    /// The point at which every site on the whole real line has the opposite sign.
    pub(crate) fn mirrored(&self, point: &[f64]) -> Result<Vec<f64>, Error> {
        let (sites, mut mirror, mut end) = (self.sites(point, false)?, point.to_vec(), 0);
        for (position, site) in sites.iter().enumerate() {
            let (columns, values) = (end..end + site.signature.free_size, site.values(1));
            end = columns.end;
            if self.recentrings.get(position).is_some_and(Option::is_some) {
                // Given the earlier sites, a recentred one is linear in its coordinates.
                let mut at = |coordinate: f64| {
                    mirror[columns.clone()].fill(coordinate);
                    self.sites(&mirror, false).map(|sites| sites[position].values(1))
                };
                let (zero, one) = (at(0.0)?, at(1.0)?);
                let solved = |j: usize| (-values[j] - zero[j]) / (one[j] - zero[j]);
                mirror[columns].iter_mut().enumerate().for_each(|(j, x)| *x = solved(j));
            } else if values == point[columns.clone()] {
                mirror[columns].iter_mut().for_each(|x| *x = -*x);
            }
        }
        Ok(mirror)
    }

    /// The same posterior in coordinates without funnels, given a rough `centre` and `sds` in these.
    pub(crate) fn recentred(
        &self,
        centre: &[f64],
        sds: &[f64],
        rng: &mut Rng,
    ) -> Result<Option<Self>, Error> {
        let mut recentred = self.clone();
        // Burn prints its panic at each recording that meets one of these, as any other would.
        let obstacle =
            self.compiled.get().and_then(|compiled| Some(&compiled.as_ref().err()?.obstacle));
        if !matches!(
            obstacle,
            Some(Obstacle::ReadsValues | Obstacle::OutsideTensor | Obstacle::Failure(_))
        ) {
            recentred.compiled = Default::default();
        }
        (recentred.start, recentred.recentrings) =
            (centre.to_vec(), vec![None; self.signatures.len()]);
        for &position in &self.hierarchical {
            let first: usize = self.signatures[..position].iter().map(|site| site.free_size).sum();
            let columns = first..first + self.signatures[position].free_size;
            let mut points = Vec::new();
            for _ in 0..PAIRS {
                let signs = rng.normals(columns.len());
                for side in [1.0, -1.0] {
                    let mut point = centre.to_vec();
                    columns
                        .clone()
                        .zip(&signs)
                        .for_each(|(j, sign)| point[j] += side * sds[j].copysign(*sign));
                    points.extend(point);
                }
            }
            let (_, slopes) = self.pooled([0, points.len()], |portion| {
                let mut sites = self.sites_in(portion, &points, true)?;
                sites[position].terms.clear();
                Ok((Vec::new(), gradients(&sites, 2 * PAIRS)))
            })?;

            let term = |j: usize| {
                let rows = (0..2 * PAIRS).map(|row| row * centre.len() + j);
                let mean = |of: &dyn Fn(usize) -> f64| {
                    rows.clone().map(of).sum::<f64>() / (2 * PAIRS) as f64
                };
                let precision =
                    -mean(&|at| slopes[at] * (points[at] - centre[j])) / (sds[j] * sds[j]);
                if !(precision > 0.0 && precision.is_finite()) {
                    return (0.0, 0.0);
                }
                let reach = FURTHEST_PEAK * precision.sqrt();
                (precision, mean(&|at| slopes[at]).clamp(-reach, reach) + precision * centre[j])
            };
            let (precision, pull): (Vec<f64>, Vec<f64>) = columns.clone().map(term).unzip();
            let [precision, pull] = [precision, pull].map(Data::from);
            recentred.recentrings[position] = Some(GaussianTerm { precision, pull });
            recentred.start[columns].fill(0.0);
        }
        let (value, gradient) = recentred.values_and_gradients(&recentred.start)?;
        Ok(value.iter().chain(&gradient).all(|x| x.is_finite()).then_some(recentred))
    }
}
