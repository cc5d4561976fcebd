//! Products of matrices, with the axis of the draws left out.

use burn::tensor::Tensor;

use crate::Data;

/// A matrix of data, or a site that is a matrix, times a vector or another matrix: X β is `x.times(&beta)`.
///
/// ```
/// use vi_core::prelude::*;
///
/// let x = Data::from([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]]);
/// let beta = Data::from([10.0, 1.0]).to_tensor::<2>()?;
/// assert_eq!(Data::from(&x.times(&beta)).to_vec(), [12.0, 34.0, 56.0]);
/// # Ok::<(), vi_core::Problem>(())
/// ```
pub trait Times<const D: usize> {
    /// The product, in each draw.
    fn times(&self, right: &Tensor<D>) -> Tensor<D>;
}

fn require_inner(left: &[usize], right: &[usize]) {
    assert!(
        left.len() == 2 && left[1] == right[0],
        "times: a matrix of shape {left:?} cannot multiply {right:?}; give it a row for each result \
         and {} columns",
        right[0]
    );
}

fn matrix<const D: usize>(data: &Data, right: &[usize]) -> Tensor<D> {
    let tensor = data.to_tensor().unwrap_or_else(|problem| panic!("times: {problem}"));
    require_inner(data.shape(), right);
    tensor
}

impl Times<2> for Data {
    fn times(&self, vector: &Tensor<2>) -> Tensor<2> {
        vector.clone().matmul(matrix::<2>(self, &vector.dims()[1..]).transpose())
    }
}

impl Times<3> for Data {
    fn times(&self, right: &Tensor<3>) -> Tensor<3> {
        matrix::<3>(self, &right.dims()[1..]).matmul(right.clone())
    }
}

impl Times<2> for Tensor<3> {
    fn times(&self, vector: &Tensor<2>) -> Tensor<2> {
        require_inner(&self.dims()[1..], &vector.dims()[1..]);
        self.clone().matmul(vector.clone().unsqueeze_dim(2)).squeeze_dim(2)
    }
}

impl Times<3> for Tensor<3> {
    fn times(&self, right: &Tensor<3>) -> Tensor<3> {
        require_inner(&self.dims()[1..], &right.dims()[1..]);
        self.clone().matmul(right.clone())
    }
}
