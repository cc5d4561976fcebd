//! The numbers of a sparse Gaussian, for each lane.

use super::pattern::Pattern;
use crate::lanes::{LANES, Lanes};
use crate::simd::vectorized;
use crate::special::ln;

/// A pivot below this share of its diagonal entry is rounding, as where only a [`RankOne`] term
/// holds a direction.
const SMALLEST_PIVOT: f64 = 1e-12;
/// One that is negative by more than this share shows that the matrix is not positive definite.
const NEGATIVE_PIVOT: f64 = -1e-8;

/// A quadratic -xᵀAx / 2 + bᵀx that is the same in every lane, up to a multiple.
#[derive(Clone, Debug)]
pub struct Sheet {
    /// A, by entry.
    pub entries: Vec<f64>,
    /// b, by position.
    pub slopes: Vec<f64>,
}

impl Sheet {
    pub fn zeros(pattern: &Pattern) -> Self {
        Self { entries: vec![0.0; pattern.entries()], slopes: vec![0.0; pattern.size()] }
    }
}

/// A term c aaᵀ of a precision, which would fill the pattern.
#[derive(Clone, Debug)]
pub struct RankOne {
    /// The last positions of a, which is zero before them.
    pub vector: Vec<Lanes>,
    /// c.
    pub curvature: Lanes,
    /// If c is negative, it is cut back so as to leave this share of the curvature along a.
    pub least_left: f64,
    /// Once factored, the term is the map I + γwwᵀ, with w and γ in the fields above. It divides w by this.
    root: Lanes,
}

impl RankOne {
    pub fn new(vector: Vec<Lanes>, curvature: Lanes) -> Self {
        Self { vector, curvature, least_left: 0.01, root: Lanes::ONE }
    }

    /// Adds `weight` × a aᵀ `from` to `to`, or to `from` itself.
    #[inline(always)]
    fn add(&self, weight: Lanes, from: Option<&[Lanes]>, to: &mut [Lanes]) {
        let first = to.len() - self.vector.len();
        let along = Lanes::dot(&self.vector, &from.unwrap_or(to)[first..]) * weight;
        for (x, &a) in to[first..].iter_mut().zip(&self.vector) {
            *x = x.plus_product(along, a);
        }
    }
}

/// A quadratic -xᵀPx / 2 + bᵀx. [`factorise`](Self::factorise) turns it into a map M with MMᵀ = P⁻¹.
#[derive(Clone, Debug, Default)]
pub struct Factor {
    /// P's sparse part; then its Cholesky factor, with the diagonal inverted.
    pub entries: Vec<Lanes>,
    /// The rest of P.
    pub terms: Vec<RankOne>,
    /// b; then Mᵀb, which M takes to the mean.
    pub slopes: Vec<Lanes>,
    /// ln det M.
    pub log_determinant: Lanes,
}

impl Factor {
    /// Becomes the sum of these multiples of sheets, of which there must be one.
    pub fn fill(&mut self, sheets: &[(Lanes, &Sheet)]) {
        let (weight, first) = sheets[0];
        vectorized(
            #[inline(always)]
            || {
                for (to, from) in
                    [(&mut self.entries, &first.entries), (&mut self.slopes, &first.slopes)]
                {
                    to.resize(from.len(), Lanes::ZERO);
                    for (to, &x) in to.iter_mut().zip(from) {
                        *to = weight * x;
                    }
                }
            },
        );
        self.terms.clear();
        sheets[1..].iter().for_each(|&(weight, sheet)| self.add(weight, sheet));
    }

    /// Adds a multiple of a sheet.
    pub fn add(&mut self, weight: Lanes, sheet: &Sheet) {
        vectorized(
            #[inline(always)]
            || {
                for (to, from) in
                    [(&mut self.entries, &sheet.entries), (&mut self.slopes, &sheet.slopes)]
                {
                    for (to, &x) in to.iter_mut().zip(from) {
                        *to = to.plus_product(weight, x);
                    }
                }
            },
        );
    }

