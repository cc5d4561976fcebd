//! A conjugate model from outside the crate: a mixture of Poissons. It states its local and global
//! updates, and gets CAVI, SVI, restarts, threads, streaming, MPI and the ELBO from the library.

use std::process::ExitCode;

use elbo::cavi::factors::{Categorical, Dirichlet, Factor, Gamma};
use elbo::cavi::{Approximation, Cavi, Error, LocalGlobal, Quantity, Rng, Share, Svi};
use elbo::special::ln_gamma;

/// The weights, and each component's rate.
type Global = (Dirichlet, Vec<Gamma>);

struct PoissonMixture {
    counts: Vec<f64>,
    prior: Global,
}

struct Posterior(Global);

impl LocalGlobal for PoissonMixture {
    type Batch = Vec<f64>;
    type Global = Global;
    /// For each component: E[ln weight] - E[rate], and E[ln rate].
    type Expectations = Vec<(f64, f64)>;
    type Posterior = Posterior;

    fn data(&self) -> Share<'_, Vec<f64>> {
        Share::new(&self.counts)
    }

    /// Each component's rows, and then each one's events.
    fn statistics(&self) -> usize {
        2 * self.prior.1.len()
    }

    fn prior(&self) -> &Global {
        &self.prior
    }

    fn start(&self, rng: &mut Rng) -> Result<Global, Error> {
        let mut random_count =
            || self.counts[(rng.uniform() * self.counts.len() as f64) as usize] + rng.uniform();
        let rates = self.prior.1.iter().map(|rate| rate.updated(random_count(), 1.0));
        Ok((self.prior.0.clone(), rates.collect()))
    }

    fn expectations(&self, (weights, rates): &Global) -> Self::Expectations {
        let pairs = weights.mean_lns().into_iter().zip(rates);
        pairs.map(|(weight, rate)| (weight - rate.mean(), rate.mean_ln())).collect()
    }

    fn local(
        &self,
        expected: &Self::Expectations,
        counts: &Vec<f64>,
        rows: &[usize],
        _: &mut [f64],
        sums: &mut [f64],
    ) -> f64 {
        let mut bound = 0.0;
        for count in rows.iter().map(|&row| counts[row]) {
            let component = Categorical::from_logits(expected.iter().map(|(a, b)| a + b * count));
            for (k, responsibility) in component.probabilities().enumerate() {
                sums[k] += responsibility;
                sums[expected.len() + k] += responsibility * count;
            }
            bound += component.ln_normaliser() - ln_gamma(count + 1.0);
        }
        bound
    }

    fn global(&self, _: &Global, sums: &[f64]) -> Global {
        let (rows, events) = sums.split_at(self.prior.1.len());
        let rates =
            self.prior.1.iter().enumerate().map(|(k, prior)| prior.updated(events[k], rows[k]));
        (self.prior.0.updated(rows), rates.collect())
    }

    fn posterior(&self, global: Global, _: Vec<f64>) -> Posterior {
        Posterior(global)
    }
}

impl Approximation for Posterior {
    fn quantities(&self) -> Vec<Quantity> {
        let (weights, rates) = &self.0;
        let rates = Quantity::vector("rate", rates.iter().map(Gamma::marginal));
        vec![Quantity::vector("weight", weights.marginals()), rates]
    }

    fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let (weights, rates) = self.0.draw(rng);
        [weights, rates].concat()
    }
}

fn main() -> ExitCode {
    vi_examples::run(|| {
        let seizures = vi_examples::studies::epil()?.response().values.clone();
        let prior = (Dirichlet::symmetric(3, 1.0), vec![Gamma::new(1.0, 0.05); 3]);
        let model = PoissonMixture { counts: seizures, prior };
        println!("{}\n", Cavi::new().restarts(8).fit(&model)?);
        println!("{}", Svi::new().restarts(8).batch_size(60).fit(&model)?);
        Ok(())
    })
}
