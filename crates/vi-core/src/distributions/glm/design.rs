//! The fixed part of a regression: columns of numbers and grouping factors.

use std::sync::{Arc, OnceLock};

use burn::tensor::Tensor;

use super::lanes::{self, Lanes};
use super::summary::Summaries;
use crate::arrays::{Values, pick};
use crate::composed::sums::in_blocks;
use crate::device::is_remote;
use crate::fused::tiles::{TILE, spans};
use crate::fused::{for_each_task, node};
use crate::{Batch, Data, Problem, Support};

/// A design matrix: dense columns, then an indicator for each level of each grouping factor. The
/// indicators are never stored. Build it once, outside the closure: clones share their memory,
/// and the sums over the rows that a [`Glm`](super::Glm) can reuse.
///
/// ```
/// use vi_core::Data;
/// use vi_core::distributions::Design;
///
/// let design = Design::new([[1.0, 0.5], [1.0, 2.0]])?.with_group(&[1, 0], 2)?;
/// let coefficients = Data::from([1.0, 2.0, 10.0, 20.0]);
/// assert_eq!(Data::from(&design.predictor(coefficients)?).to_vec(), [22.0, 15.0]);
/// # Ok::<(), vi_core::Problem>(())
/// ```
#[derive(Clone, Debug)]
pub struct Design(pub(super) Arc<Rows>);

#[derive(Clone, Debug)]
pub(super) struct Rows {
    pub count: usize,
    pub columns: usize,
    pub groups: usize,
    /// Columns and levels in all.
    pub width: usize,
    /// `[count, columns]`, shared with the matrix that was given.
    pub dense: Values,
    /// `[count, groups]`: the coefficient of each row's level.
    pub slots: Vec<u32>,
    pub offsets: Vec<f64>,
    /// `dense`, `slots` and `offsets` as arrays that stay on a device; made when one needs them.
    tables: OnceLock<[Data; 3]>,
    /// Absent from a minibatch, which is used only once.
    pub summaries: Option<Summaries>,
}

impl Rows {
    /// These `rows`, on the host.
    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            count: rows.len(),
            dense: Batch::from_host(
                pick(&self.dense, self.columns, rows),
                &[1, rows.len(), self.columns],
            )
            .values(),
            slots: pick(&self.slots, self.groups, rows),
            offsets: pick(&self.offsets, 1, rows),
            tables: OnceLock::new(),
            summaries: None,
            ..*self
        }
    }

    fn tables(&self) -> &[Data; 3] {
        self.tables.get_or_init(|| {
            let table = |values: Batch, width| Data::of(values.with_shape(&[1, self.count, width]));
            [
                table((&self.dense[..]).into(), self.columns),
                table((&self.slots).into(), self.groups),
                table((&self.offsets).into(), 1),
            ]
        })
    }

    /// The predictor in Burn's operations.
    fn composed(&self, coefficients: Tensor<2>) -> Result<Tensor<2>, Problem> {
        let [dense, slots, offsets] = self.tables();
        let mut total = offsets.to_tensor::<2>()?.transpose();
        if self.columns > 0 {
            let slopes = coefficients.clone().narrow(1, 0, self.columns);
            let columns = dense.to_tensor::<2>()?.transpose();
            total = total + in_blocks(columns, 1, |columns| slopes.clone().matmul(columns));
        }
        for group in 0..self.groups {
            let slots = slots.to_tensor::<2>()?.narrow(1, group, 1).transpose();
            let effects =
                |slots: Tensor<2>| coefficients.clone().select(1, slots.flatten(0, 1).int());
            total = total + in_blocks(slots, 1, effects);
        }
        Ok(total)
    }
}

impl Design {
    /// From a matrix with a row for each observation. It may have no columns.
    pub fn new(matrix: impl Into<Data>) -> Result<Self, Problem> {
        let matrix = Batch::from(matrix.into());
        let &[count, columns] = matrix.batch_shape("the design matrix", 0)? else {
            return Err(Problem::Shape(format!(
                "the design matrix has shape {:?}; give it rows and columns",
                &matrix.shape()[1..]
            )));
        };
        let (dense, slots, offsets) = (matrix.values(), Vec::new(), vec![0.0; count]);
        if !vi_stats::simd::sum(&dense).is_finite() {
            Support::Real.require_parameter("design matrix", &matrix)?;
        }
        Ok(Self(Arc::new(Rows {
            count,
            columns,
            groups: 0,
            width: columns,
            dense,
            slots,
            offsets,
            tables: OnceLock::new(),
            summaries: Some(Summaries::default()),
        })))
    }

