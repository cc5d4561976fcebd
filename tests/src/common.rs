use proptest::test_runner::{Config, RngSeed};
use vi_core::Rng;
use vi_core::prelude::*;

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn tensor<const D: usize>(values: Vec<f64>, shape: [usize; D]) -> Tensor<D> {
    Data::new(values, &shape).unwrap().to_tensor().unwrap()
}

pub fn random<const D: usize>(shape: [usize; D], rng: &mut Rng) -> Tensor<D> {
    tensor(rng.normals(shape.iter().product()), shape)
}

pub fn values<const D: usize>(tensor: &Tensor<D>) -> Vec<f64> {
    Data::from(tensor).to_vec()
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} is not within {tolerance} of {expected}"
    );
}

/// The tolerance is relative for large values, and absolute for small ones.
#[track_caller]
pub fn assert_all_close(actual: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    assert_eq!(actual.len(), expected.len(), "{what}");
    for (at, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!(
            a == e || (a - e).abs() <= tolerance * (1.0 + e.abs().min(a.abs())),
            "{what}, at {at}: {a} is not {e}"
        );
    }
}

/// The mean is within `tolerance` sds, and the sd within that fraction.
#[track_caller]
pub fn assert_moments(fit: &Fit, name: &str, (mean, sd): (f64, f64), tolerance: f64) {
    let summary = fit.summary(name).unwrap();
    let close =
        (summary.mean - mean).abs() <= tolerance * sd && (summary.sd / sd).ln().abs() <= tolerance;
    assert!(close, "{name} should be {mean} ± {sd}\n{fit}");
}

/// A randomly weighted sum of `function`'s output, and its gradient in each input.
pub fn value_and_gradients(
    inputs: &[Tensor<2>],
    function: &dyn Fn(&[Tensor<2>]) -> Tensor<2>,
) -> (f64, Vec<Vec<f64>>) {
    let leaves: Vec<_> =
        inputs.iter().map(|input| input.clone().autodiff().require_grad()).collect();
    let total = weighted_sum(function(&leaves));
    let tape = total.backward();
    let gradient =
        |leaf: &Tensor<2>| values(&leaf.grad(&tape).unwrap_or_else(|| leaf.zeros_like()));
    (total.into_scalar(), leaves.iter().map(gradient).collect())
}

fn weighted_sum(output: Tensor<2>) -> Tensor<1> {
    let weights = random(output.dims(), &mut Rng::new(5));
    (output * weights).sum()
}

/// Autodiff against central differences, in every element of every input.
#[track_caller]
pub fn assert_gradients(
    inputs: &[Tensor<2>],
    what: &str,
    function: impl Fn(&[Tensor<2>]) -> Tensor<2>,
) {
    const STEP: f64 = 1e-6;
    for (which, gradient) in value_and_gradients(inputs, &function).1.iter().enumerate() {
        let moved = |element: usize, step: f64| {
            let (mut inputs, mut entries) = (inputs.to_vec(), values(&inputs[which]));
            entries[element] += step;
            inputs[which] = tensor(entries, inputs[which].dims());
            weighted_sum(function(&inputs)).into_scalar::<f64>()
        };
        let numerical: Vec<f64> = (0..gradient.len())
            .map(|i| (moved(i, STEP) - moved(i, -STEP)) / (2.0 * STEP))
            .collect();
        assert_all_close(gradient, &numerical, 2e-6, &format!("{what}, gradient in input {which}"));
    }
}

pub fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}

/// Those that run the composed forms.
pub const OTHER_DEVICES: &[Device] = if cfg!(feature = "devices") {
    &[Device::Composed, Device::NdArray, Device::Wgpu]
} else {
    &[Device::Composed]
};

/// `work` gives what it does on the CPU, to the precision of each device. NaN must stay NaN.
#[track_caller]
pub fn assert_same_on_devices(what: &str, work: impl Fn() -> Vec<f64>) {
    let marked =
        || Vec::from_iter(work().into_iter().map(|x| if x.is_nan() { f64::MAX } else { x }));
    let expected = marked();
    for &device in OTHER_DEVICES {
        let tolerance = if device == Device::Wgpu { 2e-4 } else { 1e-9 };
        assert_all_close(
            &device.scope(marked).unwrap(),
            &expected,
            tolerance,
            &format!("{what} on {device}"),
        );
    }
}
