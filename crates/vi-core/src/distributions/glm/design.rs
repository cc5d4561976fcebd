//! The fixed part of a regression: columns of numbers and grouping factors.

use std::sync::{Arc, OnceLock};

use burn::tensor::Tensor;

use super::lanes;
use super::links::Lanes;
use super::rows::Rows;
use super::summary::Summaries;
use crate::device::{has_kernels, is_remote};
use crate::fused::tiles::{TILE, spans};
use crate::fused::{for_each_task, node};
use crate::trace::{Obstacle, abandon, takes_kernels};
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
pub struct Design {
    pub(super) rows: Arc<Rows>,
    /// Absent from a minibatch, which is used only once.
    pub(super) summaries: Option<Arc<Summaries>>,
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
        let tables = OnceLock::new();
        let rows = Rows {
            count,
            columns,
            groups: 0,
            width: columns,
            dense,
            slots,
            multipliers: Vec::new(),
            offsets,
            tables,
            on_gpu: OnceLock::new(),
        };
        Ok(Self { rows: Arc::new(rows), summaries: Some(Arc::default()) })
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
        if rows.multiplied() > 0 {
            let earlier = rows.multipliers.chunks_exact(rows.groups);
            rows.multipliers = earlier.flat_map(|row| row.iter().copied().chain([1.0])).collect();
        }
        rows.groups += 1;
        rows.width += count;
        Ok(self)
    }

    /// Adds a slope on `values` for each level of a grouping factor; see [`with_group`](Self::with_group).
    pub fn with_slopes(
        self,
        levels: &[usize],
        count: usize,
        values: &[f64],
    ) -> Result<Self, Problem> {
        self.require_one_per_row("the slopes' column", values.len())?;
        Support::Real.require_parameter("values", &values.into())?;
        let mut design = self.with_group(levels, count)?;
        let rows = design.edit();
        rows.multipliers.resize(rows.slots.len(), 1.0);
        let own = rows.multipliers.iter_mut().skip(rows.groups - 1).step_by(rows.groups);
        own.zip(values).for_each(|(multiplier, &value)| *multiplier = value);
        Ok(design)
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
        self.rows.count
    }

    /// The number of coefficients: the columns, then each factor's levels.
    pub fn width(&self) -> usize {
        self.rows.width
    }

    /// The linear predictor, `[draws, rows]`, of `coefficients`, `[draws, width]`.
    pub fn predictor(&self, coefficients: impl Into<Batch>) -> Result<Tensor<2>, Problem> {
        let coefficients = coefficients.into();
        let draws = self.draws_of(&coefficients)?;
        if is_remote() {
            // On many rows the fused kernels are faster than a trace.
            if self.rows() > 500 && takes_kernels() {
                abandon(Obstacle::LongKernel);
            }
            // Slots travel as floats, which in f32 count no further than this.
            if self.width() > 1 << f32::MANTISSA_DIGITS {
                return Err(Problem::Shape(
                    "the design has over 2²⁴ levels; fit it on `cpu`".into(),
                ));
            }
            return self.rows.composed(coefficients.scalars()?);
        }
        let (rows, values) = (self.rows.clone(), coefficients.values());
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
        let all = &*self.rows;
        let is_gathered = is_remote() && !has_kernels();
        let tables = is_gathered.then(|| all.tables().each_ref().map(|table| table.select(rows)));
        let tables = tables.map(OnceLock::from).unwrap_or_default();
        Self { rows: Arc::new(Rows { tables, ..all.select(rows) }), summaries: None }
    }

    fn edit(&mut self) -> &mut Rows {
        let rows = Arc::make_mut(&mut self.rows);
        rows.tables.take();
        rows.on_gpu.take();
        self.summaries = self.summaries.take().map(|_| Arc::default());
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
