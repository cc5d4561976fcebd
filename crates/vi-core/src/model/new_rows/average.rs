//! An average over posterior draws of integrals that are each estimated by importance sampling.

/// The relative standard error, which is that of the log, at which sampling stops.
const WANTED: f64 = 0.005;
/// Above this one the result is refused, unless the posterior's own draws add more to it.
const TOLERATED: f64 = 0.05;

/// The count, sum and sum of squares of one draw's weights.
type Moments = [f64; 3];

pub(super) struct Average {
    /// The log of the unit of the weights, which is the largest so far.
    log_unit: f64,
    by_draw: Vec<Moments>,
}

impl Average {
    pub fn new(draws: usize) -> Self {
        Self { log_unit: f64::MIN, by_draw: vec![[0.0; 3]; draws] }
    }

    /// Takes as many weights for each of `draws`.
    pub fn add(&mut self, draws: &[usize], log_weights: &[f64]) {
        let largest = log_weights.iter().copied().fold(self.log_unit, f64::max);
        let shrinkage = (std::mem::replace(&mut self.log_unit, largest) - largest).exp();
        for [_, sum, squares] in &mut self.by_draw {
            (*sum, *squares) = (*sum * shrinkage, *squares * shrinkage * shrinkage);
        }
        for (&draw, log_weights) in
            draws.iter().zip(log_weights.chunks(log_weights.len() / draws.len()))
        {
            let [count, sum, squares] = &mut self.by_draw[draw];
            for weight in log_weights.iter().map(|log_weight| (log_weight - largest).exp()) {
                (*count, *sum, *squares) =
                    (*count + 1.0, *sum + weight, *squares + weight * weight);
            }
        }
    }

    fn visited(&self) -> impl Iterator<Item = &Moments> {
        self.by_draw.iter().filter(|moments| moments[0] > 0.0)
    }

    fn total(&self) -> f64 {
        self.visited().map(|[count, sum, _]| sum / count).sum()
    }

    pub fn log(&self) -> f64 {
        self.log_unit + (self.total() / self.visited().count() as f64).ln()
    }

    /// The average's relative variance from the weights within each draw, and from the draws' means.
    fn variances(&self) -> [f64; 2] {
        let (total, draws) = (self.total(), self.visited().count() as f64);
        self.visited()
            .fold([0.0; 2], |[within, between], [count, sum, squares]| {
                let mean = sum / count;
                [
                    within + (squares / count - mean * mean) / count,
                    between + (mean - total / draws).powi(2),
                ]
            })
            .map(|variance| variance / (total * total))
    }

    /// Whether it is close to the exact average over all the draws.
    pub fn is_precise(&self) -> bool {
        let [within, between] = self.variances();
        let unvisited = 1.0 - self.visited().count() as f64 / self.by_draw.len() as f64;
        within + unvisited * between < WANTED * WANTED
    }

    pub fn is_usable(&self) -> bool {
        let [within, between] = self.variances();
        within < TOLERATED * TOLERATED || within < 0.25 * between
    }
}
