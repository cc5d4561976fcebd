//! What this machine can do at best, on the current thread pool.

use std::convert::Infallible;
use std::hint::black_box;

use rayon::prelude::*;
use vi_stats::simd::{sum, vectorized};

use super::timing::seconds_per_call;

const TRIES: usize = 5;
const WINDOW: f64 = 0.05;
const ROUNDS: usize = 200_000;
/// 512 MB, which no cache holds.
const STREAMED: usize = 1 << 26;

pub struct Peak {
    pub operations_per_second: f64,
    pub bytes_per_second: f64,
}

impl Peak {
    pub fn measure() -> Self {
        let values = vec![1.0; STREAMED];
        let read = |part: &[f64]| {
            vectorized(
                #[inline(always)]
                || sum(part),
            )
        };
        let streaming = quickest(|| values.par_chunks(1 << 20).map(read).sum::<f64>());
        Self {
            // Twelve registers of AVX2, and twelve of AVX-512.
            operations_per_second: multiply_add_rate::<48>().max(multiply_add_rate::<96>()),
            bytes_per_second: size_of_val(&values[..]) as f64 / streaming,
        }
    }
}

fn quickest<T>(work: impl Fn() -> T) -> f64 {
    let time = |_| seconds_per_call(WINDOW, || Ok::<_, Infallible>(work())).unwrap_or(f64::NAN);
    (0..TRIES).map(time).fold(f64::INFINITY, f64::min)
}

/// With `CHAINS` independent sums, which hide the latency of each.
fn multiply_add_rate<const CHAINS: usize>() -> f64 {
    let chains = || {
        vectorized(
            #[inline(always)]
            || {
                let (mut sums, factor, term) = black_box(([1.0_f64; CHAINS], 0.5, 1.0));
                for _ in 0..ROUNDS {
                    for sum in &mut sums {
                        *sum = sum.mul_add(factor, term);
                    }
                }
                sums
            },
        )
    };
    let operations = 2 * CHAINS * ROUNDS * rayon::current_num_threads();
    operations as f64 / quickest(|| rayon::broadcast(|_| chains()))
}
