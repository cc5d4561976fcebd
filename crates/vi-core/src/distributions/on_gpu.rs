//! The distributions' formulas as the GPU's kernels take them.

use burn::tensor::Tensor;

use super::density::{Density, Domain};
use crate::device::longest_piece;
use crate::formula::Real;
use crate::fused::Reduction;
use crate::gpu::elementwise::apply;
use crate::gpu::sums::add_up;
use crate::gpu::{self, Formula, Symbolic};
use crate::{Batch, Device};

/// A mixture's pieces leave room for the results of this many draws.
const DRAWS: usize = 32;

impl Domain {
    /// `inside` where it [`contains`](Self::contains) x, and `outside` elsewhere.
    fn guard<'a>(
        self,
        x: Symbolic<'a>,
        inside: Symbolic<'a>,
        outside: Symbolic<'a>,
    ) -> Symbolic<'a> {
        let unless_negative = |then| (-x).if_positive(outside, then);
        let if_whole = |then| (x - x.trunc()).if_zero(then, outside);
        let if_finite = match self {
            Self::Real => inside,
            Self::Positive => x.if_positive(inside, outside),
            Self::NonNegative => unless_negative(inside),
            Self::Unit => unless_negative((x - 1.0).if_positive(outside, inside)),
            Self::Count => unless_negative(if_whole(inside)),
            Self::Binary => x.if_zero(inside, (x - 1.0).if_zero(inside, outside)),
            Self::Integer => if_whole(inside),
        };
        x.if_finite(if_finite, outside)
    }
}

/// `D`'s log density, of the value and then the parameters: -∞ outside the support, and NaN for a parameter
/// out of range. Further arguments are ignored.
pub(super) fn density<'a, D: Density<N>, const N: usize>(
    arguments: &[Symbolic<'a>],
) -> Symbolic<'a> {
    let held = |x: Symbolic<'a>, domain: Domain| if domain.is_discrete() { x.fixed() } else { x };
    let (x, nan) = (held(arguments[0], D::VALUE), arguments[0].constant(f64::NAN));
    let parameters = std::array::from_fn(|a| held(arguments[a + 1], D::PARAMETERS[a].1));
    let density = D::kernel(x, parameters) + D::normaliser(x, parameters);
    let density = D::VALUE.guard(x, density, x.if_nan(nan, x.constant(f64::NEG_INFINITY)));
    let each = D::PARAMETERS.iter().zip(parameters);
    each.fold(density, |density, ((_, domain), parameter)| domain.guard(parameter, density, nan))
}

/// The log density of a flat prior on all numbers, or else on the positive ones.
pub(super) fn flat(is_positive: bool) -> Formula {
    fn within<'a>(domain: Domain, x: Symbolic<'a>) -> Symbolic<'a> {
        domain.guard(x, x.constant(0.0), x.constant(f64::NEG_INFINITY))
    }
    if is_positive { |x| within(Domain::Positive, x[0]) } else { |x| within(Domain::Real, x[0]) }
}

/// The Dirichlet's log density, `[draws, items]`, of arguments that are `[draws, items, length]`.
pub(super) fn dirichlet(arguments: [Tensor<3>; 2]) -> Tensor<2> {
    fn of_element<'a>(arguments: &[Symbolic<'a>]) -> Symbolic<'a> {
        let (x, alpha) = (arguments[0], arguments[1]);
        let term = (alpha - 1.0).times_ln(x) - alpha.ln_gamma();
        let term = Domain::NonNegative.guard(x, term, x.constant(f64::NEG_INFINITY));
        Domain::Positive.guard(alpha, term, x.constant(f64::NAN))
    }
    fn of_sums<'a>(sums: &[Symbolic<'a>]) -> Symbolic<'a> {
        let (terms, excess) = (sums[0], (sums[1] - 1.0).abs() - Device::Wgpu.tolerance());
        let density = terms + sums[2].ln_gamma();
        terms.if_nan(terms, excess.if_positive(terms.constant(f64::NEG_INFINITY), density))
    }
    let longest = |axis: usize| arguments[0].dims()[axis].max(arguments[1].dims()[axis]);
    let [draws, items, length] = [0, 1, 2].map(longest);
    let [x, alpha] = arguments.map(|argument| match argument.dims() {
        [1, 1, _] => argument.reshape([1, length]),
        own if own == [draws, items, length] => argument.reshape([draws * items, length]),
        _ => argument.expand([draws, items, length]).reshape([draws * items, length]),
    });
    let sum = |rows: Tensor<2>| add_up(&[(rows.clone(), 1.0)], rows.dims()[0], 0.0);
    let terms = apply(of_element, &[x.clone(), alpha.clone()], Reduction::Sum);
    let sums = [terms, sum(x.without_autodiff()), sum(alpha)];
    apply(of_sums, &sums, Reduction::Each).reshape([draws, items])
}

/// A diagonal mixture's log density of one draw of `items` points, given that of a `coordinate`.
pub(super) fn mixture(
    coordinate: Formula,
    parameters: [&Batch; 3],
    (points, items): (&Batch, usize),
    reduction: Reduction,
) -> Tensor<2> {
    let widest = points.last_axis().max(DRAWS * parameters[0].last_axis());
    let (pieces, parameters) =
        (points.pieces(items, (longest_piece() / widest).max(1)), parameters.map(Batch::as_rows));
    let each = pieces
        .iter()
        .map(|piece| gpu::mixture::log_densities(coordinate, &parameters, &piece.as_table()));
    let each = Vec::from_iter(each);
    match (reduction, &each[..]) {
        (Reduction::Each, [only]) => only.clone(),
        (Reduction::Each, _) => Tensor::cat(each, 1),
        (Reduction::Sum, _) => {
            let draws = each[0].dims()[0];
            add_up(&Vec::from_iter(each.into_iter().map(|densities| (densities, 1.0))), draws, 0.0)
        }
    }
}

/// `constant` plus the Poisson log density of the `counts` that are not NaN, each less its largest value.
/// The rates are the products of the `rows` of `left` with those of `right`.
pub(super) fn poisson_product(
    [left, right, counts]: [&Batch; 3],
    [rows, columns]: [usize; 2],
    constant: f64,
) -> Tensor<2> {
    fn term<'a>(arguments: &[Symbolic<'a>]) -> Symbolic<'a> {
        let (count, rate) = (arguments[0], arguments[1]);
        let present = count.if_zero(-rate, count * (rate / count).ln() + (count - rate));
        count.if_nan(count.constant(0.0), (-rate).if_positive(rate.constant(f64::NAN), present))
    }
    let (length, draws) = ((longest_piece() / columns).max(1), left.draws().max(right.draws()));
    let (lefts, counts, right) =
        (left.pieces(rows, length), counts.pieces(rows, length), right.as_rows());
    let of_piece = |(left, counts): (&Batch, &Batch)| {
        (gpu::product::total(term, &[left.as_rows(), right.clone()], &counts.as_table()), 1.0)
    };
    add_up(&Vec::from_iter(lefts.iter().zip(&*counts).map(of_piece)), draws, constant)
}
