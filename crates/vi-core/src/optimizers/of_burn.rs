//! Burn's optimisers as step rules.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use burn::lr_scheduler::module_lr_scheduler::ModuleLrScheduler;
use burn::module::{Param, ParamId};
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::tensor::Tensor;

use super::Optimizer;
use crate::arrays::{to_vec, vector};

/// An ascent that starts afresh leaves its old state behind. Beyond this many, the stalest goes.
const MOST_STATES: usize = 64;

type State = (ModuleOptimizer, ModuleLrScheduler);

/// Any optimiser of Burn, with the clipping and weight decay that it was given.
///
/// ```
/// use vi_core::burn::lr_scheduler::cosine::CosineAnnealingLrSchedulerConfig;
/// use vi_core::burn::optim::AdamWConfig;
/// use vi_core::optimizers::BurnOptimizer;
///
/// let constant = BurnOptimizer::new(AdamWConfig::new().init(), 1e-3);
/// let schedule = CosineAnnealingLrSchedulerConfig::new(1e-2, 5000).init()?;
/// let annealed = BurnOptimizer::new(AdamWConfig::new().init(), schedule);
/// # Ok::<(), String>(())
/// ```
pub struct BurnOptimizer {
    fresh: State,
    /// The count of steps taken, and the state that each ascent's last left. Burn's states are no list
    /// of vectors, so an ascent's memory holds only the number of that step.
    states: Mutex<(u32, BTreeMap<u32, State>)>,
}

impl BurnOptimizer {
    /// With a learning rate, or one of Burn's schedules of them.
    pub fn new(optimizer: ModuleOptimizer, rate: impl Into<ModuleLrScheduler>) -> Self {
        Self { fresh: (optimizer, rate.into()), states: Mutex::default() }
    }
}

impl Optimizer for BurnOptimizer {
    fn name(&self) -> String {
        "an optimiser of Burn".into()
    }

    fn step(
        &self,
        memory: &mut Vec<Tensor<1>>,
        count: usize,
        parameters: &Tensor<1>,
        gradient: Tensor<1>,
    ) -> Tensor<1> {
        self.step_by_tensor(memory, count, (parameters, &[parameters.dims().to_vec()]), gradient)
    }

    fn step_by_tensor(
        &self,
        memory: &mut Vec<Tensor<1>>,
        _: usize,
        (parameters, shapes): (&Tensor<1>, &[Vec<usize>]),
        gradient: Tensor<1>,
    ) -> Tensor<1> {
        let states = || self.states.lock().unwrap_or_else(PoisonError::into_inner);
        // In two halves, each exact in f32.
        let key = memory
            .pop()
            .as_ref()
            .map(to_vec)
            .map(|halves| (halves[0] as u32) << 16 | halves[1] as u32);
        let state = key.and_then(|key| states().1.remove(&key));
        let (mut optimizer, mut schedule) = state.unwrap_or_else(|| self.fresh.clone());
        let (rate, mut first, mut steps) = (schedule.step(), 0, Vec::new());
        for (position, shape) in shapes.iter().enumerate() {
            let size: usize = shape.iter().product();
            let rows = if shape.len() > 1 { shape[0] } else { 1 };
            let own =
                |all: &Tensor<1>| all.clone().narrow(0, first, size).reshape([rows, size / rows]);
            let (id, mut slopes) = (ParamId::from(position as u64), GradientsParams::new());
            slopes.register(id, -own(&gradient));
            let before = Param::initialized(id, own(parameters).autodiff().require_grad());
            let after = optimizer.step(rate.clone(), before, slopes).val().without_autodiff();
            steps.push((after - own(parameters)).reshape([size]));
            first += size;
        }
        let (key, kept) = &mut *states();
        *key = key.wrapping_add(1);
        kept.insert(*key, (optimizer, schedule));
        if kept.len() > MOST_STATES {
            kept.pop_first();
        }
        memory.push(vector(vec![f64::from(*key >> 16), f64::from(*key & 0xffff)]));
        Tensor::cat(steps, 0)
    }
}
