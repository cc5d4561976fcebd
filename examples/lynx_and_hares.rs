//! Predators and prey by the Lotka-Volterra equations: data are simulated from the model, and then fitted.

use elbo::math::Ode;
use elbo::prelude::*;

fn populations<'a>(years: &'a [f64], counts: &'a [Vec<f64>; 2]) -> Model<'a> {
    let equations = Ode::new(|_year, [hares, lynx], [births, losses, deaths, gains]| {
        [(births - losses * lynx) * hares, (gains * hares - deaths) * lynx]
    })
    .max_steps(100);
    Model::new(move |m| {
        let rates = m.sample("rates", LogNormal::new([-0.5, -3.5, -0.2, -3.7], 0.2));
        let first = m.sample("first", LogNormal::new([3.4, 1.5], 0.3));
        let noise = m.sample("noise", HalfNormal::new(0.5));
        let paths =
            equations.solve([0, 1].map(|k| first.at(k)), [0, 1, 2, 3].map(|k| rates.at(k)), years);
        for ((name, path), counts) in ["hares", "lynx"].into_iter().zip(paths).zip(counts) {
            m.observe(name, LogNormal::new(path.log(), &noise), counts);
        }
    })
}

fn main() -> Result<(), Error> {
    let years = Vec::from_iter((0..15).map(f64::from));
    let truth = [
        ("rates", [0.55, 0.028, 0.8, 0.024].into()),
        ("first", [33.0, 5.0].into()),
        ("noise", 0.2.into()),
    ];
    let simulated = populations(&years, &[years.clone(), years.clone()]).simulate(&truth, 1, 0)?;
    let counts = [
        simulated.variable("hares")?.values().to_vec(),
        simulated.variable("lynx")?.values().to_vec(),
    ];
    println!(
        "The true rates are 0.55, 0.028, 0.8 and 0.024.\n\n{}",
        populations(&years, &counts).fit()?
    );
    Ok(())
}
