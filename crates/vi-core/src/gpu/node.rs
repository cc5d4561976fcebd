//! A kernel's place in Burn's autodiff graph.

use std::fmt;

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::NoCheckpointing;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops};
use burn::backend::tensor::FloatTensor;
use burn::backend::{
    Autodiff, AutodiffBackend, BackendTensor, DispatchTensor, DispatchTensorKind, Wgpu,
};
use burn::tensor::Tensor;

use super::matrix::Matrix;

/// The most inputs of a node.
pub(super) const ARITY: usize = 10;

struct OnDevice(Box<dyn FnOnce(Matrix) -> Vec<Matrix> + Send>);

impl fmt::Debug for OnDevice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OnDevice").finish_non_exhaustive()
    }
}

impl Backward<Wgpu, ARITY> for OnDevice {
    type State = ();

    fn backward(self, ops: Ops<(), ARITY>, grads: &mut Gradients, _: &mut Checkpointer) {
        let upstream = Matrix::of_primitive(grads.consume::<Wgpu>(&ops.node));
        for (parent, gradient) in ops.parents.into_iter().flatten().zip(self.0(upstream)) {
            grads.register::<Wgpu>(parent.id, gradient.into_primitive());
        }
    }
}

fn in_graph(input: &DispatchTensor) -> Option<FloatTensor<Autodiff<Wgpu>>> {
    let DispatchTensorKind::Autodiff(inner) = &input.kind else { return None };
    let DispatchTensorKind::Cube(BackendTensor::Autodiff(tensor)) = &**inner else { return None };
    Some(tensor.clone())
}

/// Makes `output` a differentiable function of `inputs`. `pullback` turns its gradient into that of
/// each input that is tracked, in their order.
pub(super) fn node(
    inputs: &[Tensor<2>],
    output: Matrix,
    pullback: impl FnOnce(Matrix) -> Vec<Matrix> + Send + 'static,
) -> Tensor<2> {
    let tracked = inputs.iter().filter(|input| input.is_tracked());
    let tracked = Vec::from_iter(tracked.map(|input| input.clone().into_dispatch()));
    let Some(autodiff) = tracked.first().map(|first| first.autodiff) else {
        return output.into_tensor();
    };
    // Burn's arity is fixed, so a constant fills the spare places.
    let spare = Autodiff::<Wgpu>::from_inner(output.clone().into_primitive());
    let parent = |at: usize| tracked.get(at).and_then(in_graph).as_ref().unwrap_or(&spare).node();
    let output = OnDevice(Box::new(pullback))
        .prepare::<NoCheckpointing>(std::array::from_fn(parent))
        .compute_bound()
        .stateless(output.into_primitive());
    let on_device = DispatchTensorKind::Cube(BackendTensor::Autodiff(output));
    Tensor::from_dispatch(DispatchTensor {
        kind: DispatchTensorKind::Autodiff(Box::new(on_device)),
        autodiff,
    })
}
