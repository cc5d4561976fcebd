//! Twelve posteriors of posteriordb, as plain closures in raw units.

use vi_core::bijectors::{Ordered, PositiveOrdered};
use vi_core::prelude::*;
use vi_data::StanData;
use vi_examples::shared_file;

use crate::{Case, Failure, Truth};

type Build = fn(&StanData) -> Result<Model<'static>, Failure>;

const MODELS: [(&str, Build); 12] = [
    ("eight_schools", eight_schools),
    ("kidiq", kidiq),
    ("earnings", earnings),
    ("mesquite", mesquite),
    ("kilpisjarvi", kilpisjarvi),
    ("correlated", correlated),
    ("diamonds", diamonds),
    ("ar", ar),
    ("garch", garch),
    ("mixture", mixture),
    ("gp", gp),
    ("hmm", hmm),
];

/// All twelve, from the folder named by `ELBO_DATA`.
pub fn cases() -> Result<Vec<Case>, Failure> {
    MODELS.into_iter().map(case).collect()
}

/// `mixture` and `hmm`, with discrete sites in place of their sums.
pub fn with_discrete_sites() -> Result<Vec<Case>, Failure> {
    [("mixture", discrete_mixture as Build), ("hmm", discrete_hmm)].into_iter().map(case).collect()
}

fn case((name, build): (&str, Build)) -> Result<Case, Failure> {
    let data = StanData::read(&shared_file(&format!("posteriors/{name}.data.json"))?)?;
    let truth = Truth::from_file(&format!("posteriors/{name}.reference.csv"), false)?;
    Ok(Case::new(name, truth, build(&data)?))
}

fn matrix(data: &StanData, name: &str) -> Result<Tensor<2>, Failure> {
    Ok(Data::from(&data.matrix(name)?).to_tensor()?)
}

fn eight_schools(data: &StanData) -> Result<Model<'static>, Failure> {
    let (y, sigma) = (data.values("y")?, data.values("sigma")?);
    Ok(Model::new(move |m| {
        let mu = m.sample("mu", Normal::new(0.0, 5.0));
        let tau = m.sample("tau", HalfCauchy::new(5.0));
        let z = m.sample_n("z", y.len(), Normal::new(0.0, 1.0));
        let theta = m.derived("theta", mu + tau * z);
        m.observe("y", Normal::new(theta, &sigma), &y);
    }))
}

/// A regression on an intercept and `columns`, with a flat prior on the coefficients.
fn flat_regression<D: Distribution<Event = Scalar> + Send + Sync + 'static>(
    y: Vec<f64>,
    mut columns: Vec<Vec<f64>>,
    sigma_prior: D,
) -> Model<'static> {
    columns.insert(0, vec![1.0; y.len()]);
    let x = Data::from(&columns);
    Model::new(move |m| {
        let beta = m.sample_n("beta", columns.len(), Flat::real());
        let sigma = m.sample("sigma", &sigma_prior);
        m.observe("y", Normal::new(beta.matmul(m.constant(&x)), sigma), &y);
    })
}

fn kidiq(data: &StanData) -> Result<Model<'static>, Failure> {
    let (school, iq) = (data.values("mom_hs")?, data.values("mom_iq")?);
    let both = school.iter().zip(&iq).map(|(school, iq)| school * iq).collect();
    Ok(flat_regression(data.values("kid_score")?, vec![school, iq, both], HalfCauchy::new(2.5)))
}

fn earnings(data: &StanData) -> Result<Model<'static>, Failure> {
    Ok(flat_regression(data.values("earn")?, vec![data.values("height")?], Flat::positive()))
}

fn mesquite(data: &StanData) -> Result<Model<'static>, Failure> {
    let names = ["diam1", "diam2", "canopy_height", "total_height", "density", "group"];
    let columns = names.into_iter().map(|name| data.values(name)).collect::<Result<_, _>>()?;
    Ok(flat_regression(data.values("weight")?, columns, Flat::positive()))
}

