//! The whole guide, q(governing) q(latent | governing), as a transport.

use vi_math::lanes::{LANES, Lanes};
use vi_math::simd::{dot, sum};
use vi_math::special::LN_SQRT_2PI;
use vi_runtime::Rng;

use super::bend::Bend;
use super::conditional::{Conditional, Draw, fill_with_normals, half_square};
use super::fitting::{Aim, Fitted, fit};
use super::governing::Governing;
use super::posterior::Posterior;
use crate::Error;
use crate::guides::Transport;
use crate::inference::Budget;
use crate::inference::sampling::Sample;

/// Blocks of draws behind the ELBO.
const ELBO_BLOCKS: usize = 8;
/// If no two noises differ by more in their log weights, the conditional Gaussian is exact.
const ROUNDING: f64 = 0.01;

#[derive(Clone)]
pub(super) struct Guide {
    pub conditional: Conditional,
    pub governing: Governing,
    /// What the chains do to each point. The transport is without them.
    pub bends: Vec<Bend>,
    /// These three are those of its [fit](Fitted).
    pub noises: Vec<Vec<f64>>,
    pub has_settled: bool,
    pub is_concave: bool,
    /// Whether the latent coordinates are Gaussian given the others, and so are integrated out.
    pub is_exact: bool,
    pub elbo: f64,
    /// The sd of the log weights.
    pub misfit: f64,
    pub trace: Vec<f64>,
}

impl Guide {
    pub fn new(posterior: Posterior, fitted: Fitted, rng: &mut Rng) -> Result<Self, Error> {
        let Fitted { conditional, mode, newton, has_settled, is_concave, noises, trace } = fitted;
        let marginal = |rows: &[f64]| conditional.marginal(posterior, rows, &noises);
        let governing = Governing::new(mode, &newton, &marginal)?;
        let mut guide = Self {
            conditional,
            governing,
            bends: Vec::new(),
            noises,
            has_settled,
            is_concave,
            is_exact: true,
            elbo: 0.0,
            misfit: 0.0,
            trace,
        };
        let (mut draw, mut log_ratios) = (Draw::new(&guide.conditional), Vec::new());
        for _ in 0..ELBO_BLOCKS / 2 {
            let scores = rng.normals(LANES * guide.governing.mode.len());
            let log_jacobian = guide.govern(&scores, &mut draw);
            let mut ratios = [Lanes::ZERO; 2];
            for ratio in &mut ratios {
                fill_with_normals(&mut draw.noise, rng);
                draw.place(&guide.conditional);
                *ratio = posterior.density(&draw.point, &mut [])?
                    - guide.log_density(&scores, &draw, log_jacobian);
                log_ratios.extend(ratio.0);
            }
            guide.is_exact &= (ratios[0] - ratios[1]).0.iter().all(|gap| gap.abs() < ROUNDING);
        }
        let [lower, upper] = vi_math::quantiles(&mut log_ratios.clone(), [0.16, 0.84]);
        guide.misfit = 0.5 * (upper - lower);
        guide.elbo = Sample { points: Vec::new(), log_ratios }.elbo();
        guide.trace.push(guide.elbo);
        Ok(guide)
    }

    /// The same guide about other `governing` values, with the conditional Gaussian fitted there.
    pub fn moved(
        &self,
        posterior: Posterior,
        governing: Vec<f64>,
        budget: &mut Budget,
        rng: &mut Rng,
    ) -> Result<Option<Self>, Error> {
        let start = Lanes::row(&self.conditional.at(Lanes::repeated(&governing)).point, 0);
        let fitted =
            fit(posterior, start, Aim::Held(&self.governing.gaussian().sds()), budget, rng)?;
        Ok(fitted.filter(|fitted| fitted.has_settled).map(|Fitted { conditional, .. }| Self {
            conditional,
            governing: self.governing.moved_to(governing),
            ..self.clone()
        }))
    }

    /// Gives `draw` the governing values of eight rows of `scores`, and their factor. Returns the log
    /// Jacobian of the whole map.
    pub fn govern(&self, scores: &[f64], draw: &mut Draw) -> Lanes {
        let (order, mut log_jacobian) = (self.governing.mode.len(), Lanes::ZERO);
        if order > 0 || draw.factor.entries.is_empty() {
            draw.governing.resize(order, Lanes::ZERO);
            for (lane, row) in scores.chunks(order.max(1)).enumerate() {
                let values;
                (values, log_jacobian.0[lane]) = self.governing.point(row);
                draw.governing.iter_mut().zip(values).for_each(|(to, from)| to.0[lane] = from);
            }
            self.conditional.factor(&draw.governing, &mut draw.factor);
        }
        log_jacobian + draw.factor.log_determinant
    }

