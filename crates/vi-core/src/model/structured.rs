//! A model's sparse structure: the one that it states, or else that of its trace.

use std::sync::{Arc, OnceLock};

use super::LogJoint;
use super::site::is_reported;
use crate::Device;
use crate::structure::Structure;
use crate::trace::Detail;

impl LogJoint<'_> {
    /// Whether its model states its own structure, and so is best fitted through it at any size.
    pub(crate) fn states_structure(&self) -> bool {
        self.model.structure.is_some()
    }

    /// With the same model, which runs as the trace that was read. None if the rows are spread, or if
    /// no structure is seen.
    pub(crate) fn structured(&self) -> Option<(Self, Arc<dyn Structure>)> {
        if let Some(structure) = &self.model.structure {
            return Some((self.clone(), Arc::clone(structure)));
        } else if self.is_spread() {
            return None;
        }
        let (compiled, trace) = Device::Cpu.enter(|| self.compile(Detail::Full)).ok()?;
        let sizes = self.signatures.iter().map(|site| site.free_size);
        let sites = Vec::from_iter(sizes.flat_map(|size| std::iter::repeat_n(size, size)));
        let reported = self.signatures.iter().filter(|site| is_reported(site)).count();
        let structure = trace.structure(Arc::clone(&compiled.density), reported, &sites)?;
        Some((Self { compiled: Arc::new(OnceLock::from(Ok(compiled))), ..self.clone() }, structure))
    }
}
