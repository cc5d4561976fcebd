//! Columns that are made from one variable, with constants from the fitted rows.

use serde::{Deserialize, Serialize};
use vi_math::simd::{dot, sum};

use super::spline::Spline;
use crate::formula::Transform;
use crate::text::{counted, quote};
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Basis {
    Scale {
        centre: f64,
        sd: f64,
    },
    /// Orthonormal over the fitted rows: `norms[j]` p(j + 1) = (x - `centres[j]`) p(j) - `norms[j - 1]` p(j - 1),
    /// from a constant p(0) of `level`.
    Poly {
        level: f64,
        centres: Vec<f64>,
        norms: Vec<f64>,
    },
    Spline(Spline),
}

impl Basis {
    /// From the `values` of the variable in the term `name` of `file`.
    pub fn learn(file: &str, name: &str, transform: Transform, values: &[f64]) -> Result<Self> {
        let mut distinct = values.to_vec();
        distinct.sort_unstable_by(f64::total_cmp);
        distinct.dedup();
        let (fewest, remedy) = match transform {
            Transform::Scale => (2, "leave it out"),
            Transform::Poly(degree) => (degree + 1, "lower the degree"),
            Transform::Spline(_) => (3, "use the column itself"),
        };
        let refuse = |cause: String| Error::file(file, format!("gives {} {cause}", quote(name)));
        if distinct.len() < fewest {
            let found = counted(distinct.len(), "distinct value");
            return Err(refuse(format!("only {found}, where it needs {fewest}; {remedy}")));
        }
        let basis = match transform {
            Transform::Scale => {
                let (centre, sd) = vi_math::mean_and_sd(values);
                Some(Self::Scale { centre, sd })
            }
            Transform::Poly(degree) => Some(polynomials(values, degree)),
            Transform::Spline(size) => Spline::learn(values, &distinct, size).map(Self::Spline),
        };
        let cause =
            "values that are too large or too uneven; give them in other units, or take their logs";
        basis.filter(|basis| basis.suits(transform)).ok_or_else(|| refuse(cause.into()))
    }

    /// Whether it could have been learnt for `transform`.
    pub fn suits(&self, transform: Transform) -> bool {
        match (self, transform) {
            (Self::Scale { sd, .. }, Transform::Scale) => sd.is_normal(),
            (Self::Poly { centres, norms, .. }, Transform::Poly(degree)) => {
                [centres.len(), norms.len()] == [degree; 2]
                    && norms.iter().all(|norm| norm.is_normal())
            }
            (Self::Spline(spline), Transform::Spline(_)) => spline.is_sound(),
            _ => false,
        }
    }

    pub fn columns(&self, values: &[f64]) -> Vec<Vec<f64>> {
        match self {
            Self::Scale { centre, sd } => vec![values.iter().map(|x| (x - centre) / sd).collect()],
            Self::Poly { level, centres, norms } => {
                let mut columns = vec![vec![*level; values.len()]];
                for (degree, (&centre, norm)) in centres.iter().zip(norms).enumerate() {
                    let next = next_polynomial(values, &columns, centre, &norms[..degree]);
                    columns.push(next.into_iter().map(|x| x / norm).collect());
                }
                columns.split_off(1)
            }
            Self::Spline(spline) => spline.columns(values),
        }
    }
}

/// Not yet divided by its norm.
fn next_polynomial(values: &[f64], earlier: &[Vec<f64>], centre: f64, norms: &[f64]) -> Vec<f64> {
    let last = &earlier[norms.len()];
    let mut next = Vec::from_iter(values.iter().zip(last).map(|(x, p)| (x - centre) * p));
    if let Some(norm) = norms.last() {
        vi_math::simd::add_scaled(&mut next, -norm, &earlier[norms.len() - 1]);
    }
    next
}

/// By Stieltjes's recurrence, which gives the columns of R's `poly`.
fn polynomials(values: &[f64], degree: usize) -> Basis {
    let level = (values.len() as f64).powf(-0.5);
    let (mut columns, mut centres, mut norms) =
        (vec![vec![level; values.len()]], Vec::new(), Vec::new());
    for last in 0..degree {
        let squares = Vec::from_iter(columns[last].iter().map(|p| p * p));
        centres.push(dot(values, &squares) / sum(&squares));
        let next = next_polynomial(values, &columns, centres[last], &norms);
        norms.push(dot(&next, &next).sqrt());
        columns.push(next.into_iter().map(|x| x / norms[last]).collect());
    }
    Basis::Poly { level, centres, norms }
}
