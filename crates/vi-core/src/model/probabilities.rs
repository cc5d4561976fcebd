//! The posterior probabilities of the discrete sites.

use vi_stats::{Draws, Probabilities};

use super::site::Role;
use super::task::{Latents, RowLatents, Task};
use super::{LogJoint, Model};
use crate::Error;
use crate::arrays::to_vec;
use crate::fused::sum_of_all;

/// Draws are added, this many at a time, until the worst probability has this standard error, and
/// the mean one a quarter of it.
const ROUND: usize = 32;
const FEWEST: usize = 64;
const ERROR: f64 = 0.01;

/// A site's name and its count of values, with the sums of its probabilities and of their squares.
type Sums = (String, usize, Vec<[f64; 2]>);

impl Model<'_> {
    /// Each is the mean, over evenly spread draws of `posterior`, of the exact one given the draw.
    pub(super) fn probabilities(
        &self,
        target: &LogJoint,
        posterior: &Draws,
    ) -> Result<Vec<Probabilities>, Error> {
        if target.is_spread() || target.signatures.iter().all(|site| site.role != Role::Discrete) {
            return Ok(Vec::new());
        }
        let round = ROUND.min(target.draws_per_run);
        let (rounds, mut sums, mut count) =
            (posterior.count().div_ceil(round), Vec::<Sums>::new(), 0);
        for first in 0..rounds {
            let picks = Vec::from_iter((first..posterior.count()).step_by(rounds));
            self.add_probabilities(posterior, &picks, &mut sums)?;
            count += picks.len();
            let variance =
                |[sum, squares]: &[f64; 2]| (squares - sum * sum / count as f64) / count as f64;
            let is_precise = |(_, _, cells): &Sums| {
                let (allowed, variances) =
                    (ERROR * ERROR * count as f64, || cells.iter().map(variance));
                variances().all(|own| own <= allowed)
                    && 16.0 * variances().sum::<f64>() <= allowed * cells.len() as f64
            };
            if count >= FEWEST && sums.iter().all(is_precise) {
                break;
            }
        }
        let mean = |(name, values, cells): Sums| {
            Probabilities::new(
                &name,
                values,
                cells.iter().map(|cell| cell[0] / count as f64).collect(),
            )
        };
        Ok(sums.into_iter().map(mean).collect())
    }

    fn add_probabilities(
        &self,
        posterior: &Draws,
        picks: &[usize],
        sums: &mut Vec<Sums>,
    ) -> Result<(), Error> {
        let (latents, mut tilts) =
            (Latents::Saved { draws: posterior, picks, rows: RowLatents::Saved }, Vec::new());
        let sites = self.run(picks.len(), latents, Task::Tilt(&mut tilts)).into_sites()?;
        let discrete = sites.iter().filter(|site| site.signature.role == Role::Discrete);
        let terms = Vec::from_iter(discrete.flat_map(|site| &site.terms));
        let tape = (!terms.is_empty()).then(|| sum_of_all(&terms).into_tensor::<1>().backward());
        for (position, (name, zeros)) in tilts.into_iter().enumerate() {
            let [_, items, values] = zeros.dims();
            if position == sums.len() {
                sums.push((name, values, vec![[0.0; 2]; items * values]));
            }
            let shares = tape.as_ref().and_then(|tape| zeros.grad(tape)).as_ref().map(to_vec);
            for draw in shares.unwrap_or_default().chunks_exact(items * values) {
                for ([sum, squares], share) in sums[position].2.iter_mut().zip(draw) {
                    (*sum, *squares) = (*sum + share, *squares + share * share);
                }
            }
        }
        Ok(())
    }
}
