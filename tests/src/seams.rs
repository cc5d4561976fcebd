//! Guides, transports, log densities, objectives and stopping rules from outside the library.

use std::f64::consts::TAU;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use vi_core::ascent::{Ascent, Iterates, Minibatch, Objective, Parameters, StoppingRule};
use vi_core::guides::{Guide, LowRank, MultivariateT, Transport};
use vi_core::optimizers::Adam;
use vi_core::prelude::*;
use vi_core::{LaplaceApproximation, LogDensity, Rng};

use crate::advi::correlated_pair;
use crate::common::*;

/// In two dimensions. The second's mean is a parabola in the first, and its log sd a line.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Coupled {
    Sound,
    /// Its density leaves out the part of the Jacobian that varies.
    NoJacobian,
    /// Its noise is narrower than its density says.
    NarrowNoise,
    /// Its noise is uniform, so it never leaves a box.
    Bounded,
}

fn parts(parameters: Tensor<1>) -> [Tensor<2>; 6] {
    std::array::from_fn(|at| parameters.clone().narrow(0, at, 1).unsqueeze())
}

impl Guide for Coupled {
    fn name(&self) -> String {
        "coupled".into()
    }

    fn initial(&self, _: usize) -> Vec<f64> {
        vec![0.0; 6]
    }

    fn noise(&self, dimension: usize, rng: &mut Rng) -> Vec<f64> {
        match self {
            Self::NarrowNoise => rng.normals(dimension).iter().map(|z| 0.8 * z).collect(),
            Self::Bounded => (0..dimension).map(|_| 2.0 * rng.uniform() - 1.0).collect(),
            _ => rng.normals(dimension),
        }
    }

    fn draw(&self, _: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Tensor<2> {
        let [mean, log_sd, level, log_width, bend, flare] = parts(parameters);
        let [z, w] = [0, 1].map(|at| noise.clone().narrow(1, at, 1));
        let second = level + bend * z.clone().square() + (log_width + flare * z.clone()).exp() * w;
        Tensor::cat(vec![mean + log_sd.exp() * z, second], 1)
    }

    fn log_prob(&self, _: usize, parameters: Tensor<1>, points: Tensor<2>) -> Tensor<2> {
        let [mean, log_sd, level, log_width, bend, flare] = parts(parameters);
        let z = (points.clone().narrow(1, 0, 1) - mean) / log_sd.clone().exp();
        let own_width = log_width.clone() + flare * z.clone();
        let w =
            (points.narrow(1, 1, 1) - level - bend * z.clone().square()) / own_width.clone().exp();
        let jacobian = log_sd + if *self == Self::NoJacobian { log_width } else { own_width };
        if *self == Self::Bounded {
            let is_outside = z.abs().max_pair(w.abs()).greater_elem(1.0 + 1e-9);
            return (-jacobian - 4_f64.ln()).mask_fill(is_outside, f64::NEG_INFINITY);
        }
        (z.square() + w.square()) * -0.5 - jacobian - TAU.ln()
    }
}

/// x is standard normal, and y normal with the mean `bend` x² and the sd exp(`flare` x) / 2.
struct Curved {
    bend: f64,
    flare: f64,
}

const BANANA: Curved = Curved { bend: 0.5, flare: 0.0 };
const FUNNEL: Curved = Curved { bend: 0.0, flare: 0.6 };

impl Curved {
    #[track_caller]
    fn assert_matches(&self, fit: &Fit) {
        let variance = 2.0 * self.bend.powi(2) + 0.25 * (2.0 * self.flare.powi(2)).exp();
        assert_moments(fit, "x", (0.0, 1.0), 0.1);
        assert_moments(fit, "y", (self.bend, variance.sqrt()), 0.15);
    }
}

impl LogDensity for Curved {
    fn dimension(&self) -> usize {
        2
    }

