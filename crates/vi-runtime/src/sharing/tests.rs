use std::ops::{ControlFlow, Range};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::{InputError, Matrix, Rng};

/// Each row is its own position.
struct Positions(Range<usize>, usize);

impl BatchSource for Positions {
    type Batch = Vec<usize>;

    fn rows(&self) -> usize {
        self.0.len()
    }

    fn read(&self, runs: &[Range<usize>]) -> Result<Vec<usize>, InputError> {
        assert!(runs.windows(2).all(|pair| pair[0].end <= pair[1].start));
        Ok(runs.iter().cloned().flatten().map(|row| self.0.start + row).collect())
    }

    fn rows_at_once(&self) -> usize {
        self.1
    }
}

/// The rows and the scale of each step.
fn steps(share: &Share<Vec<usize>>, size: usize, first: usize) -> Vec<(Vec<usize>, f64)> {
    let mut steps = Vec::new();
    let flow = share.minibatches(share.epoch(size), &Rng::new(1), first, |batch| {
        steps.push((batch.rows.iter().map(|&row| batch.window[row]).collect(), batch.scale));
        Ok::<_, InputError>(ControlFlow::<()>::Continue(()))
    });
    assert!(flow.unwrap().is_continue());
    steps
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn an_epoch_visits_each_row_once_and_can_begin_at_any_step(
        sizes in prop::collection::vec(prop_oneof![0..3usize, 0..900usize], 1..4),
        at_once in 1..400usize,
        size in 1..300usize,
    ) {
        let by_rank = on_threads(sizes.len(), |team| {
            let first: usize = sizes[..team.rank()].iter().sum();
            let source = Positions(first..first + sizes[team.rank()], at_once);
            let share = Share::among(&source, &team).unwrap();
            let all = steps(&share, size, 0);
            assert_eq!(steps(&share, size, all.len() / 2), all[all.len() / 2..]);
            let weight: f64 = all.iter().map(|(rows, scale)| rows.len() as f64 * scale).sum();
            assert!((weight / all.len() as f64 - source.rows() as f64).abs() < 1e-9);
            all
        });
        prop_assert!(by_rank.iter().all(|steps| steps.len() == by_rank[0].len()));
        let mut visited = Vec::from_iter(by_rank.into_iter().flatten().flat_map(|step| step.0));
        visited.sort_unstable();
        prop_assert!(visited.into_iter().eq(0..sizes.iter().sum()));
    }
}

#[test]
fn rows_in_memory_come_shuffled_in_even_batches() {
    for (rows, size) in [(10, 3), (101, 100), (7, 1), (1000, 64)] {
        let all = steps(&Share::new(&Vec::from_iter(0..rows)), size, 0);
        assert!(all.iter().all(|(batch, _)| (rows / all.len()..=size).contains(&batch.len())));
        let visited = Vec::from_iter(all.into_iter().flat_map(|step| step.0));
        assert!(!visited.is_sorted() && visited.len() == rows);
    }
}

#[test]
fn batches_of_a_sorted_source_are_as_mixed_as_random_ones() {
    let (rows, size) = (400_000, 200);
    let all = steps(&Share::new(&Positions(0..rows, 10_000)), size, 0);
    let mean = |batch: &[usize]| batch.iter().sum::<usize>() as f64 / (batch.len() * rows) as f64;
    let (centre, sd) = vi_math::mean_and_sd(&Vec::from_iter(all.iter().map(|step| mean(&step.0))));
    // The sd of the mean of that many uniform draws.
    let random = (12.0 * size as f64).sqrt().recip();
    assert!((centre - 0.5).abs() < 1e-3 && (sd / random - 1.0).abs() < 0.06, "{sd} {random}");
}

#[test]
fn moments_and_selections_do_not_depend_on_the_shares() {
    let all = Matrix::from_rows((0..50).map(|i| [1e9 + f64::from(i % 7), 3.0])).unwrap();
    let edges = [0, 0, 31, 31, 50];
    on_threads(4, |team| {
        let own = all.read(&[edges[team.rank()]..edges[team.rank() + 1]; 1]).unwrap();
        let streamed = Mapped(&own, Ok);
        let share = Share::among(&streamed, &team).unwrap();
        let (moments, expected) = (share.moments().unwrap(), all.moments());
        assert!((moments[0].1 - expected[0].1).abs() < 1e-12 && moments[1] == (3.0, 0.0));
        assert_eq!(share.select(&[40, 2, 31]), all.select([40, 2, 31]));
    });
}

#[test]
fn a_source_that_gives_other_rows_is_refused() {
    let all = Matrix::column("x", [1.0, 2.0, 3.0]).unwrap();
    let short = Mapped(&all, |batch: Matrix| batch.read(&[0..batch.rows() / 2; 1]));
    assert!(Share::new(&short).moments().unwrap_err().to_string().contains("1 rows for 0..3"));
}

#[test]
fn one_ranks_error_reaches_all_and_the_team_goes_on() {
    let results = on_threads(3, |team| {
        let work = || match team.rank() {
            1 => Err(InputError::empty("größe", "rows")),
            _ => (0..5).try_for_each(|_| team.sum(&mut [0.0; 9])),
        };
        let error = team.agree(work()).unwrap_err().to_string();
        (error, team.gather("x".repeat(5 * team.rank())).unwrap())
    });
    assert_eq!(results[1].0, "`größe` has no rows; give at least one");
    assert_eq!(results[2].0, format!("rank 1: {}", results[1].0));
    assert!(results[0] == results[2] && results[1].1 == ["", "xxxxx", "xxxxxxxxxx"]);
}

#[test]
fn nobody_waits_for_a_rank_that_has_left_or_is_out_of_step() {
    let left = on_threads(3, |team| (team.rank() < 2).then(|| team.sum(&mut [1.0]).unwrap_err()));
    assert!(left[0].as_ref().unwrap().to_string().starts_with("rank 2: it ended"));
    // The mean of these lengths is rank 1's.
    for error in on_threads(3, |team| team.sum(&mut vec![0.0; team.rank()]).unwrap_err()) {
        assert!(error.to_string().contains("out of step"));
    }
}

#[test]
fn all_ranks_stop_at_the_same_step() {
    let stopped = on_threads(3, |team| {
        (0..9).find(|&step| team.any(false).is_ok() && team.stops(team.rank() == 2 && step == 4))
    });
    assert_eq!(stopped, [Some(5); 3]);
}
