//! A first look at the rows of a mixture, for its default priors and its starts.
//!
//! A column's sd grows with the distance between clusters, so it says nothing of theirs. A sample
//! is therefore cut wherever its values clearly part, and the pieces give the scale.

use rayon::prelude::*;
use vi_runtime::{InputError, Matrix, Rng, Share};

use super::groups::{Group, Likelihood};
use super::lloyd::{Cluster, k_means, sample_rows};
use super::points::Points;
use super::spacing::{Cut, Spacing};

/// Values are tied if they differ by less than this share of their column's largest.
const ROUNDING: f64 = 16.0 * f64::EPSILON;
/// The most rows that join the sample because they lie far outside it.
const MOST_OUTLIERS: usize = 256;
/// A group is narrower than the others if chance would make it seem so less often than this.
const SIGNIFICANCE: f64 = 0.05;
/// A peak this many times narrower than its group is a cluster within it, out to this many sds.
const SHARP_PEAK: f64 = 10.0;
const PEAK_EDGE: f64 = 5.0;

/// The scales of one column.
#[derive(Clone, Copy, Debug)]
pub struct ColumnScale {
    /// Over all rows.
    pub mean: f64,
    /// Over all rows, with divisor n.
    pub sd: f64,
    /// Twice the column's range: a prior this wide pulls no cluster's mean.
    pub reach: f64,
    /// The sd of the narrowest cluster. It is at most 1/K of the column's, which is about that of K
    /// components that tile it, and within that limit no less than the values' rounding error.
    pub narrowest: f64,
}

impl ColumnScale {
    /// From a mean and an sd alone, for priors that need no survey.
    pub fn of_one_cluster((mean, sd): (f64, f64)) -> Self {
        Self { mean, sd, reach: sd, narrowest: sd }
    }
}

