//! The same models on every device. With the feature `devices` that means all three, and a missing
//! adapter fails the tests.

use vi_core::guides::LowRank;
use vi_core::prelude::*;
use vi_core::{Adapter, Rng};
use vi_examples::simulated::PlantedClusters;
use vi_models::{Family, Glmm, LogNormalMixture, RegressionData};
use vi_stats::internal::on_threads as on_ranks;

use crate::common::*;
use crate::ready_made::{check_ard, check_factorisations, check_mixture};
use crate::sharing::Trickle;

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
    assert!(Adapter::all().unwrap_err().to_string().contains("Cargo feature `wgpu`"));
    assert!(rate().fit_with(Auto::new().device(Device::Wgpu)).is_err());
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

/// Its posterior is Gamma(16, 6).
fn rate() -> Model<'static> {
    let counts = Data::from([3, 1, 4, 1, 5]);
    Model::new(move |m| {
        let rate = m.sample("rate", Gamma::new(2.0, 1.0));
        m.observe("counts", Poisson::new(rate), &counts);
    })
}

#[test]
fn the_default_fit_is_the_same_in_the_composed_form() {
    let [on_cpu, fit] = [Device::Cpu, Device::Composed]
        .map(|device| rate().fit_with(Auto::new().device(device)).unwrap());
    assert_eq!(fit.verdict(), Verdict::Reliable, "{fit}");
    assert_eq!(fit.method(), format!("{}, on composed", on_cpu.method()));
    assert_moments(&fit, "rate", (16.0 / 6.0, 4.0 / 6.0), 0.05);
    assert!((fit.elbo() - on_cpu.elbo()).abs() < 1e-6, "{fit}");
}

#[test]
fn ranks_and_streams_give_the_closed_form_in_the_composed_form() {
    let fits = on_ranks(2, |team| {
        let own = [3.0, 1.0, 4.0, 1.0, 5.0][team.part_of(5)].to_vec();
        let model = Model::streamed(Trickle(&own, 2), |m, counts: &Vec<f64>| {
            let rate = m.sample("rate", Gamma::new(2.0, 1.0));
            m.rows(counts.len(), |rows| m.observe("counts", Poisson::new(rate), rows.pick(counts)));
        });
        model.among(&team).fit_with(Auto::new().device(Device::Composed)).unwrap()
    });
    assert_eq!(fits[0].draws(), fits[1].draws());
    assert!(fits[0].method().ends_with("on composed") && fits[0].verdict() == Verdict::Reliable);
    assert_moments(&fits[0], "rate", (16.0 / 6.0, 4.0 / 6.0), 0.05);
}

