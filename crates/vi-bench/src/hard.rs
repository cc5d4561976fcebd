//! Targets that defeat a Gaussian, with answers from exact samplers.

use std::f64::consts::PI;

use vi_core::Rng;
use vi_core::prelude::*;
use vi_stats::Marginal;
use vi_stats::special::sigmoid;

use crate::{Case, Truth};

/// Every hard target. They need no data files.
pub fn cases() -> Vec<Case> {
    vec![
        funnel(true),
        funnel(false),
        centred_eight_schools(),
        banana("banana", 0.5, 1.0),
        banana("sharp banana", 3.0, 0.2),
        Case::new(
            "Cauchy tails",
            Truth::NONE,
            Model::new(|m| drop(m.sample_n("x", 2, Cauchy::new(0.0, 1.0)))),
        ),
        Case::new(
            "half-Cauchy prior alone",
            Truth::without_mean("x", Marginal::LEVELS.map(|level| (0.5 * PI * level).tan())),
            Model::new(|m| drop(m.sample("x", HalfCauchy::new(1.0)))),
        ),
        two_modes("two modes", [0.5, 0.5], [-6.0, 6.0], [1.0, 1.0]),
        two_modes("two modes, both to one side", [0.7, 0.3], [20.0, 60.0], [1.0, 1.0]),
        two_modes("two modes, one far and narrow", [0.5, 0.5], [0.0, 40.0], [1.0, 0.3]),
        two_modes("a spike on a slab", [0.8, 0.2], [0.0, 0.0], [1.0, 12.0]),
        two_modes("a spike on a faint slab", [0.97, 0.03], [0.0, 0.0], [1.0, 9.0]),
        root_among(500),
        free_signs("three free signs", 3),
        free_signs("six free signs", 6),
        switching_labels("three labels that switch", &[-9.0, 0.0, 12.0]),
        switching_labels("five labels that switch", &[-16.0, -8.0, 0.0, 8.0, 16.0]),
        ring(),
        Case::new("improper: only a sum is seen", Truth::NONE, only_a_sum()),
        Case::new("improper: a scale's plateau", Truth::NONE, plateau()),
        separated(None),
        separated(Some(10.0)),
        wide_regression(),
    ]
}

fn indexed(name: &str, count: usize) -> impl Iterator<Item = String> {
    (1..=count).map(move |index| format!("{name}[{index}]"))
}

/// Neal's funnel; in a factor, the library cannot see its structure.
fn funnel(visible: bool) -> Case {
    const WIDTH: usize = 9;
    let model = Model::new(move |m| {
        let prior = Normal::new(0.0, (m.sample("v", Normal::new(0.0, 3.0)) * 0.5).exp());
        if visible {
            m.sample_n("x", WIDTH, prior);
        } else {
            m.factor("prior", m.log_prob("x", prior, m.sample_n("x", WIDTH, Flat::real())));
        }
    });
    let names: Vec<String> = indexed("x", WIDTH).chain(["v".into()]).collect();
    let truth = Truth::from_sampler(&names, true, |rng| {
        let v = 3.0 * rng.normal();
        rng.normals(WIDTH).iter().map(|z| z * (0.5 * v).exp()).chain([v]).collect()
    });
    Case::new(if visible { "Neal's funnel" } else { "Neal's funnel, in a factor" }, truth, model)
}

fn centred_eight_schools() -> Case {
    const Y: [f64; 8] = [28.0, 8.0, -3.0, 7.0, -1.0, 1.0, 18.0, 12.0];
    const SIGMA: [f64; 8] = [15.0, 10.0, 16.0, 11.0, 9.0, 11.0, 10.0, 18.0];
    let model = Model::new(|m| {
        let (mu, tau) =
            (m.sample("mu", Normal::new(0.0, 5.0)), m.sample("tau", HalfCauchy::new(5.0)));
        let theta = m.sample_n("theta", 8, Normal::new(mu, tau));
        m.observe("y", Normal::new(theta, SIGMA), Y);
    });
    let names: Vec<String> = indexed("theta", 8).chain(["mu".into(), "tau".into()]).collect();
    // Rejection from the prior, with theta integrated out; each school's factor is at most 1.
    let truth = Truth::from_sampler(&names, false, |rng| {
        loop {
            let (mu, tau) = (5.0 * rng.normal(), 5.0 * (0.5 * PI * rng.uniform()).tan());
            let schools =
                || Y.into_iter().zip(SIGMA).map(|(y, sigma)| (y, sigma, sigma.hypot(tau)));
            let chance: f64 = schools()
                .map(|(y, sigma, sd)| sigma / sd * (-0.5 * ((y - mu) / sd).powi(2)).exp())
                .product();
            if rng.uniform() < chance {
                let theta = schools().map(|(y, sigma, sd)| {
                    mu + (tau / sd).powi(2) * (y - mu) + tau * sigma / sd * rng.normal()
                });
                return theta.chain([mu, tau]).collect();
            }
        }
    });
    Case::new("centred eight schools", truth, model)
}

