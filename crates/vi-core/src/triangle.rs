//! Lower triangles, packed row by row.

use burn::tensor::Tensor;

use crate::arrays::{indices, tensor};
use crate::device::is_remote;
use crate::fused::{node, select_columns};
use crate::{Batch, Problem};

/// The lower triangle of a square matrix.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Triangle {
    pub order: usize,
    pub with_diagonal: bool,
}

impl Triangle {
    /// The triangle of a matrix with `size` elements.
    pub fn of_matrix(size: usize, with_diagonal: bool) -> Result<Self, Problem> {
        let order = size.isqrt();
        if order == 0 || order * order != size {
            return Err(Problem::Shape(format!(
                "{size} values are not a square matrix; give k × k of them"
            )));
        }
        Ok(Self { order, with_diagonal })
    }

    /// The triangle that `entries` numbers fill.
    pub fn of_entries(entries: usize, with_diagonal: bool) -> Result<Self, Problem> {
        let order = (2 * entries).isqrt() + usize::from(!with_diagonal);
        let triangle = Self { order, with_diagonal };
        if order == 0 || triangle.entries() != entries {
            return Err(Problem::Shape(format!(
                "{entries} values do not fill a triangle; ask `free_size` how many are needed"
            )));
        }
        Ok(triangle)
    }

    pub fn entries(self) -> usize {
        self.order * (self.order + 1) / 2 - if self.with_diagonal { 0 } else { self.order }
    }

    /// Row and column of each entry.
    pub fn cells(self) -> impl Iterator<Item = (usize, usize)> {
        let extra = usize::from(self.with_diagonal);
        (0..self.order).flat_map(move |i| (0..i + extra).map(move |j| (i, j)))
    }

    /// Each row of packed entries as a flattened matrix, zero elsewhere.
    pub fn unpack(self, packed: Tensor<2>) -> Tensor<2> {
        let rows = packed.dims()[0];
        if is_remote() {
            // Position 0 is a column of zeros.
            let sources =
                self.scatter(&Vec::from_iter((1..=self.entries()).map(|at| at as f64)), 1);
            let sources = Vec::from_iter(sources.into_iter().map(|at| at as usize));
            let padded = Tensor::cat(vec![tensor(vec![0.0; rows], [rows, 1]), packed], 1);
            return padded.select(1, indices(&sources));
        }
        let packed = Batch::from(packed);
        let shape = [rows, self.order * self.order];
        let matrices = self.scatter(&packed.values(), rows);
        node([&packed], matrices, &shape, move |upstream| [self.gather(upstream)]).into_tensor()
    }

    /// The packed entries of each row, a flattened matrix.
    pub fn pack(self, matrices: Tensor<2>) -> Tensor<2> {
        let cells = self.cells().map(|(i, j)| i * self.order + j);
        select_columns(&matrices.into(), cells.collect()).into_tensor()
    }

    /// [`unpack`](Self::unpack) on a slice of `count` triangles.
    pub fn scatter(self, packed: &[f64], count: usize) -> Vec<f64> {
        let size = self.order * self.order;
        let mut matrices = vec![0.0; count * size];
        let starts = (0..count).map(|index| index * size);
        let places = starts.flat_map(|at| self.cells().map(move |(i, j)| at + i * self.order + j));
        for (place, &entry) in places.zip(packed) {
            matrices[place] = entry;
        }
        matrices
    }

    /// [`pack`](Self::pack) on a slice.
    pub fn gather(self, matrices: &[f64]) -> Vec<f64> {
        let matrices = matrices.chunks_exact(self.order * self.order);
        matrices.flat_map(|one| self.cells().map(move |(i, j)| one[i * self.order + j])).collect()
    }
}
