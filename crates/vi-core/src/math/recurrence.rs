//! Recurrences.

use burn::tensor::Tensor;

use super::join;

/// What [`scan`] carries from step to step: a tensor, or an array of them.
pub trait State: Clone {
    #[doc(hidden)]
    fn path(states: Vec<Self>) -> Self;
}

impl State for Tensor<2> {
    fn path(states: Vec<Self>) -> Self {
        join(states)
    }
}

impl<const N: usize> State for [Tensor<2>; N] {
    fn path(states: Vec<Self>) -> Self {
        std::array::from_fn(|part| join(states.iter().map(|state| state[part].clone())))
    }
}

/// `first`, and the state after each of `inputs`, end to end. It is traced as the loop that it is.
///
/// ```
/// use vi_core::prelude::*;
///
/// let shocks = Data::from([1.0, 0.0, 2.0]).to_tensor::<2>()?;
/// let path = math::scan(shocks.at(1), shocks.elements(), |level, shock| level * 0.5 + shock);
/// assert_eq!(Data::from(&path).to_vec(), [0.0, 1.0, 0.5, 2.25]);
/// # Ok::<(), vi_core::Problem>(())
/// ```
pub fn scan<S: State, T>(
    first: S,
    inputs: impl IntoIterator<Item = T>,
    mut step: impl FnMut(S, T) -> S,
) -> S {
    let mut states = vec![first];
    for input in inputs {
        states.push(step(states[states.len() - 1].clone(), input));
    }
    S::path(states)
}
