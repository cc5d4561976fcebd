//! Small simulated data for every model.

use vi_stats::Family;

use crate::{
    Ard, Cavi, Corpus, Error, Fitted, LinearMixed, Matrix, PoissonMixed, Regression,
    RegressionData, RegressionPosterior, Rng,
};

/// Rows with two columns far from standard units, an offset, and the first `groups` of two crossed
/// factors. The larger factor, `site`, has `sites` levels.
pub fn rows(count: usize, family: Family, groups: usize, sites: usize) -> RegressionData {
    let (mut rng, rows) = (Rng::new(1), 0..count);
    let (x, z) = (rng.normals(rows.len()), rng.normals(rows.len()));
    let offset = |row: usize| 0.1 * (row % 2) as f64;
    let response = |row: usize| {
        let effects = [((row % sites) as f64).sin(), 0.5 * (row % 3) as f64];
        let predictor = 0.5 + 0.7 * x[row] + offset(row) + effects[..groups].iter().sum::<f64>();
        match family {
            Family::Gaussian => predictor + 0.5 * rng.normal(),
            Family::Poisson => (predictor.exp() * 2.0 * rng.uniform()).round(),
            _ => f64::from(predictor + rng.normal() > 0.0),
        }
    };
    let data = RegressionData::new("y", rows.clone().map(response))
        .column("x", x.iter().map(|x| 50.0 + 10.0 * x))
        .column("z", z.iter().map(|z| 0.01 * z))
        .offset(rows.clone().map(offset));
    let factors = [("site", sites), ("batch", 3)].into_iter().take(groups);
    factors
        .fold(data, |data, (name, levels)| data.group(name, rows.clone().map(|row| row % levels)))
}

type Fitter = fn(&RegressionData, Cavi) -> Result<Fitted<RegressionPosterior>, Error>;

/// Each regression's name, family and number of grouping factors.
pub const REGRESSIONS: [(&str, Family, usize, Fitter); 7] = [
    ("ard", Family::Gaussian, 0, |data, cavi| Ard::new().fit_with(data, cavi)),
    ("linear", Family::Gaussian, 0, |data, cavi| LinearMixed::new().fit_with(data, cavi)),
    ("linear-mixed", Family::Gaussian, 2, |data, cavi| LinearMixed::new().fit_with(data, cavi)),
    ("logistic", Family::Logit, 0, |data, cavi| Regression::logistic().fit_with(data, cavi)),
    ("probit", Family::Probit, 0, |data, cavi| Regression::probit().fit_with(data, cavi)),
    ("poisson", Family::Poisson, 0, |data, cavi| Regression::poisson().fit_with(data, cavi)),
    ("poisson-mixed", Family::Poisson, 1, |data, cavi| PoissonMixed::new().fit_with(data, cavi)),
];

/// Each regression fitted to 7 sites, with new rows from 9.
pub fn regressions() -> [(&'static str, RegressionPosterior, RegressionData); 7] {
    REGRESSIONS.map(|(name, family, groups, fit)| {
        let fit = fit(&rows(120, family, groups, 7), Cavi::new().draws(1)).unwrap();
        (name, fit.into_parts().1, rows(9, family, groups, 9))
    })
}

/// Two clusters that overlap, the second twice the size of the first.
pub fn points() -> Matrix {
    let mut rng = Rng::new(2);
    let point = |row: usize| {
        let centre = if row.is_multiple_of(3) { 0.0 } else { 2.5 };
        [100.0 + centre + rng.normal(), rng.normal() - centre]
    };
    Matrix::from_rows((0..300).map(point)).unwrap().with_names(["a", "b"]).unwrap()
}

/// Documents that favour one half of the vocabulary or the other. The first is empty.
pub fn corpus() -> Corpus {
    let mut rng = Rng::new(3);
    let document = |at: usize| {
        let most = |term: usize| if term / 3 == at % 2 { 12.0 } else { 2.0 } * f64::from(at > 0);
        Vec::from_iter((0..6).map(|term| (term, (most(term) * rng.uniform()).floor())))
    };
    Corpus::new(["cat", "dog", "eel", "law", "tax", "vote"], (0..40).map(document)).unwrap()
}

/// The counts of the [`corpus`].
pub fn cells() -> Vec<crate::Cells> {
    let corpus = corpus();
    (0..corpus.documents()).map(|row| corpus.document(row).entries().collect()).collect()
}