#[test]
fn a_hierarchical_model_is_recentred_in_the_composed_form() {
    let (y, sds) = ([28.0, 8.0, -3.0, 7.0], [15.0, 10.0, 16.0, 11.0]);
    let model = Model::new(|m| {
        let (mu, tau) =
            (m.sample("mu", Normal::new(0.0, 5.0)), m.sample("tau", HalfNormal::new(5.0)));
        m.observe("y", Normal::new(m.sample_n("theta", 4, Normal::new(mu, tau)), sds), y);
    });
    let target = model.log_joint().unwrap();
    let [on_cpu, found] = [Device::Cpu, Device::Composed]
        .map(|device| Auto::new().device(device).approximate(&target).unwrap());
    assert!(
        found.fit.method().starts_with("recentred") && found.fit.verdict() == Verdict::Reliable
    );
    let tau = on_cpu.fit.summary("tau").unwrap();
    assert_moments(&found.fit, "tau", (tau.mean, tau.sd), 0.1);
    let value = |of: &vi_core::Approximation| of.density().values(&[0.3; 6]).unwrap();
    assert_all_close(&value(&found), &value(&on_cpu), 1e-4, "the recentred density");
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
    fn adapters_are_listed_and_chosen() {
        let all = Adapter::all().unwrap();
        assert_eq!(Adapter::find("1").unwrap(), all[0]);
        assert_eq!(Adapter::find(&all[0].name.to_uppercase()).unwrap(), all[0]);
        for wanted in ["0", "99", "abacus"] {
            assert!(Adapter::find(wanted).unwrap_err().to_string().contains(&all[0].name));
        }
        for adapter in &all {
            assert_eq!(adapter.is_software(), adapter.to_string().contains("software"));
            assert!(adapter.is_software() || !adapter.name.contains("llvmpipe"));
        }
        let used = Device::Wgpu.scope(Adapter::in_use).unwrap().unwrap();
        all.iter().for_each(|adapter| assert_eq!(adapter.choose().is_ok(), *adapter == used));
    }

    /// The GPU gives the CPU's values and gradients, on whole data and on small pieces of them.
    #[track_caller]
    fn assert_kernels_agree(what: &str, model: impl Fn() -> Model<'static>) {
        for numbers in [1 << 24, 1 << 12] {
            let (target, mut rng) = (model().log_joint().unwrap(), Rng::new(7));
            let points =
                Vec::from_iter(rng.normals(3 * target.dimension()).iter().map(|x| 0.5 * x));
            let exact = target.values_and_gradients(&points).unwrap();
            let on_gpu =
                || Device::with_pieces(Some(numbers), || target.on_current_device(&points));
            let found = Device::Wgpu.scope(on_gpu).unwrap().unwrap();
            assert_all_close(&found.0, &exact.0, 1e-5, &format!("values of {what}"));
            assert_all_close(&found.1, &exact.1, 2e-4, &format!("gradients of {what}"));
        }
    }

    #[test]
    fn regressions_agree_with_the_cpu_in_any_pieces() {
        const ROWS: usize = 700;
        assert_kernels_agree("regressions", || {
            let mut rng = Rng::new(5);
            // One level has many segments, and the last has no rows.
            let levels = Vec::from_iter((0..ROWS).map(|row| (row % 9).saturating_sub(5)));
            let design = Design::new(Vec::from_iter((0..ROWS).map(|_| [1.0, rng.normal()])))
                .and_then(|design| design.with_group(&levels, 5))
                .and_then(|design| design.with_slopes(&levels, 4, &rng.normals(ROWS)))
                .and_then(|design| design.with_offset(&rng.normals(ROWS)))
                .unwrap();
            let mut column = |of: fn(f64) -> f64| {
                Data::from(Vec::from_iter((0..ROWS).map(|_| of(rng.uniform()))))
            };
            let (signs, counts, weights) =
                (column(f64::round), column(|u| (9.0 * u).floor()), column(|u| u + 0.5));
            Model::new(move |m| {
                let beta = m.sample_n("beta", design.width(), Normal::new(0.0, 1.0));
                let sd = m.sample("sd", Uniform::new(1.0, 3.0));
                m.observe("a", Glm::gaussian(&design, &beta, sd).with_counts(&weights), &counts);
                m.observe("b", Glm::logit(&design, &beta), &signs);
                m.observe("c", Glm::probit(&design, &beta).with_counts(&weights), &signs);
                m.observe("d", Glm::poisson(&design, &beta), &counts);
            })
        });
    }

    #[test]
    fn mixtures_products_and_long_columns_agree_with_the_cpu_in_any_pieces() {
        assert_kernels_agree("a mixture, a product and a column", || {
            let mut rng = Rng::new(6);
            let points = Data::new(rng.normals(600), &[300, 2]).unwrap();
            let cell = |at: usize| if at.is_multiple_of(11) { f64::NAN } else { (at % 7) as f64 };
            let cells = Data::new(Vec::from_iter((0..40 * 150).map(cell)), &[40, 150]).unwrap();
            let column = Data::from(rng.normals(9000));
            Model::new(move |m| {
                let weights = m.sample("weights", Dirichlet::new([2.0, 3.0, 0.5]));
                let means = m.sample_n("means", [3, 2], Normal::new(0.0, 1.0));
                let sds = m.sample_n("sds", [3, 2], Gamma::new(2.0, 2.0));
                m.observe("points", DiagonalMixture::new(weights, means, sds), &points);
                let left = m.sample_n("left", [40, 3], Gamma::new(2.0, 2.0));
                let right = m.sample_n("right", [150, 3], Gamma::new(2.0, 2.0));
                m.observe_present("cells", PoissonProduct::new(left, right), &cells);
                m.observe("column", Normal::new(m.sample("mu", Flat::real()), 2.0), &column);
            })
        });
    }

    #[test]
    fn the_default_fit_is_checked_on_a_gpu() {
        // The density is near -3e7, where f32 counts in twos; its parts are known far better.
        let model = Model::new(|m| {
            let mu = m.sample("mu", Flat::real());
            m.observe("y", Normal::new(mu, 1.0), [2.0, 3.0]);
            m.factor("level", m.constant(-3e7 - 0.75));
        });
        let fit = model.fit_with(Auto::new().device(Device::Wgpu)).unwrap();
        assert!(fit.method().ends_with("importance sampling, on wgpu"), "{fit}");
        assert!(fit.notes()[0].contains("in f32") && fit.verdict() == Verdict::Reliable, "{fit}");
        assert_moments(&fit, "mu", (2.5, 0.5_f64.sqrt()), 0.05);
        let evidence = -3e7 - 1.0 - 0.5 * (4.0 * std::f64::consts::PI).ln();
        assert!((fit.log_evidence().unwrap().value - evidence).abs() < 0.05, "{fit}");
    }

    #[test]
    fn a_fit_that_f32_cannot_weigh_is_finished_on_the_cpu() {
        // In f32 the two data are one number, and `mu` moves in steps of 8 sds.
        let model = Model::new(|m| {
            let mu = m.sample("mu", Flat::real());
            m.observe("y", Normal::new(mu, 1.0), [1e8 + 2.0, 1e8 + 3.0]);
        });
        let model = model.with_start("mu", 1e8);
        let fit = model.fit_with(Auto::new().device(Device::Wgpu)).unwrap();
        assert!(fit.method().ends_with("finished in f64 on cpu"), "{fit}");
        assert!(
            fit.notes()[0].contains("too coarse") && fit.verdict() == Verdict::Reliable,
            "{fit}"
        );
        assert_moments(&fit, "mu", (1e8 + 2.5, 0.5_f64.sqrt()), 0.05);
    }

    #[test]
    fn a_lack_of_memory_gives_a_batch_size_that_fits() {
        const ROWS: usize = 2000;
        let y = Data::from(vec![0.5; ROWS]);
        let model = Model::new(|m| {
            let mu = m.sample("mu", Normal::new(0.0, 1.0));
            m.rows(ROWS, |rows| {
                // Above 300 rows it asks for a buffer of 4 TB.
                let side =
                    if Device::current() == Device::Wgpu && rows.len() > 300 { 1 << 20 } else { 1 };
                let vast = Tensor::<2>::empty([side, side], (&mu.device(), mu.dtype()));
                let zero =
                    vast.narrow(0, 0, 1).narrow(1, 0, 1).lower_elem(0.0).float().cast(mu.dtype())
                        * 0.0;
                m.observe("y", Normal::new(mu.clone() + zero, 1.0), rows.select(&y));
            });
        });
        let error = model.fit_with(on(Device::Wgpu).batch_size(1000)).unwrap_err();
        assert!(matches!(error, Error::DeviceMemory { batch_size: Some(250), .. }), "{error}");
        assert!(error.to_string().contains("`batch_size` to 250"));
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
