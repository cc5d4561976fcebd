//! The products of powers of the governing scales by which they multiply the density's terms.
//!
//! In a normal hierarchy, centred or not, each term has such a factor: 1/σ², say, or τ/σ². Once they
//! are known, the quadratic at other scales takes no gradient.

use vi_math::simd::{add_scaled, dot};
use vi_math::special::softplus;
use vi_stats::Rng;

use super::governing::{Split, shown_values};
use super::gradients::Gradients;

/// Those of an sd, a variance and a precision, in a prior's term or in an effect's multiplier.
const EXPONENTS: [f64; 6] = [-2.0, 2.0, 1.0, -1.0, 0.5, -0.5];
const MOST_FACTORS: usize = 3;
/// The governing values that are tried, their sd, and the most terms that so many can tell apart.
const TRIES: usize = 32;
const SPREAD: f64 = 0.7;
const MOST_TERMS: usize = 20;
/// Shares of a vector that are left beside a span. A family that is only nearly spanned by a few vectors
/// leaves shares between the first two; and a product may leave the third.
const PLAIN: f64 = 1e-8;
const ROUNDING: f64 = 1e-11;
const ALLOWED: f64 = 1e-6;

/// Governing coordinates by their number, each with the exponent of its scale.
type Product = Vec<(usize, f64)>;

pub struct Powers {
    /// Whether each scale is the logistic function of its coordinate, and not the exponential.
    is_bounded: Vec<bool>,
    products: Vec<Product>,
}

impl Powers {
    /// None unless a few products give the latent coordinates' gradient at `point` exactly.
    pub fn find(gradients: &Gradients, point: &[f64], split: &Split) -> Option<Self> {
        let (governing, mut rng) = (&split.governing, Rng::new(0));
        let shown = shown_values(&*gradients.density, point);
        let is_shown = |value: f64| shown.iter().any(|x| (x - value).abs() <= PLAIN * value.abs());
        let is_bounded = |&at: &usize| !is_shown(point[at]) && !is_shown(point[at].exp());
        let mut powers =
            Self { is_bounded: governing.iter().map(is_bounded).collect(), products: Vec::new() };

        let mut points = point.repeat(TRIES);
        for row in points.chunks_exact_mut(point.len()) {
            governing.iter().for_each(|&at| row[at] += SPREAD * rng.normal());
        }
        let slopes = gradients.at(&points);
        let column = |&at: &usize| slopes[at..].iter().step_by(point.len()).copied().collect();
        let span = exact_span(split.latent.iter().map(column).collect())?;
        let logs = |row: &[f64]| powers.logs(governing.iter().map(|&at| row[at]));
        let logs = Vec::from_iter(points.chunks_exact(point.len()).map(logs));

        let (mut candidates, mut found) = (vec![Product::new()], Vec::new());
        for _ in 0..=MOST_FACTORS {
            for product in &candidates {
                let mut values = Vec::from_iter(logs.iter().map(|logs| value(product, logs)));
                normalise(&mut values);
                if remove(&span, &mut values.clone()) < ALLOWED
                    && remove(&found, &mut values) > ALLOWED
                {
                    normalise(&mut values);
                    found.push(values);
                    powers.products.push(product.clone());
                }
            }
            if found.len() == span.len() {
                return Some(powers);
            }
            candidates = candidates.iter().flat_map(|own| longer(own, governing.len())).collect();
        }
        None
    }

    /// Each product at these `governing` values, over that at the `centre`'s.
    pub fn relative(&self, governing: &[f64], centre: &[f64]) -> Vec<f64> {
        let mut logs = self.logs(governing.iter().copied());
        add_scaled(&mut logs, -1.0, &self.logs(centre.iter().copied()));
        self.products.iter().map(|product| value(product, &logs)).collect()
    }

    /// Those of the scales.
    fn logs(&self, governing: impl Iterator<Item = f64>) -> Vec<f64> {
        let log = |(x, &is_bounded): (f64, _)| if is_bounded { -softplus(-x) } else { x };
        governing.zip(&self.is_bounded).map(log).collect()
    }
}

fn value(product: &Product, logs: &[f64]) -> f64 {
    product.iter().map(|&(which, exponent)| exponent * logs[which]).sum::<f64>().exp()
}

/// `product` times each power of a later one of these many `scales`.
fn longer(product: &Product, scales: usize) -> impl Iterator<Item = Product> {
    let later = product.last().map_or(0, |last| last.0 + 1)..scales;
    later.flat_map(|which| EXPONENTS.map(|exponent| [product, &[(which, exponent)][..]].concat()))
}

/// An orthonormal basis of the `vectors`, if a few span them to rounding. It begins with the constant, whose
/// term may be a vague prior's, and too faint to be told from rounding.
fn exact_span(mut vectors: Vec<Vec<f64>>) -> Option<Vec<Vec<f64>>> {
    vectors.retain(|vector| vector.iter().any(|&x| x != 0.0));
    vectors.iter_mut().for_each(|vector| normalise(vector));
    let mut basis = vec![vec![(TRIES as f64).sqrt().recip(); TRIES]];
    while basis.len() <= MOST_TERMS {
        let latest = &basis[basis.len().saturating_sub(1)..];
        let lengths = vectors.iter_mut().map(|vector| remove(latest, vector)).zip(0..);
        let (length, longest) = lengths.max_by(|a, b| a.0.total_cmp(&b.0))?;
        if !length.gt(&PLAIN) {
            return (length < ROUNDING).then_some(basis);
        }
        let mut next = vectors[longest].clone();
        // Again, since the first pass leaves its own rounding.
        remove(&basis, &mut next);
        normalise(&mut next);
        basis.push(next);
    }
    None
}

/// Takes an orthonormal `basis` out of `vector`, and gives the length that is left.
fn remove(basis: &[Vec<f64>], vector: &mut [f64]) -> f64 {
    basis.iter().for_each(|unit| add_scaled(vector, -dot(unit, vector), unit));
    dot(vector, vector).sqrt()
}

fn normalise(vector: &mut [f64]) {
    let length = dot(vector, vector).sqrt();
    vector.iter_mut().for_each(|x| *x /= length);
}
