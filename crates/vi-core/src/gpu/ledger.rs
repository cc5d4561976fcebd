//! What each total was added up from, so that the host can add it again in f64.
//!
//! The log density of a million rows is known to 0.06 in f32, which is too coarse for importance
//! weights. Its partial sums are known far better.

use std::cell::RefCell;

use burn::tensor::Tensor;

use super::matrix::Matrix;

/// For each draw, `constant` plus the sum of every part's row. A part of one row serves all draws.
#[derive(Clone, Default)]
pub(crate) struct Sum {
    pub parts: Vec<Tensor<2>>,
    pub constant: f64,
}

thread_local! {
    /// Holding a total keeps Burn from overwriting it in place.
    static ENTRIES: RefCell<Option<Vec<(Matrix, Sum)>>> = const { RefCell::new(None) };
}

/// The total that `work` gives, with its parts.
pub(crate) fn itemised<T, E>(
    work: impl FnOnce() -> Result<(Tensor<2>, T), E>,
) -> Result<(Tensor<2>, Sum, T), E> {
    struct Restore(Option<Vec<(Matrix, Sum)>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            ENTRIES.set(self.0.take());
        }
    }
    let _restore = Restore(ENTRIES.replace(Some(Vec::new())));
    let (total, rest) = work()?;
    let sum =
        ENTRIES.with_borrow(|all| parts_of(&Matrix::of(&total), all.as_deref().unwrap_or(&[])));
    Ok((total, sum, rest))
}

fn parts_of(term: &Matrix, entries: &[(Matrix, Sum)]) -> Sum {
    let entry = entries.iter().find(|(total, _)| total.is(term));
    let whole = || Sum { parts: vec![term.clone().into_tensor()], constant: 0.0 };
    entry.map_or_else(whole, |(_, sum)| sum.clone())
}

/// Notes, within [`itemised`], that `total` is `constant` plus the row sums of `terms`.
pub(super) fn note(total: &Matrix, terms: &[Matrix], constant: f64) {
    ENTRIES.with_borrow_mut(|entries| {
        let Some(entries) = entries else { return };
        let mut sum = Sum { parts: Vec::new(), constant };
        for Sum { parts, constant } in terms.iter().map(|term| parts_of(term, entries)) {
            sum.parts.extend(parts);
            sum.constant += constant;
        }
        entries.push((total.clone(), sum));
    });
}
