//! The held-out counts of a factorisation in closed form.

use std::collections::HashMap;

use vi_cavi::{Cells, FactorPosterior};
use vi_stats::{InputError, Rng, Share, Team};

use crate::error::{Error, Result, agree};
use crate::predictor::poisson::NewRows;
use crate::scores::RowScores;

/// New rows are halved about this many cells at a time, since each half lists its zeros.
const CELLS_AT_ONCE: usize = 1 << 20;

/// This rank's part of them.
pub enum Holdout {
    /// Other cells of the fitted rows, beside those rows.
    Cells { seen: Vec<Cells>, scored: Vec<Cells> },
    /// New rows: half of their cells give their weights, and the other half is scored.
    Rows(Vec<Cells>),
}

fn value(cells: &Cells, column: usize) -> f64 {
    cells.binary_search_by_key(&column, |cell| cell.0).map_or(0.0, |at| cells[at].1)
}

impl Holdout {
    /// They are cells of the fitted rows if they match those by name or by number, and either fill
    /// in the fit's missing cells and contradict no other, or are sparse and list none that it has.
    pub fn new(held: NewRows, fitted: &Share<Vec<Cells>>, names: &[String]) -> Result<Self> {
        let (team, first) = (fitted.team(), fitted.extent().own.start);
        let by_name: HashMap<&String, usize> = held.names.iter().zip(0..).collect();
        let is_named = team.any(!names.is_empty())? && !by_name.is_empty();
        let partner = |row: usize| match is_named {
            true => by_name.get(names.get(row)?).copied(),
            false => (held.rows.len() == fitted.rows()).then_some(first + row),
        };
        let (mut seen, mut masked, mut listed) = (Vec::new(), Vec::new(), Vec::new());
        let (mut contradicts, mut overlaps) = (false, !held.is_sparse);
        team.agree(fitted.pass(|batch, rows| {
            for (own, other) in batch
                .iter()
                .zip(rows)
                .filter_map(|(own, row)| Some((own, &held.rows[partner(row)?])))
            {
                let differs = |&(column, _): &(usize, f64)| {
                    (value(own, column) - value(other, column)).abs() > 0.0
                };
                contradicts |= own.iter().chain(other).any(differs);
                overlaps |= other.iter().any(|cell| cell.1 > 0.0 && value(own, cell.0) > 0.0);
                let missing = own.iter().filter(|cell| cell.1.is_nan());
                masked.push(Vec::from_iter(missing.map(|cell| (cell.0, value(other, cell.0)))));
                listed.push(other.clone());
                seen.push(own.clone());
            }
            Ok::<_, InputError>(())
        }))?;
        Ok(if team.any(masked.iter().any(|cells| !cells.is_empty()))? && !team.any(contradicts)? {
            Self::Cells { seen, scored: masked }
        } else if team.any(!seen.is_empty())? && !team.any(overlaps)? {
            let mut known = vec![0.0; held.rows.len()];
            (0..fitted.source().rows()).filter_map(partner).for_each(|row| known[row] = 1.0);
            team.sum(&mut known)?;
            // A row that the fit never saw has only its prior.
            let unknown =
                held.rows.iter().zip(known).filter(|row| row.1 == 0.0 && team.rank() == 0);
            listed.extend(unknown.map(|row| row.0.clone()));
            seen.resize(listed.len(), Cells::new());
            Self::Cells { seen, scored: listed }
        } else {
            Self::Rows(if team.rank() == 0 { held.rows } else { Vec::new() })
        })
    }

    /// Of all ranks, each of which must call it.
    pub fn scores(&self, posterior: &FactorPosterior, seed: u64, team: &Team) -> Result<RowScores> {
        let (mut rows, mut units) = (Vec::new(), [0.0]);
        let mut add = |seen: &[Cells], scored: &[Cells]| {
            rows.extend(posterior.row_scores(seen, scored)?);
            units[0] += scored.iter().flatten().filter(|cell| !cell.1.is_nan()).count() as f64;
            Ok(())
        };
        let (columns, mut rng) = (posterior.names().len(), Rng::new(seed));
        agree(
            team,
            match self {
                Self::Cells { seen, scored } => add(seen, scored),
                Self::Rows(all) => {
                    all.chunks(CELLS_AT_ONCE.div_ceil(columns)).try_for_each(|rows| {
                        let (seen, scored): (Vec<_>, Vec<_>) =
                            rows.iter().map(|cells| halves(cells, columns, &mut rng)).unzip();
                        add(&seen, &scored)
                    })
                }
            },
        )?;
        team.sum(&mut units)?;
        if units[0] == 0.0 {
            return Err(Error::usage(
                "`--holdout` has too few cells that the fit does not see; give more",
            ));
        }
        Ok(RowScores { rows: team.gather(rows)?.concat(), units: units[0] })
    }
}

/// The row with a random half of its known cells missing, and that half.
fn halves(cells: &Cells, columns: usize, rng: &mut Rng) -> (Cells, Cells) {
    let mut values = vec![0.0; columns];
    cells.iter().for_each(|&(column, count)| values[column] = count);
    let mut known = values.iter().filter(|count| !count.is_nan()).count();
    let (mut seen, mut scored, wanted) = (Cells::new(), Cells::new(), known / 2);
    for (column, count) in values.into_iter().enumerate() {
        if !count.is_nan() && rng.uniform() * (known as f64) < (wanted - scored.len()) as f64 {
            scored.push((column, count));
            seen.push((column, f64::NAN));
        } else if count != 0.0 {
            seen.push((column, count));
        }
        known -= usize::from(!count.is_nan());
    }
    (seen, scored)
}