    fn name(&self, coordinate: usize) -> String {
        ["x", "y"][coordinate].into()
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let (mut values, mut gradients) = (Vec::new(), Vec::new());
        for &[x, y] in points.as_chunks().0 {
            let sd = 0.5 * (self.flare * x).exp();
            let w = (y - self.bend * x * x) / sd;
            values.push(-0.5 * (x * x + w * w) - sd.ln() - TAU.ln());
            gradients
                .extend([-x + w * 2.0 * self.bend * x / sd + self.flare * (w * w - 1.0), -w / sd]);
        }
        Ok((values, gradients))
    }
}

/// The exact map.
impl Transport for Curved {
    fn name(&self) -> String {
        "exact".into()
    }

    fn dimension(&self) -> usize {
        2
    }

    fn apply(&self, noise: &[f64]) -> Vec<f64> {
        let point = |&[z, w]: &[f64; 2]| [z, self.bend * z * z + 0.5 * (self.flare * z).exp() * w];
        noise.as_chunks().0.iter().flat_map(point).collect()
    }

    fn log_densities(&self, points: &[f64]) -> Vec<f64> {
        self.values(points).unwrap()
    }

    fn pull_back(&self, noise: &[f64], gradients: &[f64]) -> Vec<f64> {
        let row = |(&[z, w], &[in_x, in_y]): (&[f64; 2], &[f64; 2])| {
            let sd = 0.5 * (self.flare * z).exp();
            [in_x + in_y * (2.0 * self.bend * z + self.flare * sd * w) + self.flare, in_y * sd]
        };
        noise.as_chunks().0.iter().zip(gradients.as_chunks().0).flat_map(row).collect()
    }
}

#[test]
fn a_guide_that_fits_is_reliable_without_chains() {
    assert!(Auto::new().fit_density(&BANANA).unwrap().method().contains("chains"));
    for density in [BANANA, FUNNEL, Curved { bend: 1.5, flare: 0.0 }] {
        let mut accepted = 0;
        for seed in 0..4 {
            let fit = Auto::new().guide(Coupled::Sound).seed(seed).fit_density(&density).unwrap();
            if fit.method() == "coupled + importance sampling" {
                assert_eq!(fit.verdict(), Verdict::Reliable, "{fit}");
                density.assert_matches(&fit);
                assert_near(fit.elbo(), 0.0, 0.02);
                accepted += 1;
            }
        }
        // The checks err towards alarm.
        assert!(accepted >= 3, "{accepted}");
    }
}

#[test]
fn a_poor_guide_is_never_wrong_and_reliable() {
    let guides = [Coupled::NoJacobian, Coupled::NarrowNoise, Coupled::Bounded];
    let (methods, mut refused) = (guides.map(|guide| Auto::new().guide(guide)), 0);
    for method in methods.into_iter().chain([Auto::new().guide(MeanField)]) {
        for (density, seed) in [(BANANA, 0), (BANANA, 1), (FUNNEL, 0), (FUNNEL, 1)] {
            let method = method.clone().max_iterations(1000).repair(false).seed(seed);
            let fit = method.fit_density(&density).unwrap();
            if fit.verdict() == Verdict::Reliable {
                density.assert_matches(&fit);
            } else {
                refused += 1;
            }
        }
    }
    // Of 16. A banana needs no Jacobian, and weights can mend a guide that is only a little off.
    assert!(refused >= 10, "{refused}");
}

/// The first one's map, which states the second one's density, and counts its gradients.
struct Stating(Curved, Curved, AtomicUsize);

impl Transport for Stating {
    fn name(&self) -> String {
        "stating".into()
    }

    fn dimension(&self) -> usize {
        2
    }

    fn apply(&self, noise: &[f64]) -> Vec<f64> {
        self.0.apply(noise)
    }

    fn log_densities(&self, points: &[f64]) -> Vec<f64> {
        self.1.log_densities(points)
    }