fn kilpisjarvi(data: &StanData) -> Result<Model<'static>, Failure> {
    let (x, y) = (data.values("x")?, data.values("y")?);
    let alpha_prior = Normal::new(data.scalar("pmualpha")?, data.scalar("psalpha")?);
    let beta_prior = Normal::new(data.scalar("pmubeta")?, data.scalar("psbeta")?);
    Ok(Model::new(move |m| {
        let (alpha, beta) = (m.sample("alpha", &alpha_prior), m.sample("beta", &beta_prior));
        let sigma = m.sample("sigma", Flat::positive());
        m.observe("y", Normal::new(alpha + beta * m.constant(&x), sigma), &y);
    }))
}

fn correlated(data: &StanData) -> Result<Model<'static>, Failure> {
    let (x, y) = (Data::from(&matrix(data, "X")?.transpose()), data.values("y")?);
    Ok(Model::new(move |m| {
        let beta = m.sample_n("beta", x.shape()[0], Normal::new(0.0, 10.0));
        let sigma = m.sample("sigma", HalfNormal::new(10.0));
        m.observe("y", Normal::new(beta.matmul(m.constant(&x)), sigma), &y);
    }))
}

fn diamonds(data: &StanData) -> Result<Model<'static>, Failure> {
    let (x, y) = (matrix(data, "X")?, data.values("Y")?);
    let columns = x.dims()[1] - 1;
    let x = x.narrow(1, 1, columns);
    let centred = Data::from(&(x.clone() - x.mean_dim(0)).transpose());
    Ok(Model::new(move |m| {
        let b = m.sample_n("b", columns, Normal::new(0.0, 1.0));
        let intercept = m.sample("Intercept", StudentT::new(3.0, 8.0, 10.0));
        let sigma = m.sample("sigma", HalfStudentT::new(3.0, 10.0));
        m.observe("Y", Normal::new(intercept + b.matmul(m.constant(&centred)), sigma), &y);
    }))
}

fn ar(data: &StanData) -> Result<Model<'static>, Failure> {
    let (y, order) = (data.values("y")?, data.scalar("K")? as usize);
    let lags =
        Data::from((1..=order).map(|lag| &y[order - lag..y.len() - lag]).collect::<Vec<_>>());
    Ok(Model::new(move |m| {
        let alpha = m.sample("alpha", Normal::new(0.0, 10.0));
        let beta = m.sample_n("beta", order, Normal::new(0.0, 10.0));
        let sigma = m.sample("sigma", HalfCauchy::new(2.5));
        m.observe("y", Normal::new(alpha + beta.matmul(m.constant(&lags)), sigma), &y[order..]);
    }))
}

fn garch(data: &StanData) -> Result<Model<'static>, Failure> {
    let (y, first_sd) = (data.values("y")?, data.scalar("sigma1")?);
    Ok(Model::new(move |m| {
        let mu = m.sample("mu", Flat::real());
        let alpha0 = m.sample("alpha0", Flat::positive());
        let alpha1 = m.sample("alpha1", Flat::between(0.0, 1.0));
        let beta1 = m.sample("beta1", Flat::between(0.0, 1.0 - alpha1.clone()));
        let shocks = alpha0 + alpha1 * (m.constant(&y) - mu.clone()).square();
        let (first, earlier) =
            (m.constant(first_sd * first_sd), shocks.elements().take(y.len() - 1));
        let variances =
            math::scan(first, earlier, |variance, shock| shock + beta1.clone() * variance);
        m.observe("y", Normal::new(mu, variances.sqrt()), &y);
    }))
}