/// What a fit says of the `sds` that only their default prior keeps from 0, if there are any.
pub fn tied_note(mut sds: impl Iterator<Item = String>) -> Option<String> {
    let first = sds.next()?;
    let others = match sds.count() {
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    Some(format!(
        "the prior sets `{first}`{others}, where a component's values are tied or nearly so; fit \
         fewer components, or leave out columns with few distinct values"
    ))
}

/// The scales of the data, and the groups into which they fall. It is the same on every rank, and
/// for every seed of a fit.
pub struct Survey {
    columns: Vec<ColumnScale>,
    components: usize,
    sample: Points,
    has_outliers: bool,
    /// At most one for each component.
    groups: Vec<Group>,
}

impl Survey {
    /// For a mixture of this many components. Every rank must make the call.
    pub fn of(data: &Share<Matrix>, components: usize) -> Result<Self, InputError> {
        let moments = data.moments()?;
        InputError::require_components(components, data.rows())?;
        let rows = sample_rows(data.rows(), components, &mut Rng::new(0));
        let (sample, bounds) = sample_and_bounds(data, &rows)?;
        let has_outliers = sample.count() > rows.len();
        let roundings = bounds.iter().map(|(low, high)| ROUNDING * low.abs().max(high.abs()));
        let roundings = Vec::from_iter(roundings);
        // Twice as many as are wanted, since a cut in one column can go through a cluster that
        // another column sets apart. Its parts are joined again below.
        let (mut pieces, leaves) = cut_up(&sample, &roundings, 2 * components);
        let mut groups = Vec::from_iter(leaves.into_iter().map(|at| pieces[at].group.clone()));
        pieces.sort_by_key(|piece| std::cmp::Reverse(piece.group.members.len()));

        let scale = |(j, &(mean, sd)): (usize, &(f64, f64))| {
            let widest = sd / components as f64;
            let narrowest = pieces.iter().fold(widest, |least, piece| piece.narrowed(j, least));
            let floor = pieces[0].columns[j].resolution.unwrap_or(0.0).max(roundings[j]);
            let reach = 2.0 * (bounds[j].1 - bounds[j].0);
            ColumnScale { mean, sd, reach, narrowest: narrowest.max(floor).min(widest) }
        };
        let columns = Vec::from_iter(moments.iter().enumerate().map(scale));
        likelihood(&sample, &columns).join(&mut groups, components);
        Ok(Self { columns, components, sample, has_outliers, groups })
    }

    /// Each column's scales. All but the mean are 0 for a constant column.
    pub fn columns(&self) -> &[ColumnScale] {
        &self.columns
    }

    /// Whether some rows lie far outside a random sample.
    pub fn has_outliers(&self) -> bool {
        self.has_outliers
    }

    /// The clusters of k-means, or the survey's own groups if they fit better. k-means would rather
    /// halve a large or wide cluster than tell two small or narrow ones apart.
    pub fn start(&self, data: &Share<Matrix>, rng: &mut Rng) -> Result<Vec<Cluster>, InputError> {
        let by_k_means = self.k_means(data, rng)?;
        if self.groups.len() == 1 {
            return Ok(by_k_means);
        }
        let (likelihood, mut groups) =
            (likelihood(&self.sample, &self.columns), self.groups.clone());
        likelihood.divide(&mut groups, self.components, rng);
        let weight = data.rows() as f64 / self.sample.count() as f64;
        let scaled = |Group { cluster, .. }| Cluster { rows: weight * cluster.rows, ..cluster };
        let mut own = Vec::from_iter(groups.into_iter().map(scaled));
        own.resize(self.components, Cluster { rows: 0.0, ..own[0].clone() });
        let score = |clusters: &[Cluster]| likelihood.of_mixture(&self.sample, clusters);
        // Where both find the same clusters, rounding must not choose.
        Ok(if score(&own) > score(&by_k_means) + 1.0 { own } else { by_k_means })
    }

    /// A start after the first. With a group for every component, that would always be the same.
    pub fn restart(&self, data: &Share<Matrix>, rng: &mut Rng) -> Result<Vec<Cluster>, InputError> {
        match self.groups.len() < self.components {
            true => self.start(data, rng),
            false => self.k_means(data, rng),
        }
    }

    /// On standardised columns.
    pub fn k_means(&self, data: &Share<Matrix>, rng: &mut Rng) -> Result<Vec<Cluster>, InputError> {
        let scale = |column: &ColumnScale| if column.sd > 0.0 { column.sd } else { 1.0 };
        k_means(data, &Vec::from_iter(self.columns.iter().map(scale)), self.components, rng)
    }
}

fn likelihood<'a>(points: &'a Points, columns: &[ColumnScale]) -> Likelihood<'a> {
    let least = |column: &ColumnScale| if column.sd > 0.0 { column.narrowest } else { 1.0 };
    Likelihood { points, least: columns.iter().map(least).collect() }
}

/// The sampled `rows`, with others that lie far outside them, since those may be a small cluster that was
/// missed; and each column's least and greatest value over all rows.
fn sample_and_bounds(
    data: &Share<Matrix>,
    rows: &[usize],
) -> Result<(Points, Vec<(f64, f64)>), InputError> {
    let widen = |bounds: &mut [(f64, f64)], row: &[f64]| {
        bounds.iter_mut().zip(row).for_each(|(b, &x)| *b = (b.0.min(x), b.1.max(x)));
    };
    let sample = data.select(rows)?;
    let (mut values, width) = (sample.values().to_vec(), sample.columns());
    let mut bounds = vec![(f64::MAX, f64::MIN); width];
    values.chunks_exact(width).for_each(|row| widen(&mut bounds, row));
    if sample.rows() == data.rows() {
        return Ok((Points { values, width }, bounds));
    }

    let fence = |&(low, high): &(f64, f64)| low - 0.5 * (high - low)..=high + 0.5 * (high - low);
    let (fences, mut outliers) = (Vec::from_iter(bounds.iter().map(fence)), Vec::new());
    data.pass(|batch, rows| {
        for (row, at) in batch.values().chunks_exact(width).zip(rows) {
            widen(&mut bounds, row);
            let is_outside = row.iter().zip(&fences).any(|(x, fence)| !fence.contains(x));
            if is_outside && outliers.len() < MOST_OUTLIERS {
                outliers.push(data.extent().own.start + at);
            }
        }
        Ok::<_, InputError>(())
    })?;
    for of_rank in data.team().gather(bounds.clone())? {
        let (lows, highs): (Vec<f64>, Vec<f64>) = of_rank.into_iter().unzip();
        widen(&mut bounds, &lows);
        widen(&mut bounds, &highs);
    }
    let mut outliers = data.team().gather(outliers)?.concat();
    outliers.truncate(MOST_OUTLIERS);
    if !outliers.is_empty() {
        values.extend(data.select(&outliers)?.values());
    }
    Ok((Points { values, width }, bounds))
}

