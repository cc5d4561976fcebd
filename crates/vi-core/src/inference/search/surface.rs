//! The log density as the searches see it: whitened, and perhaps smoothed.

use std::borrow::Cow;

use vi_math::simd::add_scaled;
use vi_runtime::Rng;

use crate::Error;
use crate::guides::Gaussian;
use crate::inference::ascent::{Evaluated, Lbfgs, Trial};
use crate::inference::tuning::{DIFFERENCE_STEP, FAR_RADII, NEGLIGIBLE_FALL};
use crate::inference::{Budget, Target};

/// The log density in a Gaussian's coordinates.
pub(crate) struct Surface<'a> {
    pub target: &'a Target<'a>,
    pub gaussian: &'a Gaussian,
    /// Unless it is empty, the density is averaged over a step of this to either side.
    blur: Vec<f64>,
}

impl<'a> Surface<'a> {
    pub fn new(target: &'a Target<'a>, gaussian: &'a Gaussian) -> Self {
        Self { target, gaussian, blur: Vec::new() }
    }

    /// Averaged over two opposite points, one sd of the Gaussian to either side in every coordinate.
    pub fn blurred(target: &'a Target<'a>, gaussian: &'a Gaussian, rng: &mut Rng) -> Self {
        let blur = rng.normals(gaussian.dimension()).iter().map(|z| z.signum()).collect();
        Self { target, gaussian, blur }
    }

    pub fn values_and_gradients(&self, rows: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let at = |rows: &[f64]| self.target.values_and_gradients(&self.gaussian.apply(rows));
        let (values, gradients) = if self.blur.is_empty() {
            at(rows)?
        } else {
            let moved = |side: f64| {
                rows.iter().zip(self.blur.iter().cycle()).map(move |(x, step)| x + side * step)
            };
            let halved = |both: Vec<f64>| {
                let (first, second) = both.split_at(both.len() / 2);
                let mut mean = vec![0.0; first.len()];
                [first, second].into_iter().for_each(|side| add_scaled(&mut mean, 0.5, side));
                mean
            };
            let (values, gradients) = at(&Vec::from_iter(moved(1.0).chain(moved(-1.0))))?;
            (halved(values), halved(gradients))
        };
        Ok((values, self.gaussian.whiten_gradients(&gradients)))
    }

    /// The negative Hessian at the centre times each of the `directions`, from one batch of gradients.
    pub fn curvature(&self, directions: &[f64]) -> Result<Vec<f64>, Error> {
        let moved = |side: f64| directions.iter().map(move |x| side * DIFFERENCE_STEP * x);
        let (_, both) =
            self.values_and_gradients(&Vec::from_iter(moved(1.0).chain(moved(-1.0))))?;
        let pairs = both.iter().zip(&both[directions.len()..]);
        Ok(pairs.map(|(above, below)| (below - above) / (2.0 * DIFFERENCE_STEP)).collect())
    }

    fn evaluate(&self, rows: &[f64]) -> Result<Vec<Evaluated>, Error> {
        let (dimension, (values, gradients)) =
            (self.target.dimension(), self.values_and_gradients(rows)?);
        let rows = rows.chunks_exact(dimension).zip(gradients.chunks_exact(dimension));
        let evaluated = rows.zip(values).map(|((point, gradient), value)| Evaluated {
            point: point.to_vec(),
            value,
            gradient: gradient.to_vec(),
        });
        Ok(evaluated.collect())
    }

    /// `rows`, drawn in to the target's reach or to a few sds, whichever is further.
    fn within_reach<'r>(&self, rows: &'r [f64]) -> Cow<'r, [f64]> {
        let Some(reach) = self.target.reach else { return rows.into() };
        let (mut points, sds) = (self.gaussian.apply(rows), self.gaussian.sds());
        for (x, (centre, sd)) in points.iter_mut().zip(self.gaussian.shift.iter().zip(&sds).cycle())
        {
            let reach = reach.max(FAR_RADII[0] * sd);
            *x = x.min(centre + reach).max(centre - reach);
        }
        self.gaussian.whiten(&points).into()
    }

    /// Turns down each trial that is a leap. False if that leaves the search stuck, or if it has strayed out
    /// of reach and is still below the `floor`.
    fn goes_on_within_reach(&self, search: &mut Lbfgs, floor: f64) -> bool {
        let Evaluated { point, value, .. } = search.current();
        let nearest = self.gaussian.apply(&self.within_reach(point));
        if *value < floor && self.target.is_leap(&nearest, &self.gaussian.apply(point)) {
            return false;
        }
        loop {
            let point = Vec::from_iter(search.trial());
            let [from, to] = [&search.current().point, &point].map(|own| self.gaussian.apply(own));
            if !self.target.is_leap(&from, &to) {
                return true;
            }
            let unseen = Evaluated { point, value: f64::NEG_INFINITY, gradient: Vec::new() };
            if search.tell(unseen) == Trial::Stuck {
                return false;
            }
        }
    }

    /// Runs L-BFGS from each finite row of `starts`, as one batch. Returns the ends, highest first,
    /// with points in the model's coordinates and gradients in the Gaussian's.
    pub fn climb(
        &self,
        starts: &[f64],
        calls: usize,
        is_finished: impl Fn(&Lbfgs) -> bool,
        budget: &mut Budget,
    ) -> Result<Vec<Evaluated>, Error> {
        let starts =
            self.evaluate(&self.within_reach(starts))?.into_iter().filter(Evaluated::is_finite);
        let mut searches: Vec<Lbfgs> = starts.map(Lbfgs::new).collect();
        let mut active: Vec<&mut Lbfgs> = searches.iter_mut().collect();
        let centre = self.target.reach.map(|_| self.target.values(&self.gaussian.shift));
        let floor = centre.transpose()?.map(|values| values[0] - NEGLIGIBLE_FALL);
        for _ in 0..calls {
            if let Some(floor) = floor {
                active.retain_mut(|search| self.goes_on_within_reach(search, floor));
            }
            active.retain(|search| !is_finished(search));
            if active.is_empty() || budget.is_exhausted() {
                break;
            }
            budget.spend(None);
            let mut trials = Vec::with_capacity(active.len() * self.gaussian.dimension());
            active.iter().for_each(|search| trials.extend(search.trial()));
            let told = active.into_iter().zip(self.evaluate(&trials)?);
            active = told
                .filter_map(|(search, trial)| {
                    (search.tell(trial) != Trial::Stuck).then_some(search)
                })
                .collect();
        }
        let ends = searches
            .iter()
            .map(Lbfgs::current)
            .map(|end| Evaluated { point: self.gaussian.apply(&end.point), ..end.clone() });
        let mut ends: Vec<Evaluated> = ends.collect();
        ends.sort_by(|a, b| b.value.total_cmp(&a.value));
        Ok(ends)
    }
}
