//! Each kernel's share of the machine's peak, and its gain from a second core.

use rayon::ThreadPoolBuilder;

use super::peak::Peak;
use super::session::Session;
use super::table::figure;
use super::timing::{Trial, alternate};
use super::workloads::{self, Builder};
use crate::Failure;

const KERNELS: [(&str, Builder, [usize; 3]); 9] = [
    ("glm", workloads::glm, [10_000, 5, 50]),
    ("wide_glm", workloads::glm, [10_000, 250, 50]),
    ("poisson_product", workloads::poisson_product, [2000, 560, 10]),
    ("diagonal_mixture", workloads::diagonal_mixture, [1000, 64, 30]),
    ("normal", workloads::normal, [10_000, 1, 1]),
    ("bernoulli_logit", workloads::bernoulli_logit, [10_000, 1, 1]),
    ("poisson_log", workloads::poisson_log, [10_000, 1, 1]),
    ("cavi_mixture", workloads::cavi_mixture, [10_000, 576, 30]),
    ("lda", workloads::lda, [2000, 10_000, 100]),
];
const HEADER: &[&str] = &[
    "kernel",
    "size",
    "ms, one core",
    "ms, two cores",
    "gain",
    "GFLOP/s",
    "GB/s",
    "bound by",
    "share of peak, one core",
    "share of peak, two cores",
];

pub fn section(session: &mut Session) -> Result<(), Failure> {
    let chosen = Vec::from_iter(KERNELS.into_iter().filter(|kernel| session.wants(kernel.0)));
    if chosen.is_empty() {
        return Ok(());
    }
    let mut table = session.table("The kernels", HEADER);
    let pool = |threads| ThreadPoolBuilder::new().num_threads(threads).build();
    let pools = [pool(1)?, pool(2)?];
    let peaks = pools.each_ref().map(|pool| pool.install(Peak::measure));
    for (name, peak) in ["peak of one core", "peak of two cores"].into_iter().zip(&peaks) {
        let mut cells = vec![String::new(); HEADER.len()];
        cells[0] = name.into();
        [cells[5], cells[6]] =
            [peak.operations_per_second, peak.bytes_per_second].map(|rate| figure(rate / 1e9));
        table.row(&cells)?;
    }
    for (name, build, size) in chosen {
        let work = build(size)?;
        let time = |at: usize| Ok(Trial::Done(pools[at].install(&work.time)?, ()));
        let runs = alternate([&mut |_| time(0), &mut |_| time(1)])?;
        let (operations, bytes) =
            (work.operations as f64, (work.numbers * size_of::<f64>()) as f64);
        let floors = peaks
            .each_ref()
            .map(|peak| (operations / peak.operations_per_second, bytes / peak.bytes_per_second));
        let share = |at: usize| {
            format!("{:.0}%", 100.0 * floors[at].0.max(floors[at].1) / runs[at].seconds())
        };
        let extents = size.iter().filter(|&&extent| extent > 1).map(usize::to_string);
        table.row(&[
            name.into(),
            Vec::from_iter(extents).join(" x "),
            runs[0].time_in(1e-3),
            runs[1].time_in(1e-3),
            runs[0].over(&runs[1]).to_string(),
            figure(operations / runs[1].seconds() / 1e9),
            figure(bytes / runs[1].seconds() / 1e9),
            if floors[1].0 > floors[1].1 { "arithmetic" } else { "memory" }.into(),
            share(0),
            share(1),
        ])?;
    }
    Ok(())
}
