//! The rows that a start looks at, and those of them that may set the priors' scales.

use vi_runtime::{InputError, Matrix, Rng, Share};

/// A sample has this many rows, or 100 for each component if that is more.
const ROWS: usize = 20_000;
const ROWS_PER_COMPONENT: usize = 100;
/// The share of the rows at each end of a column that its usual range leaves out.
const TRIMMED: f64 = 0.01;
/// The most rows that join the sample because they lie far outside it.
const MOST_OUTSIDE: usize = 256;
/// Far rows that are this many, and close together, are a cluster.
const FEWEST_TOGETHER: usize = 3;

/// It is the same on every rank, and for every seed of a fit.
pub struct Sample {
    pub rows: Matrix,
    /// Without the rows that lie alone, far outside the usual range of a column.
    pub core: Matrix,
    /// Those rows among all the data, each with such a column.
    lone: Vec<(usize, usize)>,
}

/// The rows that lie alone, over two usual ranges outside that of a column, each with that column.
/// There are none where they are so many that the column just has a long tail.
pub fn lone_rows(data: &Share<Matrix>) -> Result<Vec<(usize, usize)>, InputError> {
    let mut lone = Sample::of(data, 1, 2.0)?.lone;
    lone.sort_unstable();
    Ok(if lone.len() <= (data.rows() / 1000).clamp(2, MOST_OUTSIDE / 2) {
        lone
    } else {
        Vec::new()
    })
}

impl Sample {
    /// A row is far if it is outside a usual range by `reach` times its length.
    pub fn of(data: &Share<Matrix>, components: usize, reach: f64) -> Result<Self, InputError> {
        let size = data.rows().min(ROWS.max(ROWS_PER_COMPONENT * components));
        let mut chosen = rand::seq::index::sample(&mut Rng::new(0), data.rows(), size).into_vec();
        chosen.sort_unstable();
        let mut rows = data.select(&chosen)?;
        let ranges = Vec::from_iter((0..rows.columns()).map(|column| usual_range(&rows, column)));
        let far_column = |row: &[f64]| {
            let is_outside = |(x, (low, high)): (&f64, &(f64, f64))| {
                (low - x).max(x - high) > reach * (high - low)
            };
            row.iter().zip(&ranges).position(is_outside)
        };
        let is_far = |row: &[f64]| far_column(row).is_some();
        if size < data.rows() {
            let mut outside = Vec::new();
            data.pass(|batch, own| {
                let far = (0..own.len()).filter(|&at| is_far(batch.row(at)));
                let far = far.map(|at| data.extent().own.start + own.start + at);
                let room = MOST_OUTSIDE - outside.len();
                outside.extend(far.filter(|row| chosen.binary_search(row).is_err()).take(room));
                Ok::<_, InputError>(())
            })?;
            chosen.extend(data.team().gather(outside)?.concat().into_iter().take(MOST_OUTSIDE));
            rows = data.select(&chosen)?;
        }
        let far = Vec::from_iter((0..rows.rows()).filter(|&row| is_far(rows.row(row))));
        let are_close = |a: usize, b: usize| {
            let gaps = rows.row(a).iter().zip(rows.row(b)).map(|(x, y)| (x - y).abs());
            gaps.zip(&ranges).all(|(gap, (low, high))| gap <= high - low)
        };
        let is_kept = |&row: &usize| {
            far.binary_search(&row).is_err()
                || far
                    .iter()
                    .filter(|&&other| are_close(row, other))
                    .nth(FEWEST_TOGETHER - 1)
                    .is_some()
        };
        let (kept, lone): (Vec<usize>, Vec<usize>) = (0..rows.rows()).partition(is_kept);
        let lone = lone
            .into_iter()
            .filter_map(|row| Some((chosen[row], far_column(rows.row(row))?)))
            .collect();
        let is_enough = kept.len() >= components.max(rows.rows() / 2);
        Ok(Self { core: if is_enough { rows.select(kept)? } else { rows.clone() }, rows, lone })
    }
}

/// Without bounds if it would hold a single value, or there are too few rows to tell.
fn usual_range(rows: &Matrix, column: usize) -> (f64, f64) {
    let mut values =
        Vec::from_iter(rows.values()[column..].iter().step_by(rows.columns()).copied());
    let (count, trimmed) =
        (values.len(), ((TRIMMED * values.len() as f64) as usize).max(FEWEST_TOGETHER - 1));
    if count > 5 * trimmed {
        let low = *values.select_nth_unstable_by(trimmed, f64::total_cmp).1;
        let high = *values.select_nth_unstable_by(count - 1 - trimmed, f64::total_cmp).1;
        if low < high {
            return (low, high);
        }
    }
    (f64::NEG_INFINITY, f64::INFINITY)
}
