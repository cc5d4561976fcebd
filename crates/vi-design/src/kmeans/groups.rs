//! Groups of sampled rows, joined and halved by their Gaussian likelihood. Unlike the sum of squares
//! of k-means, it gives each group its own size and sds, and does not depend on the columns' units.

use vi_math::log_sum_exp;
use vi_math::simd::dot;
use vi_runtime::Rng;

use super::lloyd::Cluster;
use super::points::Points;

#[derive(Clone)]
pub(super) struct Group {
    pub members: Vec<usize>,
    pub cluster: Cluster,
}

impl Group {
    pub fn of(points: &Points, members: Vec<usize>) -> Self {
        let rows = members.len() as f64;
        let average = |origin: &[f64], term: fn(f64) -> f64| {
            let mut totals = vec![0.0; points.width];
            for &member in &members {
                let cells = totals.iter_mut().zip(points.row(member)).zip(origin);
                cells.for_each(|((total, x), origin)| *total += term(x - origin));
            }
            Vec::from_iter(totals.into_iter().map(|total| total / rows))
        };
        let first = points.row(members[0]);
        let offsets = average(first, |distance| distance);
        let means = Vec::from_iter(first.iter().zip(offsets).map(|(x, offset)| x + offset));
        let variances = average(&means, |distance| distance * distance);
        Self { members, cluster: Cluster { rows, means, variances } }
    }
}

/// Scores clusters as if each had one more row, `least` away from its mean, so that no sd is 0.
pub(super) struct Likelihood<'a> {
    pub points: &'a Points,
    pub least: Vec<f64>,
}

impl Likelihood<'_> {
    fn variance(&self, column: usize, rows: f64, variance: f64) -> f64 {
        (rows * variance + self.least[column].powi(2)) / (rows + 1.0)
    }

    fn inverse_sds(&self, cluster: &Cluster) -> Vec<f64> {
        let inverse = |(j, &own)| self.variance(j, cluster.rows, own).sqrt().recip();
        cluster.variances.iter().enumerate().map(inverse).collect()
    }

    /// Of `points` under the mixture of `clusters`, less a constant.
    pub fn of_mixture(&self, points: &Points, clusters: &[Cluster]) -> f64 {
        let total: f64 = clusters.iter().map(|cluster| cluster.rows).sum();
        let component = |cluster: &Cluster| {
            let inverses = self.inverse_sds(cluster);
            let peak = (cluster.rows / total).ln() + inverses.iter().map(|x| x.ln()).sum::<f64>();
            (peak, inverses)
        };
        let components = Vec::from_iter(clusters.iter().map(component));
        let density = |point: &[f64]| {
            let (mut terms, mut errors) = (Vec::new(), vec![0.0; point.len()]);
            for (cluster, (peak, inverses)) in clusters.iter().zip(&components) {
                let cells = point.iter().zip(&cluster.means).zip(inverses);
                for (error, ((x, mean), inverse)) in errors.iter_mut().zip(cells) {
                    *error = (x - mean) * inverse;
                }
                terms.push(peak - 0.5 * dot(&errors, &errors));
            }
            log_sum_exp(&terms)
        };
        points.map(density).iter().sum()
    }

    /// Joins the two groups that lose least by it, until there are at most `count`.
    pub fn join(&self, groups: &mut Vec<Group>, count: usize) {
        let losses_of = |groups: &[Group], a: usize| {
            Vec::from_iter((0..a).map(|b| self.loss(&groups[a].cluster, &groups[b].cluster)))
        };
        let mut losses = Vec::new();
        while groups.len() > count {
            losses.extend((losses.len()..groups.len()).map(|a| losses_of(groups, a)));
            let pairs = (0..groups.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
            let cheapest = pairs.min_by(|x, y| losses[x.0][x.1].total_cmp(&losses[y.0][y.1]));
            let Some((a, b)) = cheapest else { return };
            let mut members = Vec::new();
            for gone in [a, b] {
                members.append(&mut groups.remove(gone).members);
                losses.remove(gone);
                for later in &mut losses[gone..] {
                    later.remove(gone);
                }
            }
            groups.push(Group::of(self.points, members));
        }
    }

    /// The fall in the log likelihood from describing two clusters as one.
    fn loss(&self, a: &Cluster, b: &Cluster) -> f64 {
        let rows = a.rows + b.rows;
        let (left, right) = (a.rows / rows, b.rows / rows);
        let column = |j: usize| {
            let between = left * right * (a.means[j] - b.means[j]).powi(2);
            let joint = left * a.variances[j] + right * b.variances[j] + between;
            let widening = |part: &Cluster| {
                self.variance(j, rows, joint) / self.variance(j, part.rows, part.variances[j])
            };
            0.5 * (a.rows * widening(a).ln() + b.rows * widening(b).ln())
        };
        (0..self.least.len()).map(column).sum::<f64>() + a.rows * left.ln() + b.rows * right.ln()
    }

    /// Halves the group that gains most by it, until there are `count` or only ties are left.
    pub fn divide(&self, groups: &mut Vec<Group>, count: usize, rng: &mut Rng) {
        let mut halvings = Vec::new();
        while groups.len() < count {
            halvings.extend(groups[halvings.len()..].iter().map(|group| self.halve(group, rng)));
            let gains = halvings.iter().enumerate().filter_map(|(at, h)| Some((at, h.as_ref()?.0)));
            let Some((best, _)) = gains.max_by(|a, b| a.1.total_cmp(&b.1)) else { return };
            groups.remove(best);
            groups.extend(halvings.remove(best).into_iter().flat_map(|(_, halves)| halves));
        }
    }

    /// The gain for each row, after the penalty of BIC, and the halves that k-means finds.
    fn halve(&self, group: &Group, rng: &mut Rng) -> Option<(f64, [Group; 2])> {
        let (whole, width) = (&group.cluster, self.points.width);
        let values = group.members.iter().flat_map(|&row| self.points.row(row)).copied().collect();
        let own = Points { values, width };
        let units = whole.means.iter().zip(self.inverse_sds(whole)).cycle();
        let values = own.values.iter().zip(units).map(|(x, (mean, by))| (x - mean) * by).collect();
        let (labels, _) = Points { values, width }.clustered(2, rng);
        let mut sides = [Vec::new(), Vec::new()];
        group.members.iter().zip(labels).for_each(|(&row, label)| sides[label].push(row));
        if sides.iter().any(Vec::is_empty) {
            return None;
        }
        let halves = sides.map(|members| Group::of(self.points, members));
        let gain = self.of_mixture(&own, &halves.each_ref().map(|half| half.cluster.clone()))
            - self.of_mixture(&own, std::slice::from_ref(whole));
        Some(((gain - (width as f64 + 0.5) * whole.rows.ln()) / whole.rows, halves))
    }
}