    fn pull_back(&self, noise: &[f64], gradients: &[f64]) -> Vec<f64> {
        self.2.fetch_add(1, Ordering::Relaxed);
        self.0.pull_back(noise, gradients)
    }
}

#[test]
fn a_guide_that_misstates_its_density_is_set_aside_for_the_default() {
    // Each has even weights, and the wrong draws.
    let misstated = Arc::new(Stating(Curved { bend: 0.0, flare: 0.3 }, FUNNEL, 0.into()));
    let methods = [Auto::new().transport(misstated), Auto::new().guide(Coupled::NarrowNoise)];
    let default = Auto::new().fit_density(&FUNNEL).unwrap();
    for method in methods {
        let fit = method.clone().fit_density(&FUNNEL).unwrap();
        let words = "was set aside. The guide's stated density is not that of its draws";
        assert!(fit.reasons()[0].contains(words), "{fit}");
        assert!((fit.draws(), fit.verdict()) == (default.draws(), default.verdict()), "{fit}");
        let fit = method.repair(false).fit_density(&FUNNEL).unwrap();
        assert_eq!(fit.verdict(), Verdict::Unreliable, "{fit}");
    }
}

#[test]
fn chains_that_diverge_run_again_in_the_transports_noise() {
    const SHARP: Curved = Curved { bend: 3.0, flare: 0.0 };
    let passes_in_noise = |seed: &u64| {
        let exact = Arc::new(Stating(SHARP, SHARP, 0.into()));
        let method = Auto::new().transport(exact.clone()).repair(false).seed(*seed);
        let fit = method.fit_density(&SHARP).unwrap();
        SHARP.assert_matches(&fit);
        fit.verdict() == Verdict::Reliable && exact.2.load(Ordering::Relaxed) > 0
    };
    assert!((0..4).filter(passes_in_noise).count() >= 2);
}

#[test]
fn a_guide_that_fits_one_mode_does_not_hide_the_other() {
    let model = Model::new(|m| {
        m.sample("other", Normal::new(0.0, 1.0));
        m.observe("y", Normal::new(m.sample("root", Normal::new(0.0, 5.0)).square(), 0.5), 9.0);
    });
    let fit = model.fit_with(Auto::new().guide(Coupled::Sound).repair(false)).unwrap();
    assert_eq!(fit.verdict(), Verdict::Unreliable, "{fit}");
    assert!(fit.reasons().concat().contains("sds away in `root`"), "{fit}");
    let repaired = model.fit_with(Auto::new().guide(Coupled::Sound)).unwrap();
    assert!(repaired.reasons()[0].contains("\"coupled\" was set aside"), "{repaired}");
    assert_moments(&repaired, "root", (0.0, 3.0), 0.05);
}

#[test]
fn every_built_in_guide_can_be_checked() {
    let [low_rank, student] =
        [Auto::new().guide(LowRank::new(1)), Auto::new().guide(MultivariateT::new(10.0))];
    for method in [Auto::new().guide(FullRank), low_rank, student] {
        let fit = correlated_pair().fit_with(method.repair(false).max_iterations(1500)).unwrap();
        assert_eq!(fit.verdict(), Verdict::Reliable, "{fit}");
        assert_moments(&fit, "x[1]", (1.0, 2.0), 0.06);
    }
}

#[test]
fn a_transport_is_checked_and_a_fit_returns_its_own() {
    let fit = Auto::new().transport(Arc::new(FUNNEL)).fit_density(&FUNNEL).unwrap();
    assert_eq!((fit.verdict(), fit.method()), (Verdict::Reliable, "exact + importance sampling"));
    FUNNEL.assert_matches(&fit);

    // The Gaussian is exact for the first, and the guide for the second.
    let (noise, slopes) = (Rng::new(1).normals(10), Rng::new(2).normals(10));
    for (exact, method) in [
        (Curved { bend: 0.0, flare: 0.0 }, Auto::new()),
        (FUNNEL, Auto::new().guide(Coupled::Sound).repair(false)),
    ] {
        let found = method.approximate(&exact).unwrap().transport;
        assert_all_close(&found.apply(&noise), &exact.apply(&noise), 0.03, "points");
        let truth = Vec::from_iter(noise.chunks(2).map(|z| exact.flare * z[0] - 2_f64.ln()));
        assert_all_close(&found.log_determinants(&noise).unwrap(), &truth, 0.03, "determinants");
        let [found, exact] = [&*found, &exact].map(|map| map.pull_back(&noise, &slopes));
        assert_all_close(&found, &exact, 0.03, "gradients");
    }
}

#[test]
fn a_recentred_models_transport_comes_with_its_density() {
    let model = Model::new(|m| {
        let scale = m.sample("scale", LogNormal::new(0.0, 0.3));
        m.sample_n("effects", 3, Normal::new(2.0, scale));
    });
    let given = model.log_joint().unwrap();
    let found = Auto::new().approximate(&given).unwrap();
    assert!(found.fit.method().starts_with("recentred"), "{}", found.fit);
    let points = found.transport.apply(&found.transport.noise(4000, &mut Rng::new(0)));
    let effect = found.density().constrain(&points).unwrap().summary("effects[2]").unwrap();
    assert_near(effect.mean, 2.0, 0.06);
    assert_near(effect.sd, 0.09_f64.exp(), 0.06);
}

/// Independent normals about 5 with sds of 2, less some numbers that are `missing` from each answer.
struct Normals {
    start: f64,
    missing: usize,
}

impl LogDensity for Normals {
    fn dimension(&self) -> usize {
        3
    }

