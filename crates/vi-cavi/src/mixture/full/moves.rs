//! The search for a better optimum by splits and merges (Ueda, Nakano, Ghahramani and Hinton 2000).
//!
//! Given the rows' responsibilities, the ELBO is a sum over components, so each move's gain is known
//! before it is made. A merge is made only to free a component for a split, so K stays as asked.

use std::collections::BTreeMap;

use rayon::prelude::*;
use vi_math::special::x_ln_y;
use vi_runtime::Matrix;

use super::moments::Moments;
use super::prior::{Global, Prior};
use super::split::{Members, halves};
use crate::factors::Factor;
use crate::parallel::{Split, rows_per_task};

const MOST_ROUNDS: usize = 8;
/// After each round, at most this many sweeps, until one gains less than this for each row.
const SWEEPS: usize = 6;
const SETTLED: f64 = 1e-3;
/// A row counts as a component's if it has this much of it.
const MEMBER: f64 = 0.01;
/// The least gain that is worth a move.
const WORTH: f64 = 1.0;
/// Where no move is sure to gain, this many of the best are tried, since sweeps add to a gain.
const TRIALS: usize = 2;
/// That is, unless they begin by losing more than this for each of their rows.
const HOPELESS: f64 = 0.2;

/// Components that give way to others, which may be one more or one fewer.
#[derive(Clone)]
struct Move {
    gain: f64,
    old: Vec<usize>,
    new: Vec<Moments>,
}

pub struct Search<'a> {
    pub prior: &'a Prior,
    pub data: &'a Matrix,
}

pub fn task_rows(components: usize, columns: usize) -> usize {
    rows_per_task(components * (columns * columns / 2 + 8)).max(512)
}

