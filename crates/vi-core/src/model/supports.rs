//! Whether a guide's site and the model's take the same values. Each is the range of a bijector, so
//! each must reach some points of the other's.

use burn::tensor::Tensor;

use super::Context;
use super::site::Site;
use super::task::Task;
use crate::Problem;
use crate::arrays::{tensor, to_vec};
use crate::bijectors::Bijector;

/// Unconstrained numbers near the middle, and far out on both sides.
const PROBES: [[f64; 2]; 7] =
    [[0.3, -0.4], [-12.0; 2], [12.0; 2], [12.0, -12.0], [-12.0, 12.0], [-1e6; 2], [1e6; 2]];

/// Whether `rows` are in the bijector's range, and if `exactly`, come back from its inverse.
pub(super) fn reaches(bijector: Option<&dyn Bijector>, rows: Tensor<2>, exactly: bool) -> bool {
    let (values, Some(bijector)) = (to_vec(&rows), bijector) else { return true };
    bijector.inverse(rows).is_ok_and(|free| {
        let is_back = |back: Tensor<2>| {
            to_vec(&back).iter().zip(&values).all(|(a, b)| (a - b).abs() <= 1e-6 * (1.0 + b.abs()))
        };
        !to_vec(&free).iter().any(|x| x.is_nan())
            && (!exactly || bijector.forward(free).is_ok_and(is_back))
    })
}

impl Context<'_> {
    /// In a run of one draw that compares supports: notes points of this `site`'s, and requires it
    /// to hold those of the other side. `wider` says what it means if it does not.
    pub(super) fn compare_support(
        &self,
        site: &mut Site,
        bijector: Option<&dyn Bijector>,
        [row, free_row]: [usize; 2],
        wider: &str,
    ) -> Result<(), Problem> {
        let Task::Declare(Some(others)) = *self.task.borrow() else { return Ok(()) };
        let rows = site.signature.size() / row;
        for probe in PROBES {
            let free =
                tensor((0..rows * free_row).map(|at| probe[at % 2]).collect(), [rows, free_row]);
            let image = bijector.map_or(Ok(free.clone()), |map| map.forward(free))?;
            let values = to_vec(&image);
            // Far out, rounding may leave the support.
            let is_inside = |free: Tensor<2>| to_vec(&free).iter().all(|x| x.is_finite());
            if values.iter().all(|x| x.is_finite())
                && bijector.is_none_or(|map| map.inverse(image).is_ok_and(is_inside))
            {
                site.images.push(values);
            }
        }
        let theirs =
            others.iter().filter(|(name, _)| *name == site.signature.name).flat_map(|own| &own.1);
        let mut missed = theirs.enumerate().filter(|(at, image)| {
            image.len() == rows * row
                && !reaches(bijector, tensor(image.to_vec(), [rows, row]), *at == 0)
        });
        missed.next().map_or(Ok(()), |(_, image)| {
            let shown = Vec::from_iter(image.iter().take(4).map(|x| format!("{x:.3e}")));
            Err(Problem::GuideSupport(format!("{wider}, such as {}", shown.join(", "))))
        })
    }
}