    fn name(&self, coordinate: usize) -> String {
        ["level", "slopes", "slopes"][coordinate].into()
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let value = |point: &[f64]| point.iter().map(|x| -(x - 5.0).powi(2) / 8.0).sum();
        let gradients = points.iter().skip(self.missing).map(|x| (5.0 - x) / 4.0);
        Ok((points.chunks(3).map(value).collect(), gradients.collect()))
    }

    fn start(&self) -> Vec<f64> {
        vec![self.start; 3]
    }
}

#[test]
fn every_method_fits_a_log_density() {
    let density = Normals { start: 1.0, missing: 0 };
    for (fit, verdict) in [
        (Auto::new().fit_density(&density), Verdict::Reliable),
        (LaplaceApproximation::new().fit_density(&density), Verdict::Unchecked),
        (Advi::new(MeanField).fit_density(&density), Verdict::Unchecked),
        (Advi::new(FullRank).in_stages().fit_density(&density), Verdict::Unchecked),
    ] {
        let fit = fit.unwrap();
        assert_eq!(fit.verdict(), verdict, "{fit}");
        assert_moments(&fit, "level", (5.0, 2.0), 0.06);
        assert_moments(&fit, "slopes[2]", (5.0, 2.0), 0.06);
        assert_near(fit.elbo(), 1.5 * (4.0 * TAU).ln(), 0.02);
    }
}

/// Twenty Gamma(9, 1) variables, shifted by this much.
struct GammasAbove(f64);

impl LogDensity for GammasAbove {
    fn dimension(&self) -> usize {
        20
    }

    fn name(&self, _: usize) -> String {
        "x".into()
    }

