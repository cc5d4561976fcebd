//! Finite mixtures, with the component summed out.

use burn::tensor::Tensor;
use vi_stats::Rng;

use super::distribution::Distribution;
use super::sampling::{draw_index, sample_items};
use crate::arrays::{common_batch_shape, common_extent};
use crate::composed::flag;
use crate::composed::special::log_sum_exp;
use crate::composed::sums::reduced;
use crate::composed::violations::{of_simplex, penalty, totals};
use crate::device::{is_recording, is_remote};
use crate::fused::{Reduction, fold_draws, node, ratio, softmax};
use crate::support::is_simplex;
use crate::{Batch, Problem, Support, trace};

/// A weighted sum of distributions.
///
/// Components of different types go in as `Box<dyn Distribution<Event = Scalar>>`.
///
/// ```
/// use vi_core::distributions::{Distribution, Mixture, Normal};
///
/// let mixture = Mixture::new([0.3, 0.7], [Normal::new(-2.0, 1.0), Normal::new(2.0, 1.0)]);
/// let density: f64 = mixture.log_prob(&0.0.into())?.exp().into_scalar();
/// assert!((density - 0.053991).abs() < 1e-6);
/// # Ok::<(), vi_core::Problem>(())
/// ```
#[derive(Clone, Debug)]
pub struct Mixture<D> {
    weights: Batch,
    components: Vec<D>,
}

impl<D: Distribution> Mixture<D> {
    /// `weights` sum to 1 along their last axis, which has an entry for each component.
    pub fn new(weights: impl Into<Batch>, components: impl IntoIterator<Item = D>) -> Self {
        Self { weights: weights.into(), components: components.into_iter().collect() }
    }

    /// The smallest support that holds every component's.
    fn hull(&self) -> Result<Support, Problem> {
        let mut supports = self.components.iter().map(D::support);
        let first =
            supports.next().ok_or_else(|| Problem::Shape("a mixture needs a component".into()))?;
        supports.try_fold(first, hull)
    }

    /// The log of the weighted sum of what `of` gives the log of.
    fn weighted(
        &self,
        of: impl Fn(&D) -> Result<Tensor<2>, Problem>,
        reduction: Reduction,
    ) -> Result<Tensor<2>, Problem> {
        self.batch_shape()?;
        let weights = self.weights.layout("weights", 1)?;
        let densities = self.components.iter().map(of);
        let densities = densities.collect::<Result<Vec<_>, _>>()?;
        let layouts = densities.iter().map(|density| Batch::from(density).layout("a component", 0));
        let (draws, items) =
            common_extent(&layouts.chain([Ok(weights)]).collect::<Result<Vec<_>, _>>()?)?;
        let count = densities.len();
        if draws * items == 0 {
            let each = Batch::from_host(Vec::new(), &[draws, items]).scalars()?;
            return Ok(reduced(each, reduction));
        }
        let widened = densities.into_iter().map(|density| {
            if density.dims() == [draws, items] { density } else { density.expand([draws, items]) }
        });
        if is_remote() {
            let densities = Tensor::stack(widened.collect(), 2);
            return Ok(mixed(densities, self.weights.vectors()?, reduction));
        }
        let densities = Batch::from(Tensor::cat(widened.collect(), 1));

        let weight_values = self.weights.to_vec();
        let log_weights: Vec<f64> = weight_values
            .chunks_exact(count)
            .flat_map(|row| {
                let valid = is_simplex(row);
                row.iter().map(move |weight| if valid { weight.ln() } else { f64::NAN })
            })
            .collect();
        // Rows of `terms` run over draws and then components.
        let stride = if weights.items == 1 { 0 } else { count };
        let mut terms = densities.to_vec();
        for (row, terms) in terms.chunks_exact_mut(items).enumerate() {
            let first = weights.range(row / count, 0).start + row % count;
            for (item, term) in terms.iter_mut().enumerate() {
                *term += log_weights[first + item * stride];
            }
        }
        let mixed = softmax::log_sum_exp_in_place(&mut terms, count, items);
        let pullback = move |upstream: &[f64]| {
            let in_terms = softmax::pull_back(terms, upstream, count, items);
            let mut in_logs = vec![0.0; draws * weights.items * count];
            for (row, in_terms) in in_terms.chunks_exact(items).enumerate() {
                let first = row / count * weights.items * count + row % count;
                if stride == 0 {
                    in_logs[first] = vi_stats::simd::sum(in_terms);
                } else {
                    in_logs[first..]
                        .iter_mut()
                        .step_by(stride)
                        .zip(in_terms)
                        .for_each(|(to, from)| *to = *from);
                }
            }
            let in_logs = fold_draws(in_logs, weight_values.len());
            [
                in_terms,
                in_logs.iter().zip(weight_values).map(|(&g, weight)| ratio(g, weight)).collect(),
            ]
        };
        let each = node([&densities, &self.weights], mixed, &[draws, items], pullback);
        Ok(reduced(each.into_tensor(), reduction))
    }
}

