//! The likelihood of a hidden Markov model, by the forward algorithm.

use burn::tensor::Tensor;
use vi_math::special::exp;

use crate::composed::flag;
use crate::device::{is_recording, is_remote};
use crate::fused::{Reduction, node, weighted};
use crate::math::{join, logsumexp};
use crate::{Batch, trace};

/// From the probabilities `first`, `[draws, 1, k]`, and `transitions`, `[draws, steps, from, to]`, and the
/// log `emissions`, `[draws, times, k]`. Unless summed, it is each time's given the earlier.
pub(crate) fn log_likelihood(
    first: Tensor<3>,
    transitions: Tensor<4>,
    emissions: Tensor<3>,
    reduction: Reduction,
) -> Tensor<2> {
    let ([draws, times, states], steps) = (emissions.dims(), transitions.dims()[1]);
    let first = logs(first).expand([draws, 1, states]);
    let transitions = logs(transitions).expand([draws, steps, states, states]);
    if is_recording() && steps == 1 && reduction == Reduction::Sum {
        return trace::markov_chain([first.into(), transitions.into(), emissions.into()])
            .into_tensor();
    } else if !is_remote() {
        return on_host([first.into(), transitions.into(), emissions.into()], reduction);
    }
    let (mut ahead, mut each) = (first, Vec::new());
    for (time, emitted) in emissions.iter_dim(1).enumerate() {
        let joint = ahead.clone() + emitted;
        let total = logsumexp(joint.clone(), 2);
        each.push(total.clone().squeeze_dim(2));
        if time + 1 < times {
            let step = transitions.clone().narrow(1, time % steps, 1).squeeze_dim(1);
            ahead = logsumexp((joint - total).transpose() + step, 1);
        }
    }
    crate::composed::sums::reduced(join(each), reduction)
}

/// -∞ at zero, with no slope.
fn logs<const D: usize>(chances: Tensor<D>) -> Tensor<D> {
    let never = flag(&chances, |chance| chance.equal_elem(0.0), 1.0);
    (chances + never.clone()).log().mask_fill(never.greater_elem(0.0), f64::NEG_INFINITY)
}

/// One autodiff node. The recursion is on logs, so no transition is too rare.
fn on_host(inputs: [Batch; 3], reduction: Reduction) -> Tensor<2> {
    let [first, transitions, emissions] = inputs.each_ref().map(Batch::values);
    let (&[draws, times, states], steps) = (inputs[2].shape(), inputs[1].shape()[1]) else {
        unreachable!("the emissions were a tensor of rank 3")
    };
    let step_at = move |draw: usize, time: usize| (draw * steps + time % steps) * states * states;
    // Each state's log probability given the data so far, and before its own time's.
    let (mut filtered, mut ahead) = (emissions.to_vec(), vec![0.0; emissions.len()]);
    let (mut each, mut terms) = (vec![0.0; draws * times], vec![0.0; states]);
    for (at, total) in each.iter_mut().enumerate() {
        let (draw, time, here) = (at / times, at % times, at * states);
        for to in 0..states {
            ahead[here + to] = if time == 0 {
                first[draw * states + to]
            } else {
                let (step, before) =
                    (&transitions[step_at(draw, time - 1)..], &filtered[here - states..]);
                terms
                    .iter_mut()
                    .enumerate()
                    .for_each(|(from, x)| *x = before[from] + step[from * states + to]);
                vi_math::log_sum_exp(&terms)
            };
            filtered[here + to] += ahead[here + to];
        }
        *total = vi_math::log_sum_exp(&filtered[here..here + states]);
        let shift = if total.is_finite() { *total } else { 0.0 };
        filtered[here..here + states].iter_mut().for_each(|x| *x -= shift);
    }
    let length = if reduction == Reduction::Sum { 1 } else { times };
    let output = each.chunks_exact(times / length).map(vi_math::simd::sum).collect();
    let pullback = move |upstream: &[f64]| {
        let (mut in_first, mut in_steps) = (vec![0.0; first.len()], vec![0.0; transitions.len()]);
        let mut in_joint = vec![0.0; filtered.len()];
        for at in (0..draws * times).rev() {
            let (draw, time, here) = (at / times, at % times, at * states);
            // So far `in_joint` has the gradient in the filtered logs.
            let in_total =
                upstream[at / (times / length)] - in_joint[here..here + states].iter().sum::<f64>();
            for to in 0..states {
                in_joint[here + to] += weighted(in_total, exp(filtered[here + to]));
                let slope = in_joint[here + to];
                if time == 0 {
                    in_first[draw * states + to] = slope;
                }
                for from in
                    (0..states).filter(|_| time > 0 && slope != 0.0 && ahead[here + to].is_finite())
                {
                    let (step, before) =
                        (step_at(draw, time - 1) + from * states + to, here - states + from);
                    let share =
                        slope * exp(filtered[before] + transitions[step] - ahead[here + to]);
                    in_steps[step] += share;
                    in_joint[before] += share;
                }
            }
        }
        [in_first, in_steps, in_joint]
    };
    node(inputs.each_ref(), output, &[draws, length], pullback).into_tensor()
}