    fn values_and_gradients(&self, points: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Error> {
        let value = |point: &[f64]| point.iter().map(|x| 8.0 * (x - self.0).ln() - x).sum();
        let gradients = points.iter().map(|x| 8.0 / (x - self.0) - 1.0);
        Ok((points.chunks(20).map(value).collect(), gradients.collect()))
    }
}

#[test]
fn a_log_density_with_no_finite_start_is_fitted() {
    let fit = Auto::new().fit_density(&GammasAbove(700.0)).unwrap();
    assert_moments(&fit, "x[7]", (709.0, 3.0), 0.1);
    let fit = Auto::new().fit_density(&Normals { start: f64::NAN, missing: 0 }).unwrap();
    assert_moments(&fit, "level", (5.0, 2.0), 0.06);
}

#[test]
fn faults_in_a_density_or_a_transport_are_named() {
    let sound = Normals { start: 0.0, missing: 0 };
    for (result, words) in [
        (Auto::new().fit_density(&Normals { missing: 1, ..sound }), "2 numbers in its gradients"),
        (Auto::new().fit_density(&GammasAbove(f64::INFINITY)), "not finite at its start"),
        (Advi::new(MeanField).batch_size(2).fit_density(&sound), "declares its rows"),
        (Auto::new().transport(Arc::new(BANANA)).fit_density(&sound), "points of 3 numbers"),
        (Auto::new().guide(Coupled::Sound).fit_density(&sound), "[draws, dimension]"),
        (Auto::new().guide(LowRank::new(0)).fit_density(&sound), "rank"),
    ] {
        let message = result.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_device_never_changes_the_algorithm() {
    for advi in [Advi::new(FullRank), Advi::new(FullRank).in_stages(), Advi::paper()] {
        let fit = |advi: Advi| correlated_pair().fit_with(advi.draws(20)).unwrap();
        let plain = fit(advi.clone());
        for device in [Device::Cpu, Device::Composed] {
            let named = fit(advi.clone().device(device));
            assert_eq!(named.iterations(), plain.iterations(), "{named}");
            let [named, plain] = [&named, &plain].map(|fit| fit.draws().column("x[2]").unwrap());
            assert_all_close(&named, &plain, 1e-3, "draws");
        }
    }
}

/// Least squares for the mean of some numbers.
struct Squares(Vec<f64>);

impl Objective for Squares {
    fn value(&self, at: &Parameters, batch: Minibatch, _: &mut Rng) -> Result<Tensor<1>, Error> {
        let pick = |rows: &[usize]| rows.iter().map(|&row| self.0[row]).collect();
        let numbers = batch.rows().map_or_else(|| self.0.clone(), pick);
        let shape = [numbers.len()];
        Ok((tensor(numbers, shape) - at.shared.clone()).square().sum() * -batch.scale())
    }
}

/// Sees four rows two at a time.
struct InHalves<O>(O);

impl<O: Objective> Objective for InHalves<O> {
    fn value(&self, at: &Parameters, batch: Minibatch, rng: &mut Rng) -> Result<Tensor<1>, Error> {
        self.0.value(at, batch, rng)
    }

    fn batches(&self) -> usize {
        2
    }

    fn epoch(
        &self,
        _: &Rng,
        visit: &mut dyn FnMut(Minibatch) -> Result<ControlFlow<()>, Error>,
    ) -> Result<ControlFlow<()>, Error> {
        match visit(Minibatch::new(&[0, 1], 2.0))? {
            ControlFlow::Continue(()) => visit(Minibatch::new(&[2, 3], 2.0)),
            stop => Ok(stop),
        }
    }
}

/// Stops once two epochs' averages agree.
struct Agreeing(f64);

impl StoppingRule<Iterates> for Agreeing {
    fn has_converged(&mut self, iterates: &mut Iterates, _: &dyn Objective) -> Result<bool, Error> {
        let average = iterates.take_average().shared.into_scalar();
        iterates.scale_steps(0.999);
        Ok((average - std::mem::replace(&mut self.0, average)).abs() < 1e-6)
    }
}

#[test]
fn the_ascent_takes_any_objective_and_stopping_rule() {
    let (squares, adam) = (|| Squares(vec![1.0, 4.0, 2.0, 5.0]), Adam::new());
    for objective in [&squares() as &dyn Objective, &InHalves(squares())] {
        let mut rule = Agreeing(f64::NAN);
        let (top, verdict) = Ascent::new(&adam).maximise(objective, &mut rule, vec![0.0]).unwrap();
        assert_eq!(verdict, Verdict::Unchecked);
        assert_near(rule.0, 3.0, 0.02);
        assert_near(top.trace()[top.trace().len() - 2], -10.0, 0.1);

        let cut = Ascent::new(&adam).max_iterations(5).maximise(objective, &mut rule, vec![0.0]);
        assert_eq!(cut.unwrap().1, Verdict::NotConverged);
    }
}

#[test]
fn only_many_latents_of_the_rows_imply_the_stages() {
    let declare = |m: &Context, count: usize| drop(m.sample_n("x", count, Normal::new(0.0, 1.0)));
    let by_rows = |count| Model::new(move |m| m.rows(count, |rows| declare(m, rows.len())));
    let models = [by_rows(1001), by_rows(1000), Model::new(|m| declare(m, 1001))];
    let is_staged = models.map(|model| {
        let advi = Advi::new(MeanField).max_iterations(5).draws(2);
        let [plain, staged] =
            [advi.clone(), advi.in_stages()].map(|advi| model.fit_with(advi).unwrap());
        plain.draws() == staged.draws()
    });
    assert_eq!(is_staged, [true, false, false]);
}
