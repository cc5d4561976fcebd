//! The large posteriors that are closures, each in its natural, centred form.

use vi_core::prelude::*;
use vi_data::StanData;
use vi_examples::shared_file;

use crate::{Case, Failure, Truth};

fn read(name: &str) -> Result<StanData, Failure> {
    Ok(StanData::read(&shared_file(&format!("large/{name}.data.json"))?)?)
}

fn case(name: &str, model: Model<'static>) -> Result<Case, Failure> {
    Ok(Case::new(name, Truth::from_file(&format!("large/{name}.reference.csv"), true)?, model))
}

/// The files count from 1.
fn positions(data: &StanData, name: &str) -> Result<Vec<usize>, Failure> {
    Ok(data.values(name)?.into_iter().map(|index| index as usize - 1).collect())
}

/// Radon in 12,573 homes, with a correlated intercept and slope for each of 386 counties.
pub fn radon() -> Result<Case, Failure> {
    let data = read("radon")?;
    let (counties, county) = (data.scalar("J")? as usize, positions(&data, "county")?);
    let (floor, y) = (Data::from(data.values("floor")?), Data::from(data.values("y")?));
    let model = Model::new(move |m| {
        let mu = m.sample_n("mu", 2, Normal::new(0.0, 10.0));
        let tau = m.sample_n("tau", 2, HalfNormal::new(1.0));
        let sigma = m.sample("sigma", HalfNormal::new(1.0));
        let correlation = m.sample("correlation", Lkj::new(2, 2.0));
        m.derived("rho", correlation.at((0, 1)));
        let covariance = correlation * tau.as_columns(1) * tau.as_rows(1);
        let effects = m.sample_n("effects", counties, MultivariateNormal::new(mu, covariance));
        let [intercepts, slopes] = [0, 1].map(|term| effects.at((&county, term)));
        m.observe("y", Normal::new(intercepts + slopes * m.constant(&floor), sigma), &y);
    });
    case("radon", model)
}

/// The two-parameter logistic model of 600 people's answers to 32 items.
pub fn irt() -> Result<Case, Failure> {
    let y = Data::from(&read("irt")?.matrix("y")?);
    let (people, items) = (y.shape()[0], y.shape()[1]);
    let model = Model::new(move |m| {
        let mu_b = m.sample("mu_b", Normal::new(0.0, 5.0));
        let sigma_b = m.sample("sigma_b", HalfNormal::new(2.0));
        let sigma_a = m.sample("sigma_a", HalfNormal::new(1.0));
        let theta = m.sample_n("theta", people, Normal::new(0.0, 1.0));
        let a = m.sample_n("a", items, LogNormal::new(0.0, sigma_a));
        let b = m.sample_n("b", items, Normal::new(mu_b, sigma_b));
        let logits = (theta.as_columns(1) - b.as_rows(1)) * a.as_rows(1);
        m.observe("y", BernoulliLogit::new(logits), &y);
    });
    case("irt", model)
}

/// The stochastic volatility of 2,780 daily returns.
pub fn volatility() -> Result<Case, Failure> {
    let y = Data::from(read("volatility")?.values("y")?);
    let days = y.shape()[0];
    let model = Model::new(move |m| {
        let mu = m.sample("mu", Normal::new(0.0, 5.0));
        let phi = m.sample("phi", Uniform::new(-1.0, 1.0));
        let sigma = m.sample("sigma", HalfNormal::new(1.0));
        let h = m.sample_n("h", days, Flat::real());
        let stationary = Normal::new(&mu, sigma.clone() / (-phi.clone().square() + 1.0).sqrt());
        m.factor("first", m.log_prob("first", stationary, h.at(0)));
        let [before, after] = [h.at(..days - 1), h.at(1..)];
        let step = Normal::new(mu.clone() + phi * (before - mu), sigma);
        m.factor("steps", m.log_prob("steps", step, after));
        m.observe("y", Normal::new(0.0, (h / 2.0).exp()), &y);
    });
    case("volatility", model)
}

/// Accidents in 1,921 tracts, with a spatial field and independent effects (BYM2).
pub fn traffic() -> Result<Case, Failure> {
    let data = read("traffic")?;
    let neighbours = [positions(&data, "node1")?, positions(&data, "node2")?];
    let log_exposure = Data::from(Vec::from_iter(data.values("E")?.into_iter().map(f64::ln)));
    let (y, scaling) = (Data::from(data.values("y")?), data.scalar("scaling_factor")?);
    let tracts = y.shape()[0];
    let model = Model::new(move |m| {
        let beta0 = m.sample("beta0", Normal::new(0.0, 1.0));
        let sigma = m.sample("sigma", HalfNormal::new(1.0));
        let rho = m.sample("rho", Beta::new(0.5, 0.5));
        let theta = m.sample_n("theta", tracts, Normal::new(0.0, 1.0));
        let phi = m.sample_n("phi", tracts, Flat::real());
        let [one, other] = neighbours.each_ref().map(|ends| phi.at(ends));
        m.factor("neighbours", (one - other).square() * -0.5);
        let near_zero = Normal::new(0.0, 0.001 * tracts as f64);
        m.factor("sum", m.log_prob("sum", near_zero, phi.total()));
        let effects = (-rho.clone() + 1.0).sqrt() * theta + (rho / scaling).sqrt() * phi;
        m.observe("y", PoissonLog::new(m.constant(&log_exposure) + beta0 + sigma * effects), &y);
    });
    case("traffic", model)
}

/// The diabetes regression under a regularised horseshoe, whose local scales have no mean.
pub fn horseshoe() -> Result<Case, Failure> {
    const SLAB: f64 = 30.0;
    let data = read("horseshoe")?;
    let (x, y) = (Data::from(&data.matrix("X")?), data.values("y")?);
    let model = Model::new(move |m| {
        let alpha = m.sample("alpha", Normal::new(150.0, 100.0));
        let sigma = m.sample("sigma", HalfNormal::new(100.0));
        let tau = m.sample("tau", HalfCauchy::new(1.0));
        let lambda = m.sample_n("lambda", x.shape()[1], HalfCauchy::new(1.0));
        let sds = ((tau * lambda).square().recip() + SLAB.powi(-2)).sqrt().recip();
        let beta = m.sample_n("beta", x.shape()[1], Normal::new(0.0, sds));
        m.observe("y", Normal::new(alpha + x.times(&beta), sigma), &y);
    });
    case("horseshoe", model)
}