    /// Makes `draw` that of up to eight `points`, and returns their scores and log Jacobians.
    fn invert(&self, points: &[f64], draw: &mut Draw) -> (Vec<f64>, Lanes) {
        draw.point = Lanes::from_rows(points, self.dimension());
        let governing = |lane| self.conditional.governing_of(&Lanes::row(&draw.point, lane));
        let scores =
            Vec::from_iter((0..LANES).flat_map(|lane| self.governing.scores(&governing(lane))));
        let log_jacobian = self.govern(&scores, draw);
        draw.recover_noise(&self.conditional);
        (scores, log_jacobian)
    }

    /// Some `columns` of whole blocks of `points`, with each latent one replaced by its noise.
    pub fn standardised(&self, points: &[f64], columns: &[usize]) -> Vec<f64> {
        let (mut rows, mut draw) = (Vec::new(), Draw::new(&self.conditional));
        for points in points.chunks(LANES * self.dimension()) {
            self.invert(points, &mut draw);
            let column = |at: &usize| match self.conditional.structure.governing().contains(at) {
                true => draw.point[*at],
                false => draw.noise[self.conditional.pattern().position(*at)],
            };
            let chosen = Vec::from_iter(columns.iter().map(column));
            rows.extend((0..LANES).flat_map(|lane| Lanes::row(&chosen, lane)));
        }
        rows
    }

    fn log_density(&self, scores: &[f64], draw: &Draw, log_jacobian: Lanes) -> Lanes {
        let order = self.governing.mode.len();
        let row = |lane: usize| &scores[lane * order..][..order];
        let of_scores = Lanes(std::array::from_fn(|lane| 0.5 * dot(row(lane), row(lane))));
        Lanes::from(-(self.dimension() as f64) * LN_SQRT_2PI)
            - (of_scores + half_square(&draw.noise) + log_jacobian)
    }

    /// The draw of up to eight `rows` of noise, in which each coordinate has its own, and its log Jacobian.
    fn draw_of(&self, rows: &[f64], draw: &mut Draw) -> Lanes {
        let noise = Lanes::from_rows(rows, self.dimension());
        let scores =
            (0..LANES).flat_map(|lane| self.conditional.governing_of(&Lanes::row(&noise, lane)));
        let log_jacobian = self.govern(&Vec::from_iter(scores), draw);
        let pairs = draw.noise.iter_mut().zip(self.conditional.pattern().coordinates());
        pairs.for_each(|(to, &at)| *to = noise[at as usize]);
        draw.place(&self.conditional);
        log_jacobian
    }
}

impl Transport for Guide {
    fn name(&self) -> String {
        if self.is_exact { "sparse Gaussian, integrated out" } else { "sparse Gaussian" }.into()
    }

    fn dimension(&self) -> usize {
        self.conditional.centre().len()
    }

    fn apply(&self, noise: &[f64]) -> Vec<f64> {
        let (mut points, mut draw) = (noise.to_vec(), Draw::new(&self.conditional));
        for rows in points.chunks_mut(LANES * self.dimension()) {
            self.draw_of(rows, &mut draw);
            Lanes::to_rows(&draw.point, rows);
        }
        points
    }

    fn log_densities(&self, points: &[f64]) -> Vec<f64> {
        let (mut densities, mut draw) = (Vec::new(), Draw::new(&self.conditional));
        for rows in points.chunks(LANES * self.dimension()) {
            let (scores, log_jacobian) = self.invert(rows, &mut draw);
            let all = self.log_density(&scores, &draw, log_jacobian);
            densities.extend(&all.0[..rows.len() / self.dimension()]);
        }
        densities
    }

    /// In the governing coordinates, by finite differences.
    fn pull_back(&self, noise: &[f64], gradients: &[f64]) -> Vec<f64> {
        const STEP: f64 = 1e-5;
        let (dimension, mut draw) = (self.dimension(), Draw::new(&self.conditional));
        let mut result = gradients.to_vec();
        for (rows, slopes) in
            noise.chunks(LANES * dimension).zip(result.chunks_mut(LANES * dimension))
        {
            let (gradient, mut in_latent) =
                (Lanes::from_rows(slopes, dimension), draw.noise.clone());
            let mut in_noise = gradient.clone();
            self.draw_of(rows, &mut draw);
            draw.pull_back(&self.conditional, &gradient, &mut in_latent);
            let pairs = self.conditional.pattern().coordinates().iter().zip(in_latent);
            pairs.for_each(|(&at, slope)| in_noise[at as usize] = slope);
            for &at in self.conditional.structure.governing() {
                let [above, below] = [STEP, -STEP].map(|step| {
                    let mut moved = rows.to_vec();
                    moved[at..].iter_mut().step_by(dimension).for_each(|x| *x += step);
                    self.draw_of(&moved, &mut draw) + Lanes::dot(&draw.point, &gradient)
                });
                in_noise[at] = (above - below) / (2.0 * STEP);
            }
            Lanes::to_rows(&in_noise, slopes);
        }
        result
    }
}

/// The mean over the lanes.
pub(super) fn mean(values: Lanes) -> f64 {
    sum(&values.0) / LANES as f64
}
