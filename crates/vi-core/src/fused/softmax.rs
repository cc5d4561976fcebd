//! ln Σ exp along one axis, with its gradient.

use vi_stats::simd::vectorized;
use vi_stats::special::{exp, ln};

use super::{for_each_task, weighted};

/// Elements in one thread's task.
const BLOCK: usize = 4096;

/// Reads `values` as `[outer, terms, inner]`, returns ln Σ exp over the terms as `[outer, inner]`,
/// and leaves in `values` each term's share of its sum. Neither `terms` nor `inner` may be zero.
pub(crate) fn log_sum_exp_in_place(values: &mut [f64], terms: usize, inner: usize) -> Vec<f64> {
    let elements = values.len();
    let mut results = vec![f64::NEG_INFINITY; elements / terms];
    let groups = (BLOCK / (terms * inner)).max(1);
    let tasks = values.chunks_mut(groups * terms * inner).zip(results.chunks_mut(groups * inner));
    for_each_task(tasks.collect(), elements, |(values, shifts)| {
        vectorized(
            #[inline(always)]
            || {
                let mut totals = vec![0.0; shifts.len()];
                pair(values, shifts, terms, inner, |x, shift| *shift = shift.max(*x));
                for shift in shifts.iter_mut() {
                    *shift = if shift.is_finite() { *shift } else { 0.0 };
                }
                pair(values, shifts, terms, inner, |x, shift| *x -= *shift);
                for x in values.iter_mut() {
                    *x = exp(*x);
                }
                pair(values, &mut totals, terms, inner, |x, total| *total += *x);
                for (shift, total) in shifts.iter_mut().zip(&mut totals) {
                    *shift += ln(*total);
                    *total = if *total == 0.0 { 0.0 } else { 1.0 / *total };
                }
                pair(values, &mut totals, terms, inner, |x, inverse| *x *= *inverse);
            },
        );
    });
    results
}

/// The gradient in the terms, from their `shares` and the gradient in the results.
pub(crate) fn pull_back(
    mut shares: Vec<f64>,
    upstream: &[f64],
    terms: usize,
    inner: usize,
) -> Vec<f64> {
    let mut upstream = upstream.to_vec();
    vectorized(
        #[inline(always)]
        || pair(&mut shares, &mut upstream, terms, inner, |x, weight| *x = weighted(*weight, *x)),
    );
    shares
}

/// Visits each term together with the result that it belongs to.
#[inline(always)]
fn pair(
    values: &mut [f64],
    results: &mut [f64],
    terms: usize,
    inner: usize,
    visit: impl Fn(&mut f64, &mut f64),
) {
    let groups = values.chunks_exact_mut(terms * inner).zip(results.chunks_exact_mut(inner));
    for (group, results) in groups {
        if let [result] = results {
            for value in group {
                visit(value, result);
            }
            continue;
        }
        for term in group.chunks_exact_mut(inner) {
            for (value, result) in term.iter_mut().zip(results.iter_mut()) {
                visit(value, result);
            }
        }
    }
}
