//! A regression's rows as a source of batches, and what all ranks' shares of them say.

use std::collections::HashSet;
use std::ops::Range;

use vi_runtime::internal::positions;
use vi_runtime::{BatchSource, InputError, Share};

use crate::{AnyFamily, RegressionData};

impl BatchSource for RegressionData {
    type Batch = Self;

    fn rows(&self) -> usize {
        self.rows()
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<Self, InputError> {
        self.require_equal_lengths()?;
        Ok(self.picked(&positions(runs, self.rows())?))
    }

    fn whole(&self) -> Option<&Self> {
        Some(self)
    }
}

impl RegressionData {
    /// Checks all rows for a fit of `family`. Returns none of them, with the levels of all.
    #[doc(hidden)]
    pub fn outline(share: &Share<Self>, family: &AnyFamily) -> Result<Self, InputError> {
        Self::outline_while(share, family, |_| ())
    }

    /// The same, in a pass that also shows `visit` each batch that is sound.
    pub(crate) fn outline_while(
        share: &Share<Self>,
        family: &AnyFamily,
        mut visit: impl FnMut(&Self),
    ) -> Result<Self, InputError> {
        let outline = share.source().read(&[])?;
        if share.rows() == 0 {
            return Err(InputError::empty(&outline.response().name, "rows"));
        }
        let terms = |data: &Self| {
            let columns = Vec::from_iter(data.columns().iter().map(|column| column.name.clone()));
            (columns, Vec::from_iter(data.groups().iter().map(|group| group.name.clone())))
        };
        share.team().require_same("its terms", terms(&outline))?;
        let mut levels = vec![HashSet::new(); outline.groups().len()];
        let mut weight = [0.0];
        share.check(|batch| {
            weight[0] += batch.counts().iter().sum::<f64>();
            InputError::require_alike(terms(batch) == terms(&outline), "terms")?;
            for (group, levels) in batch.groups().iter().zip(&mut levels) {
                let unseen = group.levels.iter().filter(|&level| !levels.contains(level));
                levels.extend(Vec::from_iter(unseen.cloned()));
            }
            batch.check(family.clone()).map(|()| visit(batch))
        })?;
        if outline.is_weighted() && share.team().sum(&mut weight).map(|()| weight == [0.0])? {
            return Err(InputError::argument("weights", "are all 0; give some row a weight"));
        }
        let by_rank = share.team().gather(levels)?;
        Ok(outline.with_levels(|group| by_rank.iter().flat_map(|all| all[group].clone()).collect()))
    }

    /// These `rows` of the whole data, which ascend, on every rank. All batches have the same levels.
    #[doc(hidden)]
    pub fn selected(share: &Share<Self>, rows: &[usize]) -> Result<Self, InputError> {
        share.own_among(rows)?.1.joined(share.team())
    }
}