fn banana(name: &str, bend: f64, thickness: f64) -> Case {
    let model = Model::new(move |m| {
        let x = m.sample("x", Normal::new(0.0, 1.0));
        m.sample("y", Normal::new(x.square() * bend, thickness));
    });
    let truth = Truth::from_sampler(&["x", "y"], false, |rng| {
        let x = rng.normal();
        vec![x, bend * x * x + thickness * rng.normal()]
    });
    Case::new(name, truth, model)
}

fn two_modes(name: &str, weights: [f64; 2], means: [f64; 2], sds: [f64; 2]) -> Case {
    let model = Model::new(move |m| {
        let x = m.sample("x", Mixture::new(weights, [0, 1].map(|k| Normal::new(means[k], sds[k]))));
        m.sample("y", Normal::new(x * 0.1, 1.0));
        // Bystanders, so that a random direction seldom points at the other mode.
        m.sample_n("z", 8, Normal::new(0.0, 1.0));
    });
    let truth = Truth::from_sampler(&["x", "y"], false, |rng| {
        let k = usize::from(rng.uniform() > weights[0]);
        let x = means[k] + sds[k] * rng.normal();
        vec![x, 0.1 * x + rng.normal()]
    });
    Case::new(name, truth, model)
}

/// A parameter of which only the square is seen, among many that have one mode.
fn root_among(others: usize) -> Case {
    const Y: [f64; 3] = [4.1, 3.8, 4.3];
    let model = Model::new(move |m| {
        m.observe("y", Normal::new(m.sample("x", Normal::new(0.5, 2.0)).square(), 0.5), Y);
        m.sample_n("z", others, Normal::new(0.0, 1.0));
    });
    let truth = Truth::from_sampler(&["x"], false, |rng| {
        loop {
            let x = 0.5 + 2.0 * rng.normal();
            if rng.uniform() < (-2.0 * Y.iter().map(|y| (y - x * x).powi(2)).sum::<f64>()).exp() {
                return vec![x];
            }
        }
    });
    Case::new(&format!("two modes, among {others} others"), truth, model)
}

/// Roots whose signs are free of each other, and of unequal chances: 2 to the `count` modes.
fn free_signs(name: &str, count: usize) -> Case {
    let model = Model::new(move |m| {
        let squares = m.sample_n("x", count, Normal::new(0.5, 2.0)).square();
        m.observe("y", Normal::new(squares, 0.5), vec![4.0; count]);
    });
    let root = |rng: &mut Rng| loop {
        let x = 0.5 + 2.0 * rng.normal();
        if rng.uniform() < (-2.0 * (4.0 - x * x).powi(2)).exp() {
            return x;
        }
    };
    let names = Vec::from_iter(indexed("x", count));
    Case::new(
        name,
        Truth::from_sampler(&names, false, |rng| (0..count).map(|_| root(rng)).collect()),
        model,
    )
}

/// A mixture with a mode for each order of its means. The clusters are so far apart that, given
/// the order, each mean has its conjugate posterior.
fn switching_labels(name: &str, centres: &'static [f64]) -> Case {
    const OFFSETS: [f64; 6] = [-1.3, -0.6, -0.2, 0.2, 0.6, 1.3];
    const PRIOR_SD: f64 = 10.0;
    let y = Vec::from_iter(centres.iter().flat_map(|centre| OFFSETS.map(|offset| centre + offset)));
    let count = centres.len();
    let model = Model::new(move |m| {
        let means = m.sample_n("mu", count, Normal::new(0.0, PRIOR_SD));
        let components = means.iter_dim(1).map(|mean| Normal::new(mean, 1.0));
        m.observe("y", Mixture::new(vec![1.0 / count as f64; count], components), &y);
    });
    let precision = OFFSETS.len() as f64 + PRIOR_SD.powi(-2);
    let truth = Truth::from_sampler(&Vec::from_iter(indexed("mu", count)), false, |rng| {
        let mut shuffled = Vec::from_iter(centres.iter().map(|centre| (rng.uniform(), centre)));
        shuffled.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mean = |centre: &f64| centre * OFFSETS.len() as f64 / precision;
        shuffled.iter().map(|(_, centre)| mean(centre) + rng.normal() / precision.sqrt()).collect()
    });
    Case::new(name, truth, model)
}

