//! Models with group effects.

use vi_core::Rng;
use vi_core::prelude::*;
use vi_models::{CoefficientPrior, Family, Glmm, ScalePrior};

use super::grouped::{Grouped, Layout, Setting};
use super::noise;
use super::simulation::Simulation;
use crate::Failure;

/// Four rows for each of `levels`, crossed with 20 others.
fn sparse_crossing(levels: usize, rng: &mut Rng) -> Layout {
    Layout::crossed([levels, 20], 4 * levels, rng)
}

pub fn crossed_binary_from_prior(levels: usize, rng: &mut Rng) -> Result<Simulation, Failure> {
    let [intercept, slope, first, second] = std::array::from_fn(|_| rng.normal());
    let setting = Setting { intercept, slope, sds: [first.abs(), second.abs()], ..Setting::USUAL };
    let glmm = Glmm::new(Family::Logit)
        .coefficient_prior(CoefficientPrior::Normal(0.0, 1.0))
        .scale_prior(ScalePrior::HalfNormal(1.0));
    Ok(Grouped::draw(Family::Logit, sparse_crossing(levels, rng), setting, rng)?.fitted_by(glmm))
}

pub fn crossed_formula(levels: usize, rng: &mut Rng) -> Result<Simulation, Failure> {
    let rows = Grouped::draw(Family::Logit, sparse_crossing(levels, rng), Setting::USUAL, rng)?;
    Ok(rows.fitted_by(Glmm::new(Family::Logit)))
}

fn nested_rows(inner_levels: usize, rng: &mut Rng) -> Result<Grouped, Failure> {
    Grouped::draw(Family::Gaussian, Layout::nested(inner_levels / 2, 4), Setting::USUAL, rng)
}

pub fn nested_formula(inner_levels: usize, rng: &mut Rng) -> Result<Simulation, Failure> {
    Ok(nested_rows(inner_levels, rng)?.fitted_by(Glmm::new(Family::Gaussian)))
}

/// Pupils in classes in schools, where each class is drawn about its school.
pub fn nested(classes: usize, centred: bool, rng: &mut Rng) -> Result<Simulation, Failure> {
    let Grouped { layout, setting, effects: [a, b], x, y } = nested_rows(classes, rng)?;
    let Layout { levels: [schools, classes], codes: [_, class] } = layout;
    let school = Vec::from_iter((0..classes).map(|class| class / 2));
    let true_schools = Vec::from_iter(a.iter().map(|effect| setting.intercept + effect));
    let true_classes = Vec::from_iter(school.iter().zip(b).map(|(&at, b)| true_schools[at] + b));
    let (x, y) = (Data::from(x), Data::from(y));
    let model = Model::new(move |m| {
        let about = |name: &str, count: usize, mean: Tensor<2>| {
            let sd = m.sample(&format!("sd({name})"), HalfNormal::new(2.5));
            if centred {
                return m.sample_n(name, count, Normal::new(mean, sd));
            }
            let z = m.sample_n(&format!("z({name})"), count, Normal::new(0.0, 1.0));
            m.derived(name, mean + sd * z)
        };
        let schools = about("schools", schools, m.sample("mu", Normal::new(0.0, 10.0)));
        let classes = about("classes", classes, schools.select(1, m.indices(&school)));
        let slope = m.sample("slope", Normal::new(0.0, 10.0));
        let mean = classes.select(1, m.indices(&class)) + slope * m.constant(&x);
        m.observe("y", Normal::new(mean, m.sample("sigma", HalfNormal::new(2.5))), &y);
    });
    Ok(Simulation::new(model).knowing("schools", true_schools).knowing("classes", true_classes))
}

fn centred_effects(m: &Context, name: &str, levels: usize) -> Tensor<2> {
    let sd = m.sample(&format!("sd({name})"), HalfNormal::new(2.5));
    m.sample_n(name, levels, Normal::new(0.0, sd))
}

pub fn crossed_poisson(rng: &mut Rng) -> Result<Simulation, Failure> {
    let layout = Layout::crossed([1000, 200], 8000, rng);
    let rows = Grouped::draw(Family::Poisson, layout, Setting::USUAL, rng)?;
    let Layout { levels, codes } = &rows.layout;
    let design = Design::new(Vec::from_iter(rows.x.iter().map(|&x| [1.0, x])))?
        .with_group(&codes[0], levels[0])?
        .with_group(&codes[1], levels[1])?;
    let (levels, y) = (*levels, Data::from(&rows.y));
    let model = Model::new(move |m| {
        let beta = m.sample_n("beta", 2, Normal::new(0.0, 10.0));
        let (a, b) = (centred_effects(m, "a", levels[0]), centred_effects(m, "b", levels[1]));
        m.observe("y", Glm::poisson(&design, Tensor::cat(vec![beta, a, b], 1)), &y);
    });
    Ok(Simulation { known: rows.known(), ..Simulation::new(model) })
}

/// 1,000 people answer 20 items, with a row for each answer.
pub fn rasch(rng: &mut Rng) -> Result<Simulation, Failure> {
    let setting = Setting { intercept: 0.0, slope: 0.0, sds: [1.2, 1.0], ..Setting::USUAL };
    let rows = Grouped::draw(Family::Logit, Layout::complete([1000, 20]), setting, rng)?;
    let (y, [abilities, easiness]) = (Data::from(rows.y), rows.effects);
    let Layout { levels: [people, items], codes: [person, item] } = rows.layout;
    let model = Model::new(move |m| {
        let ability = centred_effects(m, "ability", people).select(1, m.indices(&person));
        let difficulty = centred_effects(m, "difficulty", items).select(1, m.indices(&item));
        m.observe("y", BernoulliLogit::new(ability - difficulty), &y);
    });
    let difficulties = Vec::from_iter(easiness.iter().map(|easiness| -easiness));
    Ok(Simulation::new(model).knowing("ability", abilities).knowing("difficulty", difficulties))
}

/// Five rows in each of 1,000 groups, with Student-t noise whose degrees of freedom are inferred.
pub fn robust(rng: &mut Rng) -> Result<Simulation, Failure> {
    const GROUPS: usize = 1000;
    let effects = noise::effects(GROUPS, 0.8, rng);
    let group = Vec::from_iter((0..5 * GROUPS).map(|row| row / 5));
    let y = group.iter().map(|&group| Ok(2.0 + effects[group] + noise::student_t(4.0, rng)?));
    let y = Data::from(y.collect::<Result<Vec<_>, Failure>>()?);
    let model = Model::new(move |m| {
        let mu = m.sample("mu", Normal::new(0.0, 10.0));
        let df = m.sample("df", Gamma::new(2.0, 0.1));
        let sigma = m.sample("sigma", HalfNormal::new(2.5));
        let location = mu + centred_effects(m, "effects", GROUPS).select(1, m.indices(&group));
        m.observe("y", StudentT::new(df, location, sigma), &y);
    });
    Ok(Simulation::new(model).knowing("effects", effects))
}