    /// P `vector`, before it is factored.
    pub fn times(&self, pattern: &Pattern, vector: &[Lanes]) -> Vec<Lanes> {
        let mut product = vec![Lanes::ZERO; vector.len()];
        vectorized(
            #[inline(always)]
            || {
                for (position, &x) in vector.iter().enumerate() {
                    let (diagonal, rows, below) = self.column(pattern, position);
                    let mut total = product[position].plus_product(diagonal, x);
                    for (&row, &entry) in rows.iter().zip(below) {
                        total = total.plus_product(entry, vector[row as usize]);
                        product[row as usize] = product[row as usize].plus_product(entry, x);
                    }
                    product[position] = total;
                }
                for term in &self.terms {
                    term.add(term.curvature, Some(vector), &mut product);
                }
            },
        );
        product
    }

    /// Factors P, with `damping` times its diagonal added, and says in which lanes that is positive
    /// definite. In the others, M is some map that has an inverse and the determinant that is stated.
    pub fn factorise(&mut self, pattern: &Pattern, damping: f64) -> [bool; LANES] {
        let lowest = vectorized(
            #[inline(always)]
            || self.factorise_sparse_part(pattern, damping),
        );
        for mut term in std::mem::take(&mut self.terms) {
            let longest = self.terms.iter().map(|earlier| earlier.vector.len()).max().unwrap_or(0);
            let missing = longest.saturating_sub(term.vector.len());
            term.vector.splice(..0, std::iter::repeat_n(Lanes::ZERO, missing));
            self.whiten(pattern, &mut term.vector);
            let square = vectorized(
                #[inline(always)]
                || Lanes::dot(&term.vector, &term.vector),
            );
            let least = square.map(|square| (term.least_left - 1.0) / square);
            let curvature = term.curvature.zip(least, f64::max);
            term.root = (curvature * square + 1.0).map(f64::sqrt);
            term.curvature = Lanes::ZERO - curvature / (term.root * (term.root + 1.0));
            self.log_determinant -= term.root.map(f64::ln);
            self.terms.push(term);
        }
        let mut slopes = std::mem::take(&mut self.slopes);
        self.whiten(pattern, &mut slopes);
        self.slopes = slopes;
        let finite = self.log_determinant.map(|x| x * 0.0);
        (lowest + finite).0.map(|margin| margin >= 0.0)
    }

    /// Returns the least margin by which a pivot was not negative.
    #[inline(always)]
    fn factorise_sparse_part(&mut self, pattern: &Pattern, damping: f64) -> Lanes {
        let (entries, mut sizes) = (&mut self.entries[..], Vec::with_capacity(pattern.size()));
        for position in 0..pattern.size() {
            let diagonal = &mut entries[pattern.column(position).start];
            // A coordinate with no curvature at all is given a unit of 1.
            let size = diagonal.map(|x| if x == 0.0 { 1.0 } else { x.abs() });
            if damping > 0.0 {
                *diagonal = size * (1.0 + damping);
            }
            sizes.push(size);
        }
        let (mut lowest, mut roots, mut first) = (Lanes::ONE, Lanes::ONE, 0);
        self.log_determinant = Lanes::ZERO;
        for (position, (&size, &end)) in sizes.iter().zip(&pattern.product_ends).enumerate() {
            let column = pattern.column(position);
            let pivot = entries[column.start];
            lowest = lowest.zip(pivot - size * NEGATIVE_PIVOT, |a, b| if b < a { b } else { a });
            let floor = size * SMALLEST_PIVOT;
            let pivot = pivot.zip(floor, |x, floor| if x.abs() < floor { floor } else { x.abs() });
            let inverse = Lanes::ONE / pivot.map(f64::sqrt);
            entries[column.start] = inverse;
            let (below, later) = entries[column.start + 1..].split_at_mut(column.len() - 1);
            below.iter_mut().for_each(|entry| *entry = *entry * inverse);
            for run in &pattern.products[first..end as usize] {
                let (multiplier, from) =
                    (below[run.multiplier as usize], &below[run.first as usize..]);
                for (to, &from) in
                    later[run.target as usize..][..run.length as usize].iter_mut().zip(from)
                {
                    *to = to.minus_product(from, multiplier);
                }
            }
            (first, roots) = (end as usize, roots * inverse);
            // The product of four roots is in range, and spares three logarithms.
            if position % 4 == 3 {
                self.log_determinant += std::mem::replace(&mut roots, Lanes::ONE).map(ln);
            }
        }
        self.log_determinant += roots.map(ln);
        lowest
    }

