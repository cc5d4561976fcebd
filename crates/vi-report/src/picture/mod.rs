//! A model's own picture.

mod clusters;
mod curves;
mod density;
mod fitted;
mod images;
mod rankings;
mod survival;
#[cfg(test)]
mod tests;

use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use crate::sample::{all_binary, drawable};
use clusters::Clusters;
use curves::Curves;
pub use curves::{Curve, Series};
use density::Density;
use fitted::{Calibration, Scatter};
use images::Images;
use rankings::Rankings;
use survival::Survival;

/// What a model found, in the form that suits it: clusters, densities, factors, topics or fitted
/// values.
///
/// It keeps only what is drawn, and is saved and opened with serde. Values that are not finite, and
/// those without a partner in a list of another length, are left out. Components, factors and
/// topics are numbered from 1 on the page, as they are in the names of parameters.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Picture(Kind);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
enum Kind {
    Clusters(Clusters),
    Density(Density),
    Images(Images),
    Factors(Rankings),
    Topics(Rankings),
    Scatter(Scatter),
    Calibration(Calibration),
    Curves(Curves),
    Survival(Survival),
    /// From a later release, whose fits should still open.
    #[serde(other)]
    Unknown,
}

impl Picture {
    /// Rows on two axes, coloured by component. Each of `labels` is a position, from 0, in
    /// `weights` and `centres`.
    ///
    /// ```
    /// let points = [[1.8, 54.0], [4.5, 85.0], [4.1, 79.0]];
    /// let (weights, centres) = ([0.36, 0.64], [[2.0, 54.5], [4.3, 80.0]]);
    /// let axes = ["duration", "waiting"];
    /// vi_report::Picture::clusters(axes, &points, &[0, 1, 1], &weights, &centres);
    /// ```
    pub fn clusters(
        axes: [&str; 2],
        points: &[[f64; 2]],
        labels: &[usize],
        weights: &[f64],
        centres: &[[f64; 2]],
    ) -> Self {
        Self(Kind::Clusters(Clusters::new(axes, points, labels, weights, centres)))
    }

    /// A mixture over the histogram of one column. Each of `components` is a component's density on
    /// the rising `grid`, times its weight.
    ///
    /// ```
    /// let components = [vec![0.0, 0.4, 0.0, 0.0], vec![0.0, 0.0, 0.6, 0.0]];
    /// let grid = [0.0, 1.0, 2.0, 3.0];
    /// vi_report::Picture::density("duration", &[0.9, 1.8, 2.1], &grid, &components);
    /// ```
    pub fn density(axis: &str, observed: &[f64], grid: &[f64], components: &[Vec<f64>]) -> Self {
        Self(Kind::Density(Density::new(axis, observed, grid, components)))
    }

    /// The factors of a factorisation, each with a value for every one of `columns`.
    ///
    /// With `image`, a width and a height, the columns are pixels, row after row, and each factor
    /// is drawn. Without it, or if it does not match their number, each factor's top columns are
    /// listed.
    ///
    /// ```
    /// let columns = ["a", "b", "c", "d"].map(String::from);
    /// vi_report::Picture::factors(&columns, &[vec![0.1, 0.9, 0.8, 0.0]], Some([2, 2]));
    /// ```
    pub fn factors(columns: &[String], factors: &[Vec<f64>], image: Option<[usize; 2]>) -> Self {
        Self(match image.and_then(|size| Images::new(factors, size)) {
            Some(images) => Kind::Images(images),
            None => Kind::Factors(Rankings::of_factors(columns, factors)),
        })
    }

    /// Each topic's share of the corpus, and its top words with their probabilities.
    ///
    /// ```
    /// let words = [vec![("court".to_owned(), 0.03), ("judge".to_owned(), 0.02)]];
    /// vi_report::Picture::topics(&[1.0], &words);
    /// ```
    pub fn topics(shares: &[f64], words: &[Vec<(String, f64)>]) -> Self {
        Self(Kind::Topics(Rankings::of_topics(shares, words)))
    }

    /// A regression's response against its predicted mean: a scatter plot, or for a response of 0
    /// and 1 with predicted probabilities, a calibration plot.
    ///
    /// ```
    /// vi_report::Picture::fitted("distance", &[21.2, 23.9, 26.0], &[21.0, 24.5, 25.5]);
    /// ```
    pub fn fitted(response: &str, predicted: &[f64], observed: &[f64]) -> Self {
        let pairs = predicted.iter().zip(observed).map(|(&x, &y)| [x, y]);
        let pairs: Vec<[f64; 2]> = pairs.filter(|pair| pair.map(drawable) == [true; 2]).collect();
        let binary = pairs.iter().all(|&[x, y]| (0.0..=1.0).contains(&x) && all_binary(&[y]));
        Self(if binary && !pairs.is_empty() {
            Kind::Calibration(Calibration::new(response, pairs))
        } else {
            Kind::Scatter(Scatter::new(response, &pairs))
        })
    }

    /// The Kaplan-Meier curve of `times`, of which those with a `status` of 0 are censored, beside data sets of
    /// whole times that were simulated from the fit.
    pub fn survival(
        response: &str,
        times: &[f64],
        status: &[f64],
        replicated: &[Vec<f64>],
    ) -> Self {
        Self(Kind::Survival(Survival::new(response, times, status, replicated)))
    }

    /// A regression's expected `response` along its predictors. Not part of the stable API.
    #[doc(hidden)]
    pub fn curves(response: &str, curves: Vec<Curve>) -> Self {
        Self(Kind::Curves(Curves { response: crate::text::name(response), curves }))
    }

    /// Whether it shows how well the model suits the data, and not what it found.
    pub(crate) fn is_check(&self) -> bool {
        matches!(self.0, Kind::Scatter(_) | Kind::Calibration(_) | Kind::Survival(_))
    }

    pub(crate) fn draw(&self) -> Markup {
        let (heading, figure) = match &self.0 {
            Kind::Clusters(clusters) => ("Clusters", clusters.draw()),
            Kind::Density(density) => ("Fitted density", density.draw()),
            Kind::Images(images) => ("Factors", images.draw()),
            Kind::Factors(factors) => ("Factors", factors.draw("Factor", "columns")),
            Kind::Topics(topics) => ("Topics", topics.draw("Topic", "words")),
            Kind::Scatter(scatter) => ("Observed against predicted", scatter.draw()),
            Kind::Calibration(calibration) => ("Calibration", calibration.draw()),
            Kind::Curves(curves) => ("Fitted curves", curves.draw()),
            Kind::Survival(survival) => ("Predictive check of survival", survival.draw()),
            Kind::Unknown => {
                ("Picture", html! { p.note { "Upgrade elbo to see this fit's picture." } })
            }
        };
        html! { section { h2 { (heading) } figure { (figure) } } }
    }
}