fn mixture(data: &StanData) -> Result<Model<'static>, Failure> {
    let y = data.values("y")?;
    Ok(Model::new(move |m| {
        let mu = m.sample_via("mu", 2, Normal::new(0.0, 2.0), Ordered);
        let sigma = m.sample_n("sigma", 2, HalfNormal::new(2.0));
        let theta = m.sample("theta", Beta::new(5.0, 5.0));
        let weights = Tensor::cat(vec![theta.clone(), 1.0 - theta], 1);
        let components =
            mu.iter_dim(1).zip(sigma.iter_dim(1)).map(|(mu, sigma)| Normal::new(mu, sigma));
        m.observe("y", Mixture::new(weights, components), &y);
    }))
}

fn gp(data: &StanData) -> Result<Model<'static>, Failure> {
    let (x, y) = (data.values("x")?, data.values("y")?);
    let grid = |entry: fn(f64) -> f64| {
        Data::from(
            x.iter()
                .map(|a| x.iter().map(|b| entry(a - b)).collect::<Vec<_>>())
                .collect::<Vec<_>>(),
        )
    };
    let (squares, identity) = (grid(|gap| gap * gap), grid(|gap| f64::from(gap == 0.0)));
    Ok(Model::new(move |m| {
        let rho: Tensor<3> = m.sample("rho", Gamma::new(25.0, 4.0)).unsqueeze_dim(2);
        let alpha: Tensor<3> = m.sample("alpha", HalfNormal::new(2.0)).unsqueeze_dim(2);
        let sigma: Tensor<3> = m.sample("sigma", HalfNormal::new(1.0)).unsqueeze_dim(2);
        let [squares, identity] =
            [&squares, &identity].map(|grid| m.constant(grid).unsqueeze::<3>());
        let covariance =
            alpha.square() * (squares / (rho.square() * -2.0)).exp() + sigma * identity;
        m.observe("y", MultivariateNormal::new(vec![0.0; y.len()], covariance), &y);
    }))
}

fn hmm(data: &StanData) -> Result<Model<'static>, Failure> {
    let y = data.values("y")?;
    Ok(Model::new(move |m| {
        let rows = ["theta1", "theta2"].map(|name| m.sample(name, Flat::simplex(2)));
        let mu = m.sample_via("mu", 2, Normal::new([3.0, 10.0], 1.0), PositiveOrdered);
        // [draws, from, to]
        let log_transitions = Tensor::stack::<3>(rows.into(), 1).log();
        let emission = |y: f64| m.log_prob("y", Normal::new(&mu, 1.0), y);
        let forward = y[1..].iter().fold(emission(y[0]), |forward, &y| {
            math::logsumexp(forward.unsqueeze_dim(2) + log_transitions.clone(), 1).squeeze_dim(1)
                + emission(y)
        });
        m.factor("y", math::logsumexp(forward, 1));
    }))
}

fn discrete_mixture(data: &StanData) -> Result<Model<'static>, Failure> {
    let y = Data::from(data.values("y")?);
    Ok(Model::new(move |m| {
        let mu = m.sample_via("mu", 2, Normal::new(0.0, 2.0), Ordered);
        let sigma = m.sample_n("sigma", 2, HalfNormal::new(2.0));
        let theta = m.sample("theta", Beta::new(5.0, 5.0));
        m.discrete("second", y.shape()[0], Bernoulli::new(1.0 - theta), |k| {
            m.observe("y", Normal::new(mu.at(k), sigma.at(k)), &y);
        });
    }))
}

fn discrete_hmm(data: &StanData) -> Result<Model<'static>, Failure> {
    let y = Data::from(data.values("y")?);
    Ok(Model::new(move |m| {
        let rows = ["theta1", "theta2"].map(|name| m.sample(name, Flat::simplex(2)));
        let mu = m.sample_via("mu", 2, Normal::new([3.0, 10.0], 1.0), PositiveOrdered);
        m.markov_chain("state", y.shape()[0], [0.5, 0.5], math::stack(rows), |k| {
            m.observe("y", Normal::new(mu.at(k), 1.0), &y);
        });
    }))
}
