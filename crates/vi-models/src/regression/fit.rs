//! Fitting a mixed model.

use vi_core::prelude::*;
use vi_core::{BatchSource, Method, Share};
use vi_design::RegressionData;
use vi_design::internal::DesignSummary;
use vi_runtime::internal::{Mapped, read_first};

use super::closure::{Closure, Form};
use super::copies::merges_rows;
use super::exact_fit;
use super::glmm::Glmm;
use super::named::Specification;
use crate::recipe::Recipe;
use crate::results::fitted;

impl<F: Clone + Into<Specification>> Glmm<F> {
    /// Fits the model and checks the result; see [`Auto`].
    pub fn fit(&self, data: &RegressionData) -> Result<Fit, Error> {
        self.fit_with(data, Auto::new())
    }

    /// Fits the model by `method`.
    pub fn fit_with(&self, data: &RegressionData, method: impl Method) -> Result<Fit, Error> {
        self.fit_share(&Share::new(data), method)
    }

    /// Fits rows that are streamed, or spread over processes, each of which gets the result. The
    /// levels of a grouping factor are those of all batches on all ranks.
    pub fn fit_share(
        &self,
        data: &Share<RegressionData>,
        method: impl Method,
    ) -> Result<Fit, Error> {
        self.fit_summarised(data, None, method)
    }

    /// [`fit_share`](Self::fit_share), for a caller that may have the `summary` of `data` already, in
    /// the units of the coefficients' prior.
    #[doc(hidden)]
    pub fn fit_summarised(
        &self,
        data: &Share<RegressionData>,
        summary: Option<&DesignSummary>,
        method: impl Method,
    ) -> Result<Fit, Error> {
        let Some(auto) = Auto::on_batches(&method) else {
            return self.fit_in_form(data, summary, &method);
        };
        auto.by_size(data, |auto| {
            let (source, on_batches) = (data.source(), auto.takes_minibatches());
            let must_read = !on_batches && source.whole().is_none();
            let read = must_read.then(|| read_first(source, usize::MAX)).transpose();
            let (held, in_windows) = (data.team().agree(read)?, Mapped(source, Ok));
            let rows: &dyn BatchSource<Batch = RegressionData> = match (&held, source.whole()) {
                (Some(held), _) => held,
                // Standardised a window at a time, the rows are not held twice.
                (_, Some(whole)) if on_batches && !merges_rows(whole) => &in_windows,
                _ => source,
            };
            self.fit_in_form(&Share::among(rows, data.team())?, summary, auto)
        })
    }

    /// In the coordinates that suit `method`.
    fn fit_in_form(
        &self,
        data: &Share<RegressionData>,
        summary: Option<&DesignSummary>,
        method: &dyn Method,
    ) -> Result<Fit, Error> {
        // The rows are nearly quadratic in the coefficients and effects themselves.
        let condenses = Auto::on_batches(method).is_some();
        // The structured form solves on the host, which would cost a device a read-back each step.
        let form = Form {
            sparse_from: method.takes_structure_from(),
            structured: method.runs_on() == Device::Cpu && !condenses,
            whitened: method.takes_minibatches() && !condenses,
        };
        let (mut kind, mut size, mut hidden) = ("", 0.0, Vec::new());
        let build = || {
            let (closure, distinct) = Closure::new(self.settings(), data, summary, form)?;
            (kind, size, hidden) = (closure.kind(), closure.size_of_response(), closure.hidden());
            match distinct {
                Some(rows) => Ok(closure.holding(&rows)?.among(data.team())),
                None if condenses => Ok(closure.over(data)?.with_sound_rows()),
                None => closure.over(data),
            }
        };
        let fit = exact_fit::explained(fitted(data.team(), build, method, &[])?, size);
        let method = format!("{kind}{}", fit.method());
        let rank = |name: &str| hidden.iter().all(|site| site != name).then_some(0);
        Ok(fit.into_builder().arranging(rank).method(method).build())
    }

    /// The model as a closure, with equal rows counted once. Its latent sites are the sds and
    /// standardised forms of the other parameters, which are derived sites.
    pub fn model(&self, data: &RegressionData) -> Result<Model<'static>, Error> {
        let form = Form { sparse_from: None, structured: true, whitened: false };
        let (closure, distinct) = Closure::new(self.settings(), &Share::new(data), None, form)?;
        closure.holding(distinct.as_deref().unwrap_or(data))
    }
}
