//! Time and peak memory of the closed-form mixed model with 100,000 groups.

use std::process::ExitCode;

use vi_cavi::{LinearMixed, RegressionData, Rng};

const GROUPS: usize = 100_000;
const ROWS: usize = 5 * GROUPS;
const SITES: usize = 50;

fn main() -> ExitCode {
    vi_examples::run(|| {
        let mut rng = Rng::new(0);
        let (x, people, sites) = (rng.normals(ROWS), rng.normals(GROUPS), rng.normals(SITES));
        let site: Vec<usize> = (0..ROWS).map(|_| (rng.uniform() * SITES as f64) as usize).collect();
        let y = (0..ROWS).map(|row| {
            1.0 + 0.5 * x[row] + 2.0 * people[row % GROUPS] + sites[site[row]] + rng.normal()
        });
        let data = RegressionData::new("y", y)
            .column("x", x)
            .group("person", (0..ROWS).map(|row| row % GROUPS))
            .group("site", site);
        println!("{}", LinearMixed::new().fit(&data)?);
        if let Some(bytes) = vi_examples::peak_memory() {
            println!("Peak resident memory: {:.0} MB", bytes / 1e6);
        }
        Ok(())
    })
}