    #[inline(always)]
    fn column<'a>(&'a self, pattern: &'a Pattern, at: usize) -> (Lanes, &'a [u32], &'a [Lanes]) {
        let column = pattern.column(at);
        let below = column.start + 1..column.end;
        (self.entries[column.start], &pattern.rows[below.clone()], &self.entries[below])
    }

    /// Multiplies by Mᵀ. A short `vector` is the last positions of one that is zero before them.
    pub fn whiten(&self, pattern: &Pattern, vector: &mut [Lanes]) {
        let first = pattern.size() - vector.len();
        vectorized(
            #[inline(always)]
            || {
                for at in 0..vector.len() {
                    let (inverse, rows, below) = self.column(pattern, first + at);
                    let x = vector[at] * inverse;
                    vector[at] = x;
                    for (&row, &entry) in rows.iter().zip(below) {
                        let other = &mut vector[row as usize - first];
                        *other = other.minus_product(entry, x);
                    }
                }
                for term in &self.terms {
                    term.add(term.curvature, None, vector);
                }
            },
        );
    }

    /// Multiplies by M.
    pub fn colour(&self, pattern: &Pattern, vector: &mut [Lanes]) {
        vectorized(
            #[inline(always)]
            || {
                for term in self.terms.iter().rev() {
                    term.add(term.curvature, None, vector);
                }
                for at in (0..vector.len()).rev() {
                    let (inverse, rows, below) = self.column(pattern, at);
                    let mut total = vector[at];
                    // The nearest row last, since it has only just been solved.
                    for (&row, &entry) in rows.iter().zip(below).rev() {
                        total = total.minus_product(entry, vector[row as usize]);
                    }
                    vector[at] = total * inverse;
                }
            },
        );
    }

    /// The inverse of [`whiten`](Self::whiten).
    pub fn unwhiten(&self, pattern: &Pattern, vector: &mut [Lanes]) {
        let first = pattern.size() - vector.len();
        vectorized(
            #[inline(always)]
            || {
                for term in self.terms.iter().rev() {
                    term.add(Lanes::ZERO - term.curvature * term.root, None, vector);
                }
                for at in (0..vector.len()).rev() {
                    let ((inverse, rows, below), x) =
                        (self.column(pattern, first + at), vector[at]);
                    vector[at] = x / inverse;
                    for (&row, &entry) in rows.iter().zip(below) {
                        let other = &mut vector[row as usize - first];
                        *other = other.plus_product(entry, x);
                    }
                }
            },
        );
    }

    /// The inverse of [`colour`](Self::colour).
    pub fn uncolour(&self, pattern: &Pattern, vector: &mut [Lanes]) {
        vectorized(
            #[inline(always)]
            || {
                for at in 0..vector.len() {
                    let (inverse, rows, below) = self.column(pattern, at);
                    let mut total = vector[at] / inverse;
                    for (&row, &entry) in rows.iter().zip(below) {
                        total = total.plus_product(entry, vector[row as usize]);
                    }
                    vector[at] = total;
                }
                for term in &self.terms {
                    term.add(Lanes::ZERO - term.curvature * term.root, None, vector);
                }
            },
        );
    }

    /// Takes the `chosen` lanes of another factor of the same shape.
    pub fn take_lanes(&mut self, other: &Self, chosen: [bool; LANES]) {
        let take_one = |to: &mut Lanes, from: Lanes| {
            Lanes::take_lanes(std::slice::from_mut(to), &[from], chosen);
        };
        Lanes::take_lanes(&mut self.entries, &other.entries, chosen);
        Lanes::take_lanes(&mut self.slopes, &other.slopes, chosen);
        take_one(&mut self.log_determinant, other.log_determinant);
        for (term, theirs) in self.terms.iter_mut().zip(&other.terms) {
            Lanes::take_lanes(&mut term.vector, &theirs.vector, chosen);
            take_one(&mut term.curvature, theirs.curvature);
            take_one(&mut term.root, theirs.root);
        }
    }
}
