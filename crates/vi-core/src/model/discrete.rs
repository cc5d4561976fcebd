//! Discrete sites, which are summed out.

use burn::tensor::Tensor;

use super::Context;
use super::latent::require_same_items;
use super::site::{Role, Site};
use super::task::Task;
use crate::arrays::{filled, tensor};
use crate::composed::sums::reduced;
use crate::composed::violations::{of_simplex, penalty};
use crate::device::is_recording;
use crate::distributions::{Categorical, Distribution, Scalar, draw_index};
use crate::fused::Reduction;
use crate::math::{join, logsumexp};
use crate::{Batch, Problem, Support, markov, trace};

/// The body runs once for each value, so a site that has more is a mistake.
const MOST_VALUES: f64 = 10_000.0;

/// How a discrete site's values come about.
enum Prior<'a> {
    Independent(&'a dyn Distribution<Event = Scalar>),
    Markov { first: &'a Batch, transitions: &'a Batch },
}

impl Context<'_> {
    /// `count` independent latent items with a finite `prior`, such as a [`Categorical`].
    ///
    /// `body` runs once for each value from 0, and declares what is observed if an item has that
    /// value. Each of its observations and factors has the items on its first axis. The values are summed out, and
    /// [`Fit::probabilities`](crate::Fit::probabilities) gives their posterior. Calls may be nested.
    ///
    /// ```
    /// use vi_core::prelude::*;
    ///
    /// let y = [0.1, -0.4, 5.2, 0.3, 4.6];
    /// let model = Model::new(|m| {
    ///     let means = m.sample("means", Normal::new([0.0, 5.0], 1.0));
    ///     m.discrete("cluster", y.len(), Categorical::new([0.5, 0.5]), |k| {
    ///         m.observe("y", Normal::new(means.at(k), 0.5), y);
    ///     });
    /// });
    /// assert_eq!(model.fit()?.probabilities("cluster")?.likeliest(), [0, 0, 1, 0, 1]);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn discrete(
        &self,
        name: &str,
        count: usize,
        prior: impl Distribution<Event = Scalar>,
        mut body: impl FnMut(usize),
    ) {
        self.summed(name, count, &Prior::Independent(&prior), &mut body);
    }

    /// As [`discrete`](Self::discrete), for `count` states that follow a Markov chain.
    ///
    /// `first` has the probabilities of the first state. Row i of `transitions` has those of the
    /// state after i; it is one matrix, or one for each of the `count` - 1 steps.
    pub fn markov_chain(
        &self,
        name: &str,
        count: usize,
        first: impl Into<Batch>,
        transitions: impl Into<Batch>,
        mut body: impl FnMut(usize),
    ) {
        let prior = Prior::Markov { first: &first.into(), transitions: &transitions.into() };
        self.summed(name, count, &prior, &mut body);
    }

    fn summed(&self, name: &str, count: usize, prior: &Prior, body: &mut dyn FnMut(usize)) {
        let mut site = Site::new(name, Role::Discrete, vec![count]);
        let mut inner = Vec::new();
        let result = self.fill_summed(&mut site, &mut inner, prior, body);
        self.record(site, result);
        inner.into_iter().for_each(|site| self.record(site, Ok(())));
    }

    /// `inner` gets the sites of the body, one of each name.
    fn fill_summed(
        &self,
        site: &mut Site,
        inner: &mut Vec<Site>,
        prior: &Prior,
        body: &mut dyn FnMut(usize),
    ) -> Result<(), Problem> {
        let (count, is_nested) = (site.signature.size(), self.is_summing.get());
        let is_chain = matches!(prior, Prior::Markov { .. });
        if is_chain && (is_nested || self.open_rows.get().is_some()) {
            let cause = "a chain's states are not independent; declare it outside `m.rows` and other discrete sites";
            return Err(Problem::Shape(cause.into()));
        }
        let mut cases = Vec::new();
        for value in 0..prior.values(count)? {
            let first = self.position();
            self.is_summing.set(true);
            body(value);
            self.is_summing.set(is_nested);
            cases.push(self.outcome.borrow_mut().sites.split_off(first));
        }
        self.merge(&cases, count, inner);
        if self.outcome.borrow().error.is_some() || count == 0 {
            return Ok(());
        } else if let Task::Predict(rng) = &mut *self.task.borrow_mut() {
            let chosen = prior.sample(self.draws(), count, rng)?;
            inner.iter_mut().try_for_each(|site| choose(site, &cases, &chosen, self.draws()))?;
            site.value = Some(Batch::from_host(chosen, &[self.draws(), count]));
            return Ok(());
        } else if self.skips_observations() {
            return Ok(());
        }

        let by_item =
            is_nested || matches!(*self.task.borrow(), Task::Pointwise | Task::Rows { .. });
        let reduction =
            if by_item || self.is_checking() { Reduction::Each } else { Reduction::Sum };
        let mut likelihoods = likelihoods(&cases, count, self.draws());
        if let Task::Tilt(tilts) = &mut *self.task.borrow_mut() {
            likelihoods =
                likelihoods + tilt(tilts, &site.signature.name, [self.draws(), count, cases.len()]);
        }
        let total = Batch::from(prior.summed_with(likelihoods, reduction)?);
        self.require_draws_axis("its probabilities", &total)?;
        if self.is_checking() {
            prior.validate()?;
            // An item may be impossible under one value of an outer site.
            if !is_nested {
                self.require_finite("the log density, summed over its values,", &total)?;
            }
        }
        // A score belongs to an observed site, and all those of one item have one score between them.
        let observed = inner.iter_mut().find(|site| site.signature.role == Role::Observed);
        match observed.filter(|_| by_item && !is_nested) {
            Some(observed) => {
                observed.observations =
                    cases.iter_mut().flatten().find_map(|own| own.observations.take());
                observed.observations.take_if(|own| own.items != count || own.kept.is_some());
                observed.value = Some(total);
            }
            None => site.terms.push(total),
        }
        Ok(())
    }

    fn merge(&self, cases: &[Vec<Site>], count: usize, merged: &mut Vec<Site>) {
        for Site { signature, terms, .. } in cases.iter().flatten() {
            let items = signature.shape.first().copied().unwrap_or(1);
            let is_same = |Site { signature: known, .. }: &Site| {
                (&known.name, known.role, &known.shape)
                    == (&signature.name, signature.role, &signature.shape)
            };
            let cause = match signature.role {
                Role::Latent | Role::Derived => {
                    "declare it before the discrete site, which holds only \
                    observations, factors and other discrete sites"
                        .to_owned()
                }
                _ if count > 1 && items != count && !terms.is_empty() => format!(
                    "its first axis has {items} entries, within a discrete site of {count} items; give it one for each"
                ),
                _ if merged.iter().any(is_same) => continue,
                role => {
                    merged.push(Site::new(&signature.name, role, signature.shape.clone()));
                    continue;
                }
            };
            self.fail(&signature.name, Problem::Shape(cause));
        }
    }
}

