//! One run of a model's closure.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::site::{Outcome, Site};
use super::task::{Latents, Task};
use super::{Context, Model, Portion};
use crate::error::panic_message;
use crate::{Device, Error, Obstacle};

impl Model<'_> {
    pub(super) fn run<'a>(&'a self, draws: usize, latents: Latents<'a>, task: Task<'a>) -> Outcome {
        self.run_on(Portion::ALL, draws, latents, task)
    }

    /// A run on a `portion` of the data. Only tensors, or a portion that is placed, take it to a device
    /// other than the CPU.
    pub(super) fn run_on<'a>(
        &'a self,
        portion: Portion<'a>,
        draws: usize,
        latents: Latents<'a>,
        task: Task<'a>,
    ) -> Outcome {
        let device = if portion.is_placed
            || matches!(
                latents,
                Latents::Tensors { .. } | Latents::Named { .. } | Latents::Normal(_)
            ) {
            Device::current()
        } else {
            Device::Cpu
        };
        let is_traced = matches!(latents, Latents::Traced { .. });
        // Draws were made under what their fit had learnt.
        let learnt = match latents {
            Latents::Saved { draws, .. } if !draws.learnt().is_empty() => draws.learnt(),
            _ => &self.learnt,
        };
        let context = Context {
            draws,
            latents: latents.into(),
            task: task.into(),
            outcome: Default::default(),
            chosen: portion.rows,
            skips_rows: false.into(),
            open_rows: None.into(),
            is_summing: false.into(),
            learnt,
            weights: portion.weights,
            has_jacobians: self.has_jacobians,
        };
        let closure = || (self.closure)(&context, portion.window.or(self.window.as_ref()));
        // Burn reports a wrong shape in the user's own arithmetic by panicking.
        let finished = catch_unwind(AssertUnwindSafe(|| {
            if is_traced { closure() } else { device.enter(closure) }
        }));
        let mut outcome = context.outcome.into_inner();
        if let Err(panic) = finished {
            let after = outcome.sites.last().map(|site| site.signature.name.clone());
            outcome.obstacle = is_traced.then(|| Obstacle::of_panic(&*panic));
            outcome.fail(Error::Closure { after, message: panic_message(&*panic) });
        }
        let uncounted = |site: &&mut Site| !(portion.counts_shared || site.signature.in_rows);
        outcome.sites.iter_mut().filter(uncounted).for_each(|site| site.terms.clear());
        outcome
    }
}