impl Search<'_> {
    pub fn improved(&self, start: Global) -> Global {
        let (mut best, mut elbo) = self.settled(start, 2 * SWEEPS);
        for _ in 0..MOST_ROUNDS {
            let (moments, moves) = self.moves(&best);
            let applied = |moves: &[&Move]| {
                let mut moments = moments.clone();
                for (&k, new) in moves.iter().flat_map(|own| own.old.iter().zip(&own.new)) {
                    moments[k] = new.clone();
                }
                self.settled(self.prior.updated(&moments), SWEEPS)
            };
            let mut sure: Vec<&Move> = Vec::new();
            for own in moves.iter().filter(|own| own.gain > WORTH) {
                if !sure.iter().any(|other| overlap(own, other)) {
                    sure.push(own);
                }
            }
            let rows = |own: &Move| own.new.iter().map(|new| new.count).sum::<f64>();
            let singles = moves
                .iter()
                .filter(|own| own.gain > -HOPELESS * rows(own))
                .take(TRIALS)
                .map(|own| vec![own]);
            let trials = if sure.is_empty() { singles.collect() } else { vec![sure] };
            let Some(better) =
                trials.iter().map(|moves| applied(moves)).find(|trial| trial.1 > elbo + WORTH)
            else {
                break;
            };
            (best, elbo) = better;
        }
        best
    }

    /// After at most this many `sweeps`, with the last one's ELBO.
    pub fn settled(&self, mut global: Global, sweeps: usize) -> (Global, f64) {
        let (rows, columns, components) =
            (Vec::from_iter(0..self.data.rows()), self.data.columns(), global.1.len());
        let split = Split {
            rows: rows.len(),
            rows_per_task: task_rows(components, columns),
            width: components * (columns + 1).pow(2),
        };
        let mut elbo = f64::NEG_INFINITY;
        for _ in 0..sweeps {
            let kernel = self.prior.kernel(&global);
            let sums =
                split.sum(|own, statistics| kernel.accumulate(self.data, &rows[own], statistics));
            let before =
                std::mem::replace(&mut elbo, sums.value - global.divergence(&self.prior.global));
            global = self.prior.updated_by(&global, &sums.array);
            if elbo - before < SETTLED * rows.len() as f64 {
                break;
            }
        }
        (global, elbo)
    }

    /// Each component's rows, the background's last; and the entropy that each pair would lose by merging.
    fn members(&self, global: &Global) -> (Vec<Members>, BTreeMap<(usize, usize), f64>) {
        let (kernel, rows) = (self.prior.kernel(global), Vec::from_iter(0..self.data.rows()));
        let shares: Vec<f64> =
            rows.par_chunks(512).flat_map_iter(|rows| kernel.shares(self.data, rows)).collect();
        let (mut members, mut losses) = (vec![Members::new(); global.1.len() + 1], BTreeMap::new());
        for (row, shares) in shares.chunks_exact(members.len()).enumerate() {
            let held =
                Vec::from_iter(shares.iter().copied().enumerate().filter(|own| own.1 > MEMBER));
            for (at, &(k, p)) in held.iter().enumerate() {
                members[k].push((row, p));
                for &(other, q) in &held[..at] {
                    *losses.entry((other, k)).or_default() +=
                        x_ln_y(p + q, p + q) - x_ln_y(p, p) - x_ln_y(q, q);
                }
            }
        }
        (members, losses)
    }

    /// The log joint density of these rows and the background, on the scale of [`Prior::evidence`].
    fn in_background(&self, members: &Members) -> f64 {
        let background = &self.prior.background;
        let peak = background.ln_peak() + (self.data.rows() as f64).ln();
        let of_tile = |members: &[(usize, f64)]| {
            let column = |j: usize| {
                std::array::from_fn(|lane| self.data.row(members[lane % members.len()].0)[j])
            };
            let falls = background.falls(&Vec::from_iter((0..self.data.columns()).map(column)));
            members.iter().zip(falls).map(|(member, fall)| member.1 * (peak - fall)).sum::<f64>()
        };
        members.chunks(crate::mixture::kernel::TILE).map(of_tile).sum()
    }

    /// Each component's moments, and the moves that keep their number, the best first.
    fn moves(&self, global: &Global) -> (Vec<Moments>, Vec<Move>) {
        let (&Self { prior, data }, count) = (self, global.1.len());
        let (members, losses) = self.members(global);
        let moments: Vec<Moments> =
            members[..count].par_iter().map(|own| Moments::of(data, own)).collect();
        let evidences: Vec<f64> = moments.par_iter().map(|own| prior.evidence(own)).collect();

        let pairs = Vec::from_iter((0..count).flat_map(|j| (0..j).map(move |i| (i, j))));
        let merge_gain = |&(i, j): &(usize, usize)| {
            let loss = losses.get(&(i, j)).unwrap_or(&0.0);
            (
                prior.evidence(&moments[i].pooled(&moments[j]))
                    - evidences[i]
                    - evidences[j]
                    - loss,
                i,
                j,
            )
        };
        let mut pairs: Vec<_> =
            pairs.par_iter().map(merge_gain).filter(|pair| pair.0.is_finite()).collect();
        pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
        pairs.truncate(2 * count);
        let merge = |&(gain, i, j): &(f64, usize, usize)| Move {
            gain,
            old: vec![i, j],
            new: vec![moments[i].pooled(&moments[j])],
        };
        let retire = |k: usize| Move {
            gain: self.in_background(&members[k]) - evidences[k],
            old: vec![k],
            new: Vec::new(),
        };
        let mut fewer = Vec::from_iter(pairs.iter().map(merge).chain((0..count).map(retire)));

        let split = |k: usize| {
            halves(prior, data, &members[k]).map(|own| Move {
                gain: own.gain,
                old: vec![k],
                new: own.moments.into(),
            })
        };
        let mut more: Vec<Move> = (0..count)
            .into_par_iter()
            .filter_map(split)
            .chain(self.birth(&members[count]))
            .collect();
        let recut = |&(gain, i, j): &(f64, usize, usize)| {
            let both = halves(prior, data, &[&members[i][..], &members[j]].concat())?;
            // Rows that the two share are listed twice, and the loss of their entropy is in `gain`.
            Some(Move { gain: gain + both.gain, old: vec![i, j], new: both.moments.into() })
        };
        let mut moves: Vec<Move> = pairs.par_iter().take(count.isqrt()).filter_map(recut).collect();
        moves.retain(|own| own.gain > WORTH);

        fewer.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        more.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        let mut taken: Vec<Move> = Vec::new();
        for more in more.iter().filter(|more| more.gain > 0.0) {
            let is_free = |own: &Move| !taken.iter().any(|other| overlap(own, other));
            if let Some(fewer) =
                fewer.iter().find(|own| is_free(more) && is_free(own) && !overlap(own, more))
            {
                let (old, new) =
                    ([&more.old[..], &fewer.old].concat(), [&more.new[..], &fewer.new].concat());
                taken.push(Move { gain: more.gain + fewer.gain, old, new });
            }
        }
        moves.extend(taken);
        moves.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        (moments, moves)
    }

    /// A component for the background's rows, or for some of them that lie together.
    fn birth(&self, wild: &Members) -> Option<Move> {
        let parts = halves(self.prior, self.data, wild).into_iter().flat_map(|own| own.members);
        let births = parts.chain([wild.clone()]).filter_map(|members| {
            let moments = Some(Moments::of(self.data, &members)).filter(|own| own.count > 2.5)?;
            Some(Move {
                gain: self.prior.evidence(&moments) - self.in_background(&members),
                old: Vec::new(),
                new: vec![moments],
            })
        });
        births.max_by(|a, b| a.gain.total_cmp(&b.gain))
    }
}

fn overlap(first: &Move, second: &Move) -> bool {
    first.old.iter().any(|k| second.old.contains(k))
}
