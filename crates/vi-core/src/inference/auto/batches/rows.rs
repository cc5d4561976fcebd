//! The log density of one batch of rows, and of all of them.

use vi_math::simd::add_scaled;

use crate::inference::{Budget, LogDensity};
use crate::model::Portion;
use crate::{Error, LogJoint};

/// The posterior given only one batch, of which each rank has a part.
pub(super) struct OfBatch<'a> {
    pub model: &'a LogJoint<'a>,
    pub batch: Portion<'a>,
}

impl OfBatch<'_> {
    fn sums(
        &self,
        with_prior: bool,
        points: &[f64],
        with_gradient: bool,
    ) -> Result<Vec<f64>, Error> {
        let counts_shared = with_prior && self.model.team().rank() == 0;
        let portion = Portion { counts_shared, ..self.batch };
        let mut sums = self.model.of_portion(portion, points, with_gradient)?;
        self.model.team().sum(&mut sums)?;
        Ok(sums)
    }

    pub fn gradients_of_rows(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.sums(false, points, true)?.split_off(points.len() / self.dimension()))
    }
}

impl LogDensity for OfBatch<'_> {
    fn dimension(&self) -> usize {
        self.model.dimension()
    }

    fn name(&self, coordinate: usize) -> String {
        self.model.name(coordinate)
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let mut values = self.sums(true, points, true)?;
        let gradients = values.split_off(points.len() / self.dimension());
        Ok((values, gradients))
    }

    fn values(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        self.sums(true, points, false)
    }
}

/// The rows' log density at some points, and perhaps its gradients after that, as portions are added.
pub(super) struct Sums<'a> {
    model: &'a LogJoint<'a>,
    points: Vec<f64>,
    with_gradient: bool,
    totals: Vec<f64>,
}

impl<'a> Sums<'a> {
    pub fn new(model: &'a LogJoint<'a>, points: Vec<f64>, with_gradient: bool) -> Self {
        let length =
            points.len() / model.dimension() + if with_gradient { points.len() } else { 0 };
        Self { model, points, with_gradient, totals: vec![0.0; length] }
    }

    pub fn add(&mut self, portion: Portion) -> Result<(), Error> {
        if portion.scale > 0.0 {
            let portion = Portion { counts_shared: false, ..portion };
            let part = self.model.of_portion(portion, &self.points, self.with_gradient)?;
            add_scaled(&mut self.totals, 1.0, &part);
        }
        Ok(())
    }

    /// Those of all ranks.
    pub fn pooled(mut self) -> Result<Vec<f64>, Error> {
        self.model.team().sum(&mut self.totals)?;
        Ok(self.totals)
    }

    /// Those of one pass over all the rows, unless the fit is stopped.
    pub fn of_all_rows(mut self, budget: &mut Budget) -> Result<Option<Vec<f64>>, Error> {
        let (model, began) = (self.model, budget.seconds());
        let share = model.share();
        share.pass(|window, rows| {
            if !rows.is_empty() && !budget.is_stopped_now() {
                self.add(Portion { window: Some(window), ..Portion::ALL })?;
                let left = (share.source().rows() - rows.end) as f64 / rows.end as f64;
                budget.expect((budget.seconds() - began) * left);
            }
            Ok::<_, Error>(())
        })?;
        let totals = self.pooled()?;
        budget.count_transition();
        Ok((!budget.is_interrupted()).then_some(totals))
    }
}
