//! A diagonal mixture's log density summed over a block of rows, with what its gradient needs. Nothing
//! leaves the cache: each component's shares of the rows are used as soon as they are known.

use pulp::{Arch, Simd, WithSimd};
use vi_math::simd::{sum, vectorized};
use vi_math::special::{exp_of_negated_size, ln};

use super::moments::add_moments;

pub(crate) const BLOCK_ROWS: usize = 256;
/// A row with a smaller share in a component adds nothing to its gradient that would not round away.
pub(crate) const NEGLIGIBLE: f64 = 1e-20;
/// SIMD runs across rows, so that no sum is taken across a register. A strip fills four of the widest.
const STRIP: usize = 32;

/// One draw's parameters, the tables being `[components, length]`.
#[derive(Clone, Copy)]
pub(crate) struct Components<'a> {
    /// The weighted log densities at the means.
    pub peaks: &'a [f64],
    pub means: &'a [f64],
    /// Of the sds.
    pub inverses: &'a [f64],
}

/// For each component: Σ w, Σ w (x - mean) and Σ w (x - mean)², where w is its share of a row.
pub(crate) type Moments<'a> = [&'a mut [f64]; 3];

/// Up to [`BLOCK_ROWS`] points. Its arrays are reused from one block to the next.
#[derive(Default)]
pub(crate) struct Block<'a> {
    points: &'a [f64],
    length: usize,
    /// Each coordinate of each strip of rows. Spare lanes repeat the last row.
    strips: Vec<Strip>,
    /// For each strip, each component's log densities, and then its shares.
    terms: Vec<[f64; STRIP]>,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Strip([f64; STRIP]);

impl<'a> Block<'a> {
    pub fn load(&mut self, points: &'a [f64], length: usize) {
        let rows = points.len() / length;
        (self.points, self.length) = (points, length);
        self.strips.resize(rows.div_ceil(STRIP) * length, Strip([0.0; STRIP]));
        for (first, strips) in (0..).step_by(STRIP).zip(self.strips.chunks_exact_mut(length)) {
            for lane in 0..STRIP {
                let point = &points[(first + lane).min(rows - 1) * length..][..length];
                strips.iter_mut().zip(point).for_each(|(strip, &x)| strip.0[lane] = x);
            }
        }
    }

    /// The rows' summed log density. Adds to the `moments`, if there are any.
    pub fn add(&mut self, components: Components, moments: Option<Moments>) -> f64 {
        let (count, length, rows) =
            (components.peaks.len(), self.length, self.points.len() / self.length);
        self.terms.resize(rows.div_ceil(STRIP) * count, [0.0; STRIP]);
        let mut total = 0.0;
        let strips = self.strips.chunks_exact(length).zip(self.terms.chunks_exact_mut(count));
        for (first, (strips, terms)) in (0..).step_by(STRIP).zip(strips) {
            Arch::new().dispatch(Terms { strips, components, terms });
            total += vectorized(
                #[inline(always)]
                || sum(&into_shares(terms)[..STRIP.min(rows - first)]),
            );
        }
        let Some([weights, firsts, seconds]) = moments else { return total };
        let mut members = [(0, 0.0); BLOCK_ROWS];
        for (k, weight) in weights.iter_mut().enumerate() {
            // Listed without a branch, which could not be predicted.
            let mut listed = 0;
            for (first, shares) in (0..).step_by(STRIP).zip(self.terms[k..].iter().step_by(count)) {
                let shares = &shares[..STRIP.min(rows - first)];
                *weight += sum(shares);
                let mut start = first * length;
                for &share in shares {
                    members[listed % BLOCK_ROWS] = (start, share);
                    start += length;
                    listed += usize::from(share.to_bits() != 0);
                }
            }
            let own = k * length..(k + 1) * length;
            let moments = [&mut firsts[own.clone()], &mut seconds[own.clone()]];
            add_moments(self.points, &members[..listed], &components.means[own], moments);
        }
        total
    }
}

/// Replaces each component's log densities by its shares, and returns the mixture's.
#[inline(always)]
fn into_shares(terms: &mut [[f64; STRIP]]) -> [f64; STRIP] {
    let (mut peaks, mut totals) = ([f64::NEG_INFINITY; STRIP], [0.0; STRIP]);
    for term in &*terms {
        for (peak, &term) in peaks.iter_mut().zip(term) {
            *peak = if term > *peak { term } else { *peak };
        }
    }
    let mut shifts = peaks;
    for shift in &mut shifts {
        *shift = if *shift == f64::NEG_INFINITY { 0.0 } else { *shift };
    }
    for term in &mut *terms {
        term.iter_mut().zip(&shifts).for_each(|(term, shift)| *term -= shift);
    }
    for term in terms.as_flattened_mut() {
        *term = exp_of_negated_size(*term);
    }
    for term in &*terms {
        totals.iter_mut().zip(term).for_each(|(total, term)| *total += term);
    }
    for (peak, total) in peaks.iter_mut().zip(&mut totals) {
        (*peak, *total) = (*peak + ln(*total), total.recip());
    }
    for term in terms {
        for (term, inverse) in term.iter_mut().zip(&totals) {
            *term = if *term < NEGLIGIBLE { 0.0 } else { *term } * inverse;
        }
    }
    peaks
}

/// Each component's weighted log density of the rows of one strip.
struct Terms<'a> {
    strips: &'a [Strip],
    components: Components<'a>,
    terms: &'a mut [[f64; STRIP]],
}

impl WithSimd for Terms<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // Eight sums hide the wait for each.
        if size_of::<S::f64s>() * 8 <= size_of::<Strip>() {
            self.in_registers::<S, 8>(simd)
        } else {
            self.in_registers::<S, 4>(simd)
        }
    }
}

impl Terms<'_> {
    #[inline(always)]
    fn in_registers<S: Simd, const N: usize>(self, simd: S) {
        let (Components { peaks, means, inverses }, length) = (self.components, self.strips.len());
        let tables = means.chunks_exact(length).zip(inverses.chunks_exact(length));
        for ((terms, &peak), (means, inverses)) in self.terms.iter_mut().zip(peaks).zip(tables) {
            for (part, terms) in
                S::as_mut_simd_f64s(terms).0.as_chunks_mut::<N>().0.iter_mut().enumerate()
            {
                let mut squares = [simd.splat_f64s(0.0); N];
                for ((strip, &mean), &inverse) in self.strips.iter().zip(means).zip(inverses) {
                    let points = &S::as_simd_f64s(&strip.0).0.as_chunks::<N>().0[part];
                    // Rounding this product moves the mean by less than its last digit.
                    let (shift, inverse) =
                        (simd.splat_f64s(-mean * inverse), simd.splat_f64s(inverse));
                    for at in 0..N {
                        let z = simd.mul_add_f64s(points[at], inverse, shift);
                        squares[at] = simd.mul_add_e_f64s(z, z, squares[at]);
                    }
                }
                for at in 0..N {
                    terms[at] = simd.mul_add_e_f64s(
                        squares[at],
                        simd.splat_f64s(-0.5),
                        simd.splat_f64s(peak),
                    );
                }
            }
        }
    }
}
