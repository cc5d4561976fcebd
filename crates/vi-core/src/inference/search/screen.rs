//! Which coordinates to follow outwards one by one, where there are too many for all of them.
//!
//! Following each costs the square of the dimension. But a gradient shows every coordinate's slope
//! at once, so many can move together: a random few in each pass, which seldom disturb one another.

use vi_runtime::Rng;

use crate::Error;
use crate::guides::Gaussian;
use crate::inference::Target;
use crate::inference::tuning::*;

/// All the `coordinates` if they are at most `MAX_RAYS`. Otherwise that many of them: those along
/// which, at one of the `distances` in sds, the density rises most or falls by the lowest power.
pub(crate) fn most_suspect(
    target: &Target,
    gaussian: &Gaussian,
    mut coordinates: Vec<usize>,
    distances: &[f64],
) -> Result<Vec<usize>, Error> {
    if coordinates.len() <= MAX_RAYS {
        return Ok(coordinates);
    }
    let (dimension, sds, mut rng) = (gaussian.dimension(), gaussian.sds(), Rng::new(0));
    let (mut powers, mut passes) = (vec![f64::INFINITY; dimension], vec![vec![]; SCREEN_PASSES]);
    // A small site tends to govern many others. Moving it would disturb them all, so it is not
    // screened, and always followed.
    let names = target.names();
    let small = names
        .chunk_by(|a, b| a == b)
        .flat_map(|site| std::iter::repeat_n(site.len() <= SMALL_SITE, site.len()));
    let mut governs = Vec::from_iter(small);
    if governs.iter().filter(|&&governs| governs).count() > MAX_RAYS / 2 {
        governs.fill(false);
    }
    for &j in &coordinates {
        match governs[j] {
            true => powers[j] = f64::NEG_INFINITY,
            false => passes[(rng.uniform() * SCREEN_PASSES as f64) as usize].push(j),
        }
    }
    for (moved, side) in passes.iter().flat_map(|moved| [(moved, -1.0), (moved, 1.0)]) {
        let mut points = gaussian.shift.repeat(distances.len());
        for (point, distance) in points.chunks_exact_mut(dimension).zip(distances) {
            moved.iter().for_each(|&j| point[j] += side * distance * sds[j]);
        }
        let (_, gradients) = target.values_and_gradients(&points)?;
        for (gradient, distance) in gradients.chunks_exact(dimension).zip(distances) {
            for &j in moved {
                // NaN says nothing, and `min` passes over it.
                powers[j] = powers[j].min(-gradient[j] * side * distance * sds[j]);
            }
        }
    }
    coordinates.sort_by(|&a, &b| powers[a].total_cmp(&powers[b]));
    coordinates.truncate(MAX_RAYS);
    coordinates.sort_unstable();
    Ok(coordinates)
}
