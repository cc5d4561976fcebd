//! The same models on every device. With the feature `devices` that means all three, and a missing
//! adapter fails the tests.

use vi_core::Rng;
use vi_core::guides::LowRank;
use vi_core::prelude::*;
use vi_examples::simulated::PlantedClusters;
use vi_models::{Family, Glmm, LogNormalMixture, RegressionData};

use crate::common::*;
use crate::ready_made::{check_ard, check_factorisations, check_mixture};

#[test]
fn devices_are_named_as_their_features() {
    for device in [Device::Cpu, Device::NdArray, Device::Wgpu] {
        assert_eq!(device.to_string().parse(), Ok(device));
    }
    assert!("cuda".parse::<Device>().unwrap_err().to_string().contains("cpu, ndarray or wgpu"));
}

fn refusal(device: Device) -> String {
    let model = Model::new(|m| drop(m.sample("x", Normal::new(0.0, 1.0))));
    let error = model.fit_with(Advi::new(MeanField).device(device)).unwrap_err();
    assert!(matches!(error, Error::Device { .. }), "{error}");
    error.to_string()
}

#[cfg(not(feature = "devices"))]
#[test]
fn a_missing_feature_is_named() {
    assert!(refusal(Device::NdArray).contains("Cargo feature `ndarray`"));
    assert!(refusal(Device::Wgpu).contains("Cargo feature `wgpu`"));
}

/// Loose, since software Vulkan is slow.
fn on(device: Device) -> Advi {
    Advi::new(MeanField).in_stages().device(device).tolerance(0.1)
}

fn check_every_model(device: Device) {
    check_mixture(on(device).batch_size(100));
    check_ard(on(device).batch_size(100));
    check_factorisations(on(device).batch_size(20));
    check_mixed_model(device);
    check_other_guides(device);
}

fn check_other_guides(device: Device) {
    let model = Model::new(|m| {
        drop(m.sample("x", MultivariateNormal::new([3.0, -1.0], [[4.0, 1.6], [1.6, 1.0]])))
    });
    for advi in [Advi::new(FullRank), Advi::new(LowRank::new(1))] {
        assert_moments(
            &model.fit_with(advi.device(device).tolerance(0.1)).unwrap(),
            "x[1]",
            (3.0, 2.0),
            0.1,
        );
    }
}

fn check_mixed_model(device: Device) {
    let mut rng = Rng::new(4);
    let (x, effects) = (rng.normals(300), rng.normals(6));
    let y = (0..300).map(|row| x[row] + effects[row % 6] + rng.normal() > 0.0).collect::<Vec<_>>();
    let data = RegressionData::new("y", y).column("x", x).group("g", (0..300).map(|row| row % 6));
    let exact = Glmm::new(Family::Logit).fit(&data).unwrap().summary("x").unwrap();
    let fit = Glmm::new(Family::Logit).fit_with(&data, on(device)).unwrap();
    assert_moments(&fit, "x", (exact.mean, exact.sd), 0.3);
}

#[test]
fn every_model_fits_in_the_composed_form() {
    check_every_model(Device::Composed);
}

#[test]
fn a_mixture_takes_the_same_steps_on_every_device() {
    let mut rng = Rng::new(3);
    let (points, _) = PlantedClusters::new(3, 5, 4.0, &mut rng).rows(300, &mut rng).unwrap();
    let means = |device: Device| {
        let advi = on(device).batch_size(100).max_iterations(9).draws(5);
        let fit = LogNormalMixture::new(3).fit_with(&points, advi).unwrap();
        fit.draws().variable("mean").unwrap().values().to_vec()
    };
    let expected = means(Device::Cpu);
    for &device in OTHER_DEVICES {
        let tolerance = if device == Device::Wgpu { 2e-4 } else { 1e-9 };
        assert_all_close(&means(device), &expected, tolerance, &device.to_string());
    }
}

#[cfg(feature = "devices")]
mod with_features {
    use super::*;
    use crate::minibatches::of_every_kind;

