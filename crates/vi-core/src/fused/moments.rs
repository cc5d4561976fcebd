//! Weighted moments of some points about a mean, with the sums held in registers.

use vi_stats::simd::vectorized;

/// Adds Σ w (x - mean) and Σ w (x - mean)² to `moments`. Each of `members` is where a point starts
/// in `points`, and its weight w.
pub(crate) fn add_moments(
    points: &[f64],
    members: &[(usize, f64)],
    means: &[f64],
    mut moments: [&mut [f64]; 2],
) {
    vectorized(
        #[inline(always)]
        || {
            let done = in_runs::<16>(0, points, members, means, &mut moments);
            let done = in_runs::<4>(done, points, members, means, &mut moments);
            in_runs::<1>(done, points, members, means, &mut moments);
        },
    );
}

/// The coordinates from `done` on, `N` at a time. Returns how many are then done.
#[inline(always)]
fn in_runs<const N: usize>(
    mut done: usize,
    points: &[f64],
    members: &[(usize, f64)],
    means: &[f64],
    moments: &mut [&mut [f64]; 2],
) -> usize {
    for means in means[done..].as_chunks::<N>().0 {
        let (mut first, mut second) = ([0.0; N], [0.0; N]);
        for &(start, weight) in members {
            let point = &points[start + done..][..N];
            for j in 0..N {
                let gap = point[j] - means[j];
                let pull = weight * gap;
                (first[j], second[j]) = (first[j] + pull, pull.mul_add(gap, second[j]));
            }
        }
        for (totals, sums) in moments.iter_mut().zip([first, second]) {
            for (total, sum) in totals[done..][..N].iter_mut().zip(sums) {
                *total += sum;
            }
        }
        done += N;
    }
    done
}