    /// Adds a grouping factor of `count` levels; `levels` gives each row's, from 0.
    pub fn with_group(mut self, levels: &[usize], count: usize) -> Result<Self, Problem> {
        self.require_one_per_row("the grouping factor", levels.len())?;
        if let Some(row) = levels.iter().position(|&level| level >= count) {
            let requirement = format!("below the number of levels, {count}");
            return Err(Problem::invalid_parameter(
                "levels",
                row,
                &[levels[row] as f64],
                requirement,
            ));
        }
        let rows = self.edit();
        if u32::try_from(rows.width.saturating_add(count)).is_err() {
            return Err(Problem::Shape(format!(
                "{count} levels are too many; keep them below 2³²"
            )));
        }
        let slots = levels.iter().enumerate().flat_map(|(row, level)| {
            let earlier = &rows.slots[row * rows.groups..][..rows.groups];
            earlier.iter().copied().chain([(rows.width + level) as u32])
        });
        rows.slots = slots.collect();
        rows.groups += 1;
        rows.width += count;
        Ok(self)
    }

    /// Sets a known term of each row's predictor, such as the log of an exposure.
    pub fn with_offset(mut self, offsets: &[f64]) -> Result<Self, Problem> {
        self.require_one_per_row("the offset", offsets.len())?;
        Support::Real.require_parameter("offset", &offsets.into())?;
        self.edit().offsets = offsets.to_vec();
        Ok(self)
    }

    /// The number of observations.
    pub fn rows(&self) -> usize {
        self.0.count
    }

    /// The number of coefficients: the columns, then each factor's levels.
    pub fn width(&self) -> usize {
        self.0.width
    }

    /// The linear predictor, `[draws, rows]`, of `coefficients`, `[draws, width]`.
    pub fn predictor(&self, coefficients: impl Into<Batch>) -> Result<Tensor<2>, Problem> {
        let coefficients = coefficients.into();
        let draws = self.draws_of(&coefficients)?;
        if is_remote() {
            // On many rows the fused kernels are faster than a trace.
            if self.rows() > 500 {
                crate::trace::abandon();
            }
            // Slots travel as floats, which in f32 count no further than this.
            if self.width() > 1 << f32::MANTISSA_DIGITS {
                return Err(Problem::Shape(
                    "the design has over 2²⁴ levels; fit it on `cpu`".into(),
                ));
            }
            return self.0.composed(coefficients.scalars()?);
        }
        let (rows, values) = (self.0.clone(), coefficients.values());
        let (count, width) = (rows.count, rows.width);
        let mut predictors = vec![0.0; draws * count];
        let tasks = predictors.chunks_mut(count.max(1)).zip(values.chunks(width)).collect();
        for_each_task(tasks, draws * count, |(out, draw): (&mut [f64], &[f64])| {
            lanes::predict::<1>(&rows, 0..count, draw.as_chunks().0, out.as_chunks_mut().0);
        });
        let pullback = move |upstream: &[f64]| {
            let mut gradient = vec![0.0; draws * width];
            let tasks = gradient.chunks_mut(width).zip(upstream.chunks(count.max(1))).collect();
            for_each_task(tasks, draws * count, |(out, slopes): (&mut [f64], &[f64])| {
                let slopes: &[Lanes<1>] = slopes.as_chunks().0;
                for (range, slopes) in spans(0..count, TILE).zip(slopes.chunks(TILE)) {
                    lanes::pull_back(&rows, range, slopes, out.as_chunks_mut().0);
                }
            });
            [gradient]
        };
        Ok(node([&coefficients], predictors, &[draws, count], pullback).into_tensor())
    }

    /// These `rows`, which it must have.
    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        let all = &*self.0;
        let tables = is_remote().then(|| all.tables().each_ref().map(|table| table.select(rows)));
        let tables = tables.map(OnceLock::from).unwrap_or_default();
        Self(Arc::new(Rows { tables, ..all.select(rows) }))
    }

    fn edit(&mut self) -> &mut Rows {
        let rows = Arc::make_mut(&mut self.0);
        rows.tables.take();
        rows.summaries = rows.summaries.take().map(|_| Summaries::default());
        rows
    }

    /// The draws in `coefficients`, which must have this design's width.
    pub(super) fn draws_of(&self, coefficients: &Batch) -> Result<usize, Problem> {
        let layout = coefficients.layout("coefficients", 0)?;
        if layout.items != self.width() || layout.items == 0 {
            return Err(Problem::Shape(format!(
                "there are {} coefficients for a design of {} columns and levels; give one for \
                 each, and at least one",
                layout.items,
                self.width()
            )));
        }
        Ok(layout.draws)
    }

    pub(super) fn require_one_per_row(&self, name: &str, length: usize) -> Result<(), Problem> {
        if length == self.rows() {
            return Ok(());
        }
        Err(Problem::Shape(format!(
            "{name} has {length} values but the design has {} rows; give one for each row",
            self.rows()
        )))
    }
}
