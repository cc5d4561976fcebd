//! The experiments of the papers that elbo implements; `docs/papers.md` has their findings and ours.

mod beside_nuts;
mod clock;
mod faces;
mod mixtures;
mod regressions;
mod review;
mod steps;
mod study;
mod tutorial;

use std::path::Path;

use study::Study;

use crate::Failure;

/// It may put files of its own in the folder.
type Runner = fn(&mut Study, &Path) -> Result<(), Failure>;

const STUDIES: [(&str, &str, Runner); 21] = [
    ("poisson", "Poisson with an exponential prior", regressions::poisson),
    ("ard", "Linear regression with ARD, 10,000 x 250", regressions::ard),
    ("election88", "Hierarchical logistic regression, election88", regressions::election88),
    ("faces", "Factorisations of the Frey faces, K = 10", faces::study),
    ("corel", "Mixture of 1,000 Corel histograms, K = 10", mixtures::corel),
    ("steps", "The cost of a step as the rows grow", steps::study),
    ("large", "Mixture of 250,000 x 576, K = 30", mixtures::large),
    ("nuts-ard", "Linear regression with ARD", beside_nuts::ard),
    ("nuts-election88", "Hierarchical logistic regression", beside_nuts::election88),
    ("nuts-gamma", "Gamma-Poisson factors of the faces", beside_nuts::gamma_poisson),
    (
        "nuts-dirichlet",
        "Dirichlet-Exponential factors of the faces",
        beside_nuts::dirichlet_exponential,
    ),
    ("nuts-mixture", "Mixture of 1,000 histograms, K = 10", beside_nuts::mixture),
    ("batches", "Mixture of 9,000 histograms, K = 30", beside_nuts::batches),
    ("review-mean-field", "Mean-field factors of a correlated Gaussian", review::mean_field),
    ("review-starts", "CAVI from ten starts", review::starts),
    ("review-simulation", "Five Gaussians in the plane", review::simulation),
    ("review-nuts", "Conjugate mixture of 8,000 histograms, K = 30", review::beside_nuts),
    ("review-topics", "Twenty topics of the Associated Press, by SVI", review::topics),
    ("tutorial-normal", "A normal sample of 20", tutorial::normal_sample),
    ("tutorial-orthodont", "The linear mixed model of jaw growth", tutorial::orthodont),
    ("tutorial-geyser", "Two normals for the durations of eruptions", tutorial::geyser),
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
        let mut study = Study::new();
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