    #[cfg(target_os = "linux")]
    #[test]
    fn a_missing_adapter_names_the_remedy() {
        const DRIVERS: [&str; 3] =
            ["VK_DRIVER_FILES", "VK_ICD_FILENAMES", "__EGL_VENDOR_LIBRARY_FILENAMES"];
        const NONE: &str = "no-such-driver.json";
        if std::env::var(DRIVERS[0]).is_ok_and(|files| files == NONE) {
            return assert!(refusal(Device::Wgpu).contains("mesa-vulkan-drivers"));
        }
        // Adapters are looked for once a process.
        let mut again = std::process::Command::new(std::env::current_exe().unwrap());
        let output =
            again.arg("a_missing_adapter").envs(DRIVERS.map(|name| (name, NONE))).output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(report.contains("1 passed"), "{report}");
    }

    #[test]
    fn a_minibatch_has_the_same_value_and_gradient_everywhere() {
        let mut rng = Rng::new(1);
        let target = of_every_kind(30, &mut rng).log_joint().unwrap();
        let points = rng.normals(3 * target.dimension());
        assert_same_on_devices("a minibatch", || {
            let (values, gradients) = target.minibatch(&points, &[7, 1, 29, 4]).unwrap();
            [values, gradients].concat()
        });
    }

    #[test]
    fn sums_over_a_million_rows_stay_accurate_in_f32() {
        const ROWS: usize = 1_000_003;
        let mut rng = Rng::new(2);
        let design = Design::new(Vec::from_iter((0..ROWS).map(|_| [1.0, rng.uniform()]))).unwrap();
        let y = Data::from(Vec::from_iter((0..ROWS).map(|_| 1.3 + 0.01 * rng.normal())));
        let model = Model::new(|m| {
            let (mu, sd) = (m.sample("mu", Flat::real()), m.sample("sd", Flat::positive()));
            let beta = m.sample_n("beta", 2, Flat::real());
            m.rows(ROWS, |rows| {
                m.observe("y", Normal::new(mu, &sd), rows.select(&y));
                m.observe("again", Glm::gaussian(&rows.design(&design), beta, sd), rows.select(&y));
            });
        });
        let (target, rows) = (model.log_joint().unwrap(), Vec::from_iter(0..ROWS));
        let point = [0.25, 0.5, -0.5, 0.125];
        let (value, gradient) = target.values_and_gradients(&point).unwrap();
        let found = Device::Wgpu.scope(|| target.minibatch(&point, &rows)).unwrap().unwrap();
        // One by one, these sums would be off in the third digit.
        assert_all_close(&[found.0, found.1].concat(), &[value, gradient].concat(), 5e-6, "sums");
    }

    #[test]
    fn steps_do_not_wait_for_the_device() {
        let model = of_every_kind(40, &mut Rng::new(3));
        // One thread, because the count is the thread's own.
        let (fit, read_backs) = on_threads(1, || {
            let fit = model.fit_with(on(Device::Wgpu).batch_size(10).max_iterations(120)).unwrap();
            (fit, Device::read_backs())
        });
        assert_eq!(fit.iterations(), 120);
        assert!((1..=20).contains(&read_backs), "{read_backs} read-backs");
    }

    #[test]
    fn numbers_that_f32_cannot_hold_are_refused_or_flagged() {
        let fit = |centre: f64, sd: f64| {
            let model = Model::new(|m| {
                let mu = m.sample("mu", Flat::real());
                m.observe("y", Normal::new(mu, sd), [centre - 0.25 * sd, centre + 0.25 * sd]);
            });
            model.with_start("mu", centre).fit_with(on(Device::Wgpu).max_iterations(300))
        };
        assert!(fit(1e9, 1.0).unwrap_err().to_string().contains("site `mu`"));
        let coarse = fit(100.0, 1e-5).unwrap();
        assert!(coarse.verdict() != Verdict::Unchecked, "{coarse}");
    }

    #[test]
    #[ignore = "takes minutes on software Vulkan"]
    fn slow_every_model_fits_on_ndarray_and_wgpu() {
        [Device::NdArray, Device::Wgpu].into_iter().for_each(check_every_model);
    }
}
