//! The rows of a regression on a column `x` and two grouping factors, `a` and `b`.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use vi_core::Rng;
use vi_models::{Family, Glmm, RegressionData};

use super::noise;
use super::simulation::Simulation;
use crate::Failure;

const FACTORS: [&str; 2] = ["a", "b"];

/// Each row's level of either factor, from 0. Every level occurs.
pub struct Layout {
    pub levels: [usize; 2],
    pub codes: [Vec<usize>; 2],
}

impl Layout {
    /// Two levels of `b` in each of `a`, with `rows_each` rows in each of those.
    pub fn nested(outer: usize, rows_each: usize) -> Self {
        let rows = 0..2 * outer * rows_each;
        let codes = [2, 1].map(|span| rows.clone().map(|row| row / (span * rows_each)).collect());
        Self { levels: [outer, 2 * outer], codes }
    }

    /// The levels meet at random.
    pub fn crossed(levels: [usize; 2], rows: usize, rng: &mut Rng) -> Self {
        let codes = levels.map(|count| {
            (0..count).chain((count..rows).map(|_| noise::below(count, rng))).collect()
        });
        Self { levels, codes }
    }

    /// Each pair of levels meets once.
    pub fn complete(levels @ [first, second]: [usize; 2]) -> Self {
        let pairs = (0..first * second).map(|row| (row / second, row % second));
        Self { levels, codes: <(Vec<_>, Vec<_>)>::from_iter(pairs).into() }
    }
}

/// The parameters other than the effects.
#[derive(Clone, Copy)]
pub struct Setting {
    pub intercept: f64,
    pub slope: f64,
    pub sds: [f64; 2],
    /// Of a Gaussian response.
    pub sigma: f64,
}

impl Setting {
    pub const USUAL: Self = Self { intercept: 0.3, slope: 0.5, sds: [0.8, 0.6], sigma: 1.0 };
}

pub struct Grouped {
    pub layout: Layout,
    pub setting: Setting,
    pub effects: [Vec<f64>; 2],
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

impl Grouped {
    pub fn draw(
        family: Family,
        layout: Layout,
        setting: Setting,
        rng: &mut Rng,
    ) -> Result<Self, Failure> {
        let effects = [0, 1].map(|at| noise::effects(layout.levels[at], setting.sds[at], rng));
        let [a, b] = &layout.codes;
        let x = rng.normals(a.len());
        let response = |row: usize| {
            let fixed = setting.intercept + setting.slope * x[row];
            let predictor = fixed + effects[0][a[row]] + effects[1][b[row]];
            match family {
                Family::Gaussian => Ok(predictor + setting.sigma * rng.normal()),
                Family::Logit => Ok(noise::bernoulli_logit(predictor, rng)),
                Family::Poisson => noise::poisson_log(predictor, rng),
                other => Err(format!("{other:?} is not simulated").into()),
            }
        };
        let y = (0..x.len()).map(response).collect::<Result<_, Failure>>()?;
        Ok(Self { layout, setting, effects, x, y })
    }

    /// Without `x`. Labels count from 1, so that an effect has the name that a closure gives it.
    pub fn groups_alone(&self) -> RegressionData {
        let factors = FACTORS.iter().zip(&self.layout.codes);
        factors.fold(RegressionData::new("y", self.y.clone()), |data, (name, codes)| {
            data.group(name, codes.iter().map(|code| code + 1))
        })
    }

    pub fn write_csv(&self, path: &Path) -> Result<(), Failure> {
        let (mut file, [a, b]) = (BufWriter::new(File::create(path)?), &self.layout.codes);
        writeln!(file, "y,x,a,b")?;
        for (row, (y, x)) in self.y.iter().zip(&self.x).enumerate() {
            writeln!(file, "{y},{x:.6},{},{}", a[row] + 1, b[row] + 1)?;
        }
        Ok(file.flush()?)
    }

    /// Each factor's name and true effects.
    pub fn named_effects(&self) -> impl Iterator<Item = (&'static str, &[f64])> {
        FACTORS.into_iter().zip(self.effects.iter().map(Vec::as_slice))
    }

    /// The true sds and effects, under the names that `Glmm` gives them.
    pub(super) fn known(&self) -> Vec<(String, Vec<f64>)> {
        let sds = FACTORS.iter().zip(self.setting.sds);
        let sds = sds.map(|(name, sd)| (format!("sd({name})"), vec![sd]));
        sds.chain(self.named_effects().map(|(name, all)| (name.into(), all.into()))).collect()
    }

    pub(super) fn fitted_by(&self, glmm: Glmm) -> Simulation {
        let data = self.groups_alone().column("x", self.x.clone());
        let known = self.known();
        Simulation { fitter: Box::new(move |method| glmm.fit_with(&data, method)), known }
    }
}
