//! A model's log density as a function of its point parameters and modules.

use std::sync::Arc;

use vi_math::simd::add_scaled;
use vi_stats::Draws;
use vi_stats::internal::Learnt;

use super::site::{Site, gradients_on, is_reported, totals};
use super::task::{Latents, Task};
use super::weights::{Weights, refilled};
use super::{LogJoint, Model, Portion};
use crate::Error;
use crate::arrays::{to_vec, vector};
use crate::fused::node;

/// The log density at each point, its gradients, and the gradient in the learnt numbers.
pub(crate) type Slopes = (Vec<f64>, Vec<f64>, Vec<f64>);

impl<'a> Model<'a> {
    /// Holds its point parameters and modules at the values that `fit` has learnt. Prediction does
    /// so by itself.
    #[must_use]
    pub fn with_learnt(mut self, fit: &impl AsRef<Draws>) -> Self {
        (self.learnt, self.is_learnt_held) = (fit.as_ref().learnt().into(), true);
        self
    }
}

impl<'a> LogJoint<'a> {
    /// What the model declares, at its present values.
    pub(crate) fn learnt(&self) -> &[Learnt] {
        &self.declared
    }

    /// The same, but for what is held.
    pub(crate) fn to_learn(&self) -> Vec<Learnt> {
        let is_held = |own: &Learnt| {
            self.model.is_learnt_held && self.model.learnt.iter().any(|held| held.name == own.name)
        };
        self.declared.iter().filter(|own| !is_held(own)).cloned().collect()
    }

    /// The model with these `numbers` for that `layout`.
    pub(crate) fn given(&self, layout: &[Learnt], numbers: &[f64]) -> Result<Self, Error> {
        let mut learnt = refilled(layout, numbers);
        learnt.extend(
            self.declared
                .iter()
                .filter(|own| layout.iter().all(|new| new.name != own.name))
                .cloned(),
        );
        let model = Model { learnt: learnt.into(), is_learnt_held: true, ..self.model.clone() };
        let latents = Latents::Points { values: &self.start, used: 0, recentrings: &[] };
        let mut outcome = model.run(1, latents, Task::Declare(None));
        let declared: Arc<[Learnt]> = std::mem::take(&mut outcome.learnt).into();
        outcome.into_sites()?;
        Ok(Self { model, declared, compiled: Default::default(), ..self.clone() })
    }

    /// The model without the Jacobians of its bijectors, whose mode is that on the sites' own scales.
    pub(crate) fn without_jacobians(&self) -> Self {
        let model = Model { has_jacobians: false, ..self.model.clone() };
        Self { model, compiled: Default::default(), ..self.clone() }
    }

    /// At `points`, each of which counts by one of the `shares` in the gradients.
    pub(crate) fn slopes(
        &self,
        (layout, numbers): (&[Learnt], &[f64]),
        points: &[f64],
        shares: &[f64],
    ) -> Result<Slopes, Error> {
        let (dimension, count) = (self.dimension(), shares.len());
        self.count_gradients(count);
        let (values, both) = self.pooled([count, points.len() + numbers.len()], |portion| {
            let (mut values, mut in_points, mut in_numbers) =
                (Vec::new(), Vec::new(), vec![0.0; numbers.len()]);
            for shares in shares.chunks(self.draws_per_run) {
                let (draws, weights) =
                    (shares.len(), Weights::tracked(layout, &vector(numbers.to_vec())));
                let points = &points[values.len() * dimension..][..draws * dimension];
                let portion = Portion { weights: Some(&weights), ..portion };
                let sites =
                    self.run_of(draws, points, portion, Task::Density { with_gradient: true })?;
                let mut tape = weighted_total(&sites, shares).map(|total| total.backward());
                values.extend(totals(&sites, draws));
                in_points.extend(gradients_on(tape.as_mut(), &sites, draws));
                add_scaled(&mut in_numbers, 1.0, &to_vec(&weights.gradient(tape.as_mut())));
            }
            Ok((values, [in_points, in_numbers].concat()))
        })?;
        let (in_points, in_numbers) = both.split_at(points.len());
        Ok((values, in_points.to_vec(), in_numbers.to_vec()))
    }

    /// The one draw of a model that has no latent site.
    pub(crate) fn only_draw(&self) -> Result<Draws, Error> {
        let sites = self.run_of(1, &[], Portion::ALL, Task::Constrain)?;
        let reported = sites.iter().filter(|site| is_reported(&site.signature));
        Ok(Draws::new(
            1,
            reported.map(|site| self.variable(&site.signature, site.values(1))).collect(),
        )?)
    }
}

/// A number whose gradient is that of the draws' log densities, each times its share.
fn weighted_total(sites: &[Site], shares: &[f64]) -> Option<burn::tensor::Tensor<1>> {
    let terms = sites.iter().flat_map(|site| &site.terms).filter(|term| term.is_tracked());
    let weighted = terms.map(|term| {
        let size: usize = term.shape().iter().product();
        let slopes = match term.draws() {
            1 => vec![shares.iter().sum(); size],
            _ => shares.iter().flat_map(|&share| vec![share; size / shares.len()]).collect(),
        };
        node([term], vec![0.0], &[1], move |_| [slopes]).into_tensor::<1>()
    });
    weighted.reduce(|a, b| a + b)
}
