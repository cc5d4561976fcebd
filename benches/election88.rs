//! Value and gradient of the election88 model: the tuned path against composed Burn operations.
//! Needs `ELBO_DATA`.

use std::error::Error;
use std::hint::black_box;
use std::process::ExitCode;
use std::time::Instant;

use vi_core::burn::tensor::Int;
use vi_core::burn::tensor::activation::{log_sigmoid, sigmoid};
use vi_core::prelude::*;
use vi_core::{LogJoint, Rng};
use vi_examples::Table;
use vi_examples::election88::{self, GROUPS};

const DRAWS: usize = 32;
const ROUNDS: usize = 31;
const TARGET: f64 = 6.0;
const COLUMNS: usize = 5;
const PRIOR_SD: f64 = 100.0;

struct Polls {
    y: Vec<f64>,
    /// `[COLUMNS, rows]`.
    columns: Tensor<2>,
    /// Each row's level, and the number of levels.
    groups: Vec<(Vec<usize>, usize)>,
}

impl Polls {
    fn new(table: &Table) -> Result<Self, Box<dyn Error>> {
        let y = table.numbers("y")?;
        let mut columns = vec![vec![1.0; y.len()]];
        columns.extend(election88::columns(table)?.map(|(_, values)| values));
        let groups = GROUPS
            .iter()
            .map(|name| table.levels(name).map(|(codes, levels)| (codes, levels.len())));
        Ok(Self {
            y,
            columns: Data::from(columns).to_tensor()?,
            groups: groups.collect::<Result<_, _>>()?,
        })
    }

    /// The library's distributions, and the fused likelihood.
    fn fused(&self) -> Result<Model<'_>, Box<dyn Error>> {
        let mut design = Design::new(&self.columns.clone().transpose())?;
        for (codes, count) in &self.groups {
            design = design.with_group(codes, *count)?;
        }
        let y = Data::from(&self.y);
        Ok(Model::new(move |m| {
            let mut terms = vec![m.sample_n("beta", COLUMNS, Normal::new(0.0, PRIOR_SD))];
            let sds = m.sample_n("sd", GROUPS.len(), Uniform::new(0.0, PRIOR_SD));
            for (position, (name, (_, count))) in GROUPS.iter().zip(&self.groups).enumerate() {
                terms.push(m.sample_n(
                    name,
                    *count,
                    Normal::new(0.0, sds.clone().narrow(1, position, 1)),
                ));
            }
            m.observe("y", Glm::logit(&design, Tensor::cat(terms, 1)), &y);
        }))
    }
}

/// The same density with nothing but Burn, its constants prepared once.
struct Composed {
    columns: Tensor<2>,
    signs: Tensor<2>,
    groups: Vec<(Tensor<1, Int>, usize)>,
}

impl Composed {
    fn new(polls: &Polls) -> Result<Self, Box<dyn Error>> {
        let indices = |codes: &[usize]| Data::from(codes).to_tensor::<1>().map(|codes| codes.int());
        let groups =
            polls.groups.iter().map(|(codes, count)| indices(codes).map(|codes| (codes, *count)));
        Ok(Self {
            columns: polls.columns.clone(),
            signs: Data::from(&polls.y).to_tensor::<2>()? * 2.0 - 1.0,
            groups: groups.collect::<Result<_, _>>()?,
        })
    }

    fn values_and_gradients(&self, points: &Tensor<2>) -> (Vec<f64>, Vec<f64>) {
        let normal = |x: Tensor<2>, sd: Tensor<2>| {
            let count = x.dims()[1] as f64;
            (x / sd.clone()).square().sum_dim(1) * -0.5
                - (sd * std::f64::consts::TAU.sqrt()).log() * count
        };
        let points = points.clone().autodiff().require_grad();
        let beta = points.clone().narrow(1, 0, COLUMNS);
        let free_sds = points.clone().narrow(1, COLUMNS, GROUPS.len());
        let sds = sigmoid(free_sds.clone()) * PRIOR_SD;
        let mut total = (log_sigmoid(free_sds.clone()) + log_sigmoid(-free_sds)).sum_dim(1);
        total =
            total + normal(beta.clone(), self.signs.clone().narrow(1, 0, 1).full_like(PRIOR_SD));
        let mut logits = beta.matmul(self.columns.clone());
        let mut offset = COLUMNS + GROUPS.len();
        for (position, (codes, count)) in self.groups.iter().enumerate() {
            let effects = points.clone().narrow(1, offset, *count);
            total = total + normal(effects.clone(), sds.clone().narrow(1, position, 1));
            logits = logits + effects.select(1, codes.clone());
            offset += count;
        }
        total = total + log_sigmoid(logits * self.signs.clone()).sum_dim(1);
        let gradients = points.grad(&total.backward()).expect("the density depends on the points");
        (Data::from(&total).to_vec(), Data::from(&gradients).to_vec())
    }
}

/// The median milliseconds of each contender, timed in turn so that they share any disturbance.
fn race<const N: usize>(contenders: [&(dyn Fn() + Sync); N]) -> [f64; N] {
    let mut times = [[0.0; ROUNDS]; N];
    for round in 0..ROUNDS {
        for (contender, times) in contenders.iter().zip(&mut times) {
            let clock = Instant::now();
            contender();
            times[round] = clock.elapsed().as_secs_f64() * 1e3;
        }
    }
    times.map(|mut times| *times.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1)
}

fn main() -> ExitCode {
    vi_examples::run(|| {
        let table = Table::shared("election88-train.csv")?;
        let polls = Polls::new(&table)?;
        let (composed, fused) = (Composed::new(&polls)?, polls.fused()?.log_joint()?);
        let glmm = election88::model().model(&election88::data(&table)?)?.log_joint()?;
        let points: Vec<f64> =
            Rng::new(0).normals(DRAWS * fused.dimension()).iter().map(|x| 0.1 * x).collect();
        let tensor = Data::new(points.clone(), &[DRAWS, fused.dimension()])?.to_tensor()?;

        let (expected, actual) =
            (composed.values_and_gradients(&tensor), fused.values_and_gradients(&points)?);
        let pairs = expected.0.iter().zip(&actual.0).chain(expected.1.iter().zip(&actual.1));
        if let Some((a, b)) =
            pairs.into_iter().find(|(a, b)| !((*a - *b).abs() / (1.0 + a.abs())).lt(&1e-9))
        {
            return Err(format!("the two paths disagree: {a} against {b}").into());
        }

        println!(
            "election88, {} rows, {DRAWS} draws: value and gradient, median of {ROUNDS}",
            polls.y.len()
        );
        let evaluate = |target: &LogJoint| drop(black_box(target.values_and_gradients(&points)));
        for threads in [1, rayon::current_num_threads()] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
            let [baseline, tuned @ ..] = pool.install(|| {
                race([
                    &|| drop(black_box(composed.values_and_gradients(&tensor))),
                    &|| evaluate(&fused),
                    &|| evaluate(&glmm),
                ])
            });
            println!(
                "\n{threads} thread(s)\n  {:<34}{baseline:>7.2} ms",
                "composed Burn operations"
            );
            for (name, time) in
                ["Glm in a closure", "Glmm, with its transport"].into_iter().zip(tuned)
            {
                let ratio = baseline / time;
                let mark = if ratio >= TARGET { "" } else { "  (below the target)" };
                println!("  {name:<34}{time:>7.2} ms {ratio:>6.1}x{mark}");
            }
        }
        Ok(())
    })
}
