//! A density of three positive numbers, tabulated where its mass lies.

use vi_core::Rng;

const SIDE: usize = 64;
const CELLS: usize = SIDE.pow(3);
/// Each pass narrows the box to the cells whose log density is within `DEPTH` of the highest.
const PASSES: usize = 4;
const DEPTH: f64 = 15.0;

pub struct Grid {
    corner: [f64; 3],
    step: [f64; 3],
    cumulative: Vec<f64>,
}

impl Grid {
    /// The mass must lie below `upper` on each axis.
    pub fn over(upper: f64, log_density: impl Fn([f64; 3]) -> f64) -> Self {
        let mut grid =
            Self { corner: [0.0; 3], step: [upper / SIDE as f64; 3], cumulative: vec![] };
        for _ in 1..PASSES {
            let logs = grid.tabulate(&log_density);
            let kept = || (0..CELLS).filter(|&cell| logs[cell] > -DEPTH);
            // A cell to spare on either side, since the peak may be narrower than a cell.
            let bounds = [0, 1, 2].map(|axis| {
                let centres = || kept().map(|cell| grid.point(cell, [0.5; 3])[axis]);
                let margin = 1.5 * grid.step[axis];
                let lowest = (centres().fold(f64::INFINITY, f64::min) - margin).max(0.0);
                (lowest, centres().fold(0.0, f64::max) + margin)
            });
            grid.corner = bounds.map(|(lowest, _)| lowest);
            grid.step = bounds.map(|(lowest, highest)| (highest - lowest) / SIDE as f64);
        }
        let running = grid.tabulate(&log_density).into_iter().scan(0.0, |sum, log| {
            *sum += log.exp();
            Some(*sum)
        });
        Self { cumulative: running.collect(), ..grid }
    }

    /// The log density at each cell's centre, less the highest.
    fn tabulate(&self, log_density: impl Fn([f64; 3]) -> f64) -> Vec<f64> {
        let logs = Vec::from_iter((0..CELLS).map(|cell| log_density(self.point(cell, [0.5; 3]))));
        let highest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        logs.into_iter().map(|log| log - highest).collect()
    }

    fn point(&self, cell: usize, within: [f64; 3]) -> [f64; 3] {
        let index = [cell / (SIDE * SIDE), cell / SIDE % SIDE, cell % SIDE];
        [0, 1, 2].map(|at| self.corner[at] + self.step[at] * (index[at] as f64 + within[at]))
    }

    pub fn draw(&self, rng: &mut Rng) -> [f64; 3] {
        let mass = rng.uniform() * self.cumulative[CELLS - 1];
        let cell = self.cumulative.partition_point(|&below| below < mass);
        self.point(cell, [(); 3].map(|()| rng.uniform()))
    }
}
