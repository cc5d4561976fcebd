//! Numbers to and from bytes.

use pyo3::prelude::*;
use pyo3::types::PyByteArray;

pub fn numbers(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().copied().map(f64::from_ne_bytes).collect()
}

/// A `bytearray`, so that the NumPy array made of it can be written to.
pub fn bytes<'py>(py: Python<'py>, numbers: &[f64]) -> PyResult<Bound<'py, PyByteArray>> {
    PyByteArray::new_with(py, size_of_val(numbers), |bytes| {
        let slots = bytes.as_chunks_mut().0.iter_mut();
        slots.zip(numbers).for_each(|(slot, number)| *slot = number.to_ne_bytes());
        Ok(())
    })
}