/// A rotation that is free: every stretch of the ring looks like a mode of its own.
fn ring() -> Case {
    let model = Model::new(|m| {
        let radius = m.sample_n("x", 2, Flat::real()).square().sum_dim(1).sqrt();
        m.factor("ring", (radius.clone() - 5.0).square() * -12.5 - radius.log());
    });
    let truth = Truth::from_sampler(&["x[1]", "x[2]"], false, |rng| {
        let (radius, angle) = (5.0 + 0.2 * rng.normal(), 2.0 * PI * rng.uniform());
        vec![radius * angle.cos(), radius * angle.sin()]
    });
    Case::new("a ring", truth, model)
}

fn only_a_sum() -> Model<'static> {
    Model::new(|m| {
        let (a, b) = (m.sample("a", Flat::real()), m.sample("b", Flat::real()));
        m.observe("y", Normal::new(a + b, 1.0), [0.3, 1.9, 1.2]);
    })
}

/// A flat prior on ln τ. There is a good mode, but the likelihood levels off as τ goes to zero.
fn plateau() -> Model<'static> {
    Model::new(|m| {
        let tau = m.sample("log tau", Flat::real()).exp();
        let y = [3.1, -2.2, 0.4, 2.9, -3.5, 1.8, -0.9, 2.4];
        m.observe("y", Normal::new(0.0, (tau.square() + 1.0).sqrt()), y);
    })
}

fn separated(prior_sd: Option<f64>) -> Case {
    const X: [f64; 8] = [-2.0, -1.3, -0.7, -0.2, 0.3, 0.8, 1.1, 2.2];
    let model = Model::new(move |m| {
        let [a, b] = ["a", "b"].map(|name| match prior_sd {
            Some(sd) => m.sample(name, Normal::new(0.0, sd)),
            None => m.sample(name, Flat::real()),
        });
        m.observe("y", BernoulliLogit::new(a + b * m.constant(X)), X.map(|x| x > 0.0));
    });
    let Some(sd) = prior_sd else {
        return Case::new("separated logistic, flat prior", Truth::NONE, model);
    };
    let truth = Truth::from_sampler(&["a", "b"], false, |rng| {
        loop {
            let (a, b) = (sd * rng.normal(), sd * rng.normal());
            if rng.uniform() < X.iter().map(|x| sigmoid(x.signum() * (a + b * x))).product() {
                return vec![a, b];
            }
        }
    });
    Case::new("separated logistic, wide prior", truth, model)
}

/// The normal-inverse-gamma regression, on orthogonal rows so that its posterior is easy to draw from.
fn wide_regression() -> Case {
    const ROWS: usize = 12;
    const COLUMNS: usize = 40;
    let cosine = |row: usize, column: usize| {
        (PI * (row + 1) as f64 * (column as f64 + 0.5) / COLUMNS as f64).cos()
    };
    let x: [[f64; COLUMNS]; ROWS] =
        std::array::from_fn(|row| std::array::from_fn(|column| cosine(row, column)));
    let y: Vec<f64> = Rng::new(1).normals(ROWS).iter().map(|z| 8.0 * z).collect();
    // XXᵀ + I is this multiple of I.
    let gram = 0.5 * COLUMNS as f64 + 1.0;

    let names: Vec<String> = indexed("beta", COLUMNS).chain(["variance".into()]).collect();
    let truth = Truth::from_sampler(&names, false, |rng| {
        let chi_square: f64 = rng.normals(6 + ROWS).iter().map(|z| z * z).sum();
        let variance = (4.0 + y.iter().map(|y| y * y).sum::<f64>() / gram) / chi_square;
        // A prior draw, moved by its own residuals.
        let prior: Vec<f64> = rng.normals(COLUMNS).iter().map(|z| variance.sqrt() * z).collect();
        let mut beta = prior.clone();
        for (row, y) in x.iter().zip(&y) {
            let residual = y - vi_stats::simd::dot(row, &prior) - variance.sqrt() * rng.normal();
            vi_stats::simd::add_scaled(&mut beta, residual / gram, row);
        }
        beta.into_iter().chain([variance]).collect()
    });
    let model = Model::new(move |m| {
        let sd = m.sample("variance", InverseGamma::new(3.0, 2.0)).sqrt();
        let beta = m.sample_n("beta", COLUMNS, Normal::new(0.0, &sd));
        m.observe("y", Normal::new(beta.matmul(m.constant(x).transpose()), sd), &y);
    });
    Case::new("more columns than rows", truth, model)
}
