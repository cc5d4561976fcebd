//! The studies of Kucukelbir et al. (2015) at full size, each with a target and a curve.

mod faces;
mod mixtures;
mod regressions;
mod steps;
mod study;

use std::path::Path;

use study::Study;

use crate::Failure;

/// It may put files of its own in the folder.
type Runner = fn(&mut Study, &Path) -> Result<(), Failure>;

const STUDIES: [(&str, &str, Runner); 7] = [
    ("poisson", "Poisson with an exponential prior", regressions::poisson),
    ("ard", "Linear regression with ARD, 10,000 x 250", regressions::ard),
    ("election88", "Hierarchical logistic regression, election88", regressions::election88),
    ("faces", "Factorisations of the Frey faces, K = 10", faces::study),
    ("corel", "Mixture of 1,000 Corel histograms, K = 10", mixtures::corel),
    ("steps", "The cost of a step as the rows grow", steps::study),
    ("large", "Mixture of 250,000 x 576, K = 30", mixtures::large),
];

/// Runs the studies whose names contain `filter`, and writes `NAME.csv` and `NAME.svg` in `folder`.
pub fn run(filter: &str, folder: &Path) -> Result<(), Failure> {
    let chosen: Vec<_> = STUDIES.iter().filter(|(name, ..)| name.contains(filter)).collect();
    if chosen.is_empty() {
        let names = STUDIES.map(|(name, ..)| name).join(", ");
        return Err(format!("no study has `{filter}` in its name; they are {names}").into());
    }
    std::fs::create_dir_all(folder).map_err(|error| format!("{}: {error}", folder.display()))?;
    let mut missed = 0;
    for (name, title, runner) in chosen {
        println!("{name}: {title}");
        let mut study = Study::default();
        runner(&mut study, folder)?;
        if !study.curves.is_empty() {
            study::write(&folder.join(format!("{name}.csv")), &study)?;
            study::plot(&folder.join(format!("{name}.svg")), title, &study)?;
        }
        missed += study.missed;
    }
    println!("\nThe curves and plots are in {}.", folder.display());
    if missed > 0 {
        return Err(format!("{missed} results missed their target").into());
    }
    println!("Every target was met.");
    Ok(())
}