/// The log density of what each item observes under each value, `[draws, count, values]`.
fn likelihoods(cases: &[Vec<Site>], count: usize, draws: usize) -> Tensor<3> {
    let of_value = |sites: &Vec<Site>| {
        let terms = sites.iter().flat_map(|site| &site.terms).map(|term| {
            let (draws, each) = (term.draws(), term.shape()[1..].iter().product::<usize>() / count);
            let parts = term.reshaped([draws, count, each]);
            if each == 1 { parts } else { parts.sum_dim(2) }
        });
        let total =
            terms.reduce(Tensor::add).unwrap_or_else(|| filled(1, count, 0.0).unsqueeze_dim(2));
        if total.dims()[0] == draws { total } else { total.expand([draws, count, 1]) }
    };
    Tensor::cat(cases.iter().map(of_value).collect(), 2)
}

/// Zeros to add to the likelihoods. The log density's gradient in them is each value's probability.
fn tilt(tilts: &mut Vec<(String, Tensor<3>)>, name: &str, shape: [usize; 3]) -> Tensor<3> {
    tilts.iter().find(|own| own.0 == name).map(|own| own.1.clone()).unwrap_or_else(|| {
        let zeros = tensor(vec![0.0; shape.iter().product()], shape).autodiff().require_grad();
        tilts.push((name.into(), zeros.clone()));
        zeros
    })
}

/// Gives each item of `site` the simulated data of the value that was `chosen` for it.
fn choose(
    site: &mut Site,
    cases: &[Vec<Site>],
    chosen: &[f64],
    draws: usize,
) -> Result<(), Problem> {
    if site.signature.role == Role::Factor {
        return Ok(());
    }
    let of_value = |sites: &Vec<Site>| {
        let own = sites.iter().find(|own| own.signature.name == site.signature.name);
        own.map(|own| own.values(draws))
    };
    let (candidates, size) = (Vec::from_iter(cases.iter().map(of_value)), site.signature.size());
    let each = draws * size / chosen.len();
    let pick = |at: usize| match &candidates[chosen[at / each] as usize] {
        Some(values) => Ok(values[at]),
        None => Err(Problem::Shape(format!(
            "`{}` is declared for only some of its values, so it cannot be simulated; declare it for all",
            site.signature.name
        ))),
    };
    let values = (0..draws * size).map(pick).collect::<Result<_, _>>()?;
    site.value = Some(Batch::from_host(values, &[draws, size]));
    Ok(())
}