/// In Burn's operations, from log densities and weights that are `[draws, items, components]`.
pub(super) fn mixed(densities: Tensor<3>, weights: Tensor<3>, reduction: Reduction) -> Tensor<2> {
    let unused = flag(&weights, |weight| weight.equal_elem(0.0), 1.0);
    let logs = (weights.clone() + unused.clone())
        .log()
        .mask_fill(unused.greater_elem(0.0), f64::NEG_INFINITY);
    let invalid = penalty(of_simplex(&weights), f64::NAN);
    if is_recording() {
        let logs = logs + invalid.unsqueeze_dim(2);
        return trace::mixture(&densities.into(), &logs.into(), reduction).into_tensor();
    }
    reduced(totals(log_sum_exp(densities + logs, 2)) + invalid, reduction)
}

fn hull(a: Support, b: Support) -> Result<Support, Problem> {
    use Support::*;
    if a.is_discrete() != b.is_discrete() || a.event_shape() != b.event_shape() {
        return Err(Problem::Shape(
            "a mixture's components must have one shape, and be all discrete or all continuous"
                .into(),
        ));
    }
    let same_kind = std::mem::discriminant(&a) == std::mem::discriminant(&b);
    let outer = |side: usize| {
        let pair = a.limits()[side].clone().zip(b.limits()[side].clone());
        pair.map(|(x, y)| x.extreme(&y, side == 1)).transpose()
    };
    Ok(match a.event_shape()[..] {
        [_, ..] if same_kind => a,
        [length] => RealVector(length),
        [_, _, ..] => {
            return Err(Problem::Shape("a mixture's matrices must be of one kind".into()));
        }
        [] if same_kind && a.bounds().iter().all(Option::is_none) => a,
        [] => Support::within([outer(0)?, outer(1)?], a.is_discrete()),
    })
}

impl<D: Distribution> Distribution for Mixture<D> {
    type Event = D::Event;

    fn support(&self) -> Support {
        // `batch_shape` reports the error.
        self.hull().unwrap_or(Support::Real)
    }

    fn batch_shape(&self) -> Result<Vec<usize>, Problem> {
        let components =
            self.components.iter().map(D::batch_shape).collect::<Result<Vec<_>, _>>()?;
        self.hull()?;
        let mut shapes = vec![("weights", self.weights.batch_shape("weights", 1)?)];
        if self.weights.last_axis() != components.len() {
            return Err(Problem::Shape(format!(
                "there are {} weights for {} components; give one for each",
                self.weights.last_axis(),
                components.len()
            )));
        }
        shapes.extend(components.iter().map(|shape| ("a component", shape.as_slice())));
        common_batch_shape(&shapes)
    }

    fn log_prob(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        self.weighted(|component| component.log_prob(value), Reduction::Each)
    }

    fn log_prob_sum(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        self.weighted(|component| component.log_prob(value), Reduction::Sum)
    }

    fn log_cdf(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        self.weighted(|component| component.log_cdf(value), Reduction::Each)
    }

    fn log_ccdf(&self, value: &Batch) -> Result<Tensor<2>, Problem> {
        self.weighted(|component| component.log_ccdf(value), Reduction::Each)
    }

    fn sample(&self, draws: usize, items: usize, rng: &mut Rng) -> Result<Vec<f64>, Problem> {
        self.batch_shape()?;
        self.validate()?;
        let candidates =
            self.components.iter().map(|component| component.sample(draws, items, rng));
        let candidates = candidates.collect::<Result<Vec<_>, _>>()?;
        let size: usize = self.support().event_shape().iter().product();
        sample_items(&[("weights", &self.weights, 1)], (draws, items), |item, out| {
            out.extend(&candidates[draw_index(item[0], rng)][out.len()..][..size]);
        })
    }

    fn validate(&self) -> Result<(), Problem> {
        Support::Simplex(self.components.len()).require_parameter("weights", &self.weights)?;
        self.components.iter().try_for_each(D::validate)
    }
}