/// Makes the best cuts until there are `most` pieces or no cut is clear. Returns every piece that
/// there ever was, and the places of those that were not cut.
fn cut_up(sample: &Points, roundings: &[f64], most: usize) -> (Vec<Piece>, Vec<usize>) {
    let mut pieces = vec![Piece::of(sample, Vec::from_iter(0..sample.count()), roundings)];
    let mut leaves = vec![0];
    while leaves.len() < most {
        let cuts = leaves.iter().filter_map(|&at| Some((at, pieces[at].clear_cut()?)));
        let Some((at, (column, cut))) = cuts.max_by(|a, b| a.1.1.gain.total_cmp(&b.1.1.gain))
        else {
            break;
        };
        let members = pieces[at].group.members.iter();
        let within = cut.within.0..=cut.within.1;
        let (inside, outside) =
            members.partition(|&&row| within.contains(&sample.row(row)[column]));
        leaves.retain(|&leaf| leaf != at);
        leaves.extend([pieces.len(), pieces.len() + 1]);
        pieces.extend([inside, outside].map(|members| Piece::of(sample, members, roundings)));
    }
    (pieces, leaves)
}

/// A group, and what the [`Spacing`] of each column says of it.
struct Piece {
    group: Group,
    columns: Vec<Findings>,
}

struct Findings {
    resolution: Option<f64>,
    cut: Option<Cut>,
    peak: Option<(f64, f64)>,
}

impl Piece {
    fn of(sample: &Points, members: Vec<usize>, roundings: &[f64]) -> Self {
        let examine = |(j, &rounding): (usize, &f64)| {
            let values = members.iter().map(|&row| sample.row(row)[j]).collect();
            let spacing = Spacing::of(values, rounding);
            let (resolution, cut) = (spacing.resolution(), spacing.best_cut());
            Findings { resolution, cut, peak: spacing.peak() }
        };
        let columns = roundings.par_iter().enumerate().map(examine).collect();
        Self { group: Group::of(sample, members), columns }
    }

    /// The best cut and its column, if it gains more than the best of so many would by chance.
    /// Failing that, one around a sharp peak.
    fn clear_cut(&self) -> Option<(usize, Cut)> {
        let by_chance = 1.0 + (self.group.cluster.rows * self.columns.len() as f64).ln();
        let cuts = self.columns.iter().enumerate().filter_map(|(j, found)| Some((j, found.cut?)));
        let best = cuts.max_by(|a, b| a.1.gain.total_cmp(&b.1.gain));
        let around_peak = |(j, found): (usize, &Findings)| {
            let (centre, sd) = found.peak?;
            let cut = Cut { within: (centre - PEAK_EDGE * sd, centre + PEAK_EDGE * sd), gain: 0.0 };
            (SHARP_PEAK * sd < self.group.cluster.variances[j].sqrt()).then_some((j, cut))
        };
        best.filter(|(_, cut)| cut.gain > by_chance)
            .or_else(|| self.columns.iter().enumerate().find_map(around_peak))
    }

    /// The sd of this piece or of its peak in a column, if that is clearly below `least`.
    fn narrowed(&self, column: usize, least: f64) -> f64 {
        let (Cluster { rows, variances, .. }, found) = (&self.group.cluster, &self.columns[column]);
        if found.resolution.is_none() {
            return least;
        }
        // An sd of n rows is below r times the true one with a probability of about r^(n - 1).
        let sd = (variances[column] * rows / (rows - 1.0)).sqrt();
        let least = if (sd / least).powf(rows - 1.0) < SIGNIFICANCE { sd } else { least };
        found.peak.map_or(least, |(_, sd)| least.min(sd))
    }
}
