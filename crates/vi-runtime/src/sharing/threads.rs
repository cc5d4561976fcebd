//! Ranks that are threads, for testing without MPI.

use std::sync::{Arc, Barrier, Mutex, PoisonError};

use super::{AllReduce, Team};

struct Board {
    posted: Mutex<Vec<Vec<f64>>>,
    barrier: Barrier,
}

struct Member {
    rank: usize,
    ranks: usize,
    board: Arc<Board>,
}

impl AllReduce for Member {
    fn rank(&self) -> usize {
        self.rank
    }

    fn ranks(&self) -> usize {
        self.ranks
    }

    fn sum(&self, values: &mut [f64]) {
        let posted = || self.board.posted.lock().unwrap_or_else(PoisonError::into_inner);
        posted()[self.rank] = values.to_vec();
        self.board.barrier.wait();
        values.fill(0.0);
        for part in posted().iter() {
            values.iter_mut().zip(part).for_each(|(total, value)| *total += value);
        }
        self.board.barrier.wait();
    }
}

/// What `work` gives on each of `ranks` threads that form a team. It panics if one of them does.
pub fn on_threads<T: Send>(ranks: usize, work: impl Fn(Team) -> T + Sync) -> Vec<T> {
    let posted = Mutex::new(vec![Vec::new(); ranks]);
    let board = Arc::new(Board { posted, barrier: Barrier::new(ranks) });
    let run = |rank: usize| {
        // A rank that waits for the others must not hold a thread that they need.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("a thread");
        pool.install(|| work(Team::new(Member { rank, ranks, board: Arc::clone(&board) })))
    };
    std::thread::scope(|scope| {
        let threads = Vec::from_iter((0..ranks).map(|rank| scope.spawn(move || run(rank))));
        let results = threads.into_iter().map(|thread| thread.join());
        results
            .map(|result| result.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}