impl Prior<'_> {
    /// How many values an item has.
    fn values(&self, count: usize) -> Result<usize, Problem> {
        match self {
            Self::Independent(prior) => {
                require_same_items("the site", &[count], &prior.batch_shape()?)?;
                let support = prior.support();
                let ends =
                    support.limits().map(|limit| limit.map_or(vec![f64::NAN], |own| own.to_vec()));
                let is_finite = ends.concat().iter().all(|end| (0.0..MOST_VALUES).contains(end));
                if !(support.is_discrete() && is_finite) {
                    return Err(Problem::Shape(format!(
                        "its prior must be on whole numbers from 0, and fewer than {MOST_VALUES}; use \
                         `Categorical`, or a count that is `truncated`"
                    )));
                }
                Ok(ends[1].iter().fold(0.0, |most: f64, &end| most.max(end)) as usize + 1)
            }
            Self::Markov { first, transitions } => {
                let (states, steps) =
                    (first.layout("first", 1)?, transitions.layout("transitions", 2)?);
                let is_right = states.items == 1
                    && transitions.last_axis() == states.size
                    && [1, count.saturating_sub(1)].contains(&steps.items);
                is_right.then_some(states.size).ok_or_else(|| {
                    Problem::Shape(format!(
                        "`first` has shape {:?} and `transitions` {:?}; give k probabilities, and a k × k \
                         matrix or one for each step",
                        &first.shape()[1..],
                        &transitions.shape()[1..]
                    ))
                })
            }
        }
    }

    fn validate(&self) -> Result<(), Problem> {
        match self {
            Self::Independent(prior) => prior.validate(),
            Self::Markov { first, transitions } => {
                let simplex = Support::Simplex(first.last_axis());
                simplex.require_parameter("first", first)?;
                simplex.require_parameter("transitions", transitions)
            }
        }
    }

    /// The log density with the values summed out. A chain's items each have that given the earlier.
    fn summed_with(
        &self,
        likelihoods: Tensor<3>,
        reduction: Reduction,
    ) -> Result<Tensor<2>, Problem> {
        let values = likelihoods.dims()[2];
        match self {
            Self::Independent(prior) => {
                let logs = (0..values).map(|value| prior.log_prob(&value.into()));
                let logs = join(logs.collect::<Result<Vec<_>, _>>()?);
                let [draws, size] = logs.dims();
                let logs = logs.reshape([draws, values, size / values]).swap_dims(1, 2);
                if is_recording() {
                    return Ok(
                        trace::mixture(&likelihoods.into(), &logs.into(), reduction).into_tensor()
                    );
                }
                Ok(reduced(logsumexp(likelihoods + logs, 2).squeeze_dim(2), reduction))
            }
            Self::Markov { first, transitions } => {
                let broken =
                    of_simplex(&first.vectors()?) + of_simplex(&transitions.vectors()?).sum_dim(1);
                let total = markov::log_likelihood(
                    first.vectors()?,
                    transitions.matrices()?,
                    likelihoods,
                    reduction,
                );
                Ok(total + penalty(broken, f64::NAN))
            }
        }
    }

    /// `[draws, count]`.
    fn sample(
        &self,
        draws: usize,
        count: usize,
        rng: &mut vi_runtime::Rng,
    ) -> Result<Vec<f64>, Problem> {
        let (first, transitions) = match self {
            Self::Independent(prior) => return prior.sample(draws, count, rng),
            Self::Markov { first, transitions } => (first, transitions),
        };
        self.validate()?;
        let (layout, chances, states) =
            (transitions.layout("transitions", 2)?, transitions.values(), first.last_axis());
        let mut paths = Vec::with_capacity(draws * count);
        for (draw, mut state) in
            Categorical::new(*first).sample(draws, 1, rng)?.into_iter().enumerate()
        {
            paths.push(state);
            for step in 0..count - 1 {
                let row = &chances[layout.range(draw, step)][state as usize * states..][..states];
                state = draw_index(row, rng) as f64;
                paths.push(state);
            }
        }
        Ok(paths)
    }
}
