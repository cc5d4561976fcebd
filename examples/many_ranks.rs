//! A model of your own on many processes. Each reads only its share of the rows:
//!
//!     cargo build --release --features mpi --example many_ranks
//!     mpirun -n 4 target/release/examples/many_ranks

use std::process::ExitCode;

use elbo::BatchSource;
use elbo::data::{ReadOptions, Stream};
use elbo::prelude::*;

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/data/orthodont.csv");

fn main() -> ExitCode {
    vi_examples::run(|| {
        let team = Team::launched()?;
        let tables = Stream::open(FILE, &team)?.tables(&ReadOptions::default())?;
        let cache = tables.cache_matrix(Some(&["age".into(), "distance".into()]))?;
        // A share that is too large for this goes to `Model::streamed` instead.
        let own = cache.read(std::slice::from_ref(&(0..cache.rows())))?;
        let column =
            |at: usize| Data::from(Vec::from_iter((0..own.rows()).map(|row| own.row(row)[at])));
        let (age, distance) = (column(0), column(1));

        let model = Model::new(|m| {
            let level = m.sample("level", Normal::new(0.0, 50.0));
            let slope = m.sample("slope", Normal::new(0.0, 5.0));
            let scale = m.sample("scale", HalfNormal::new(10.0));
            m.rows(own.rows(), |rows| {
                let line = level + slope * m.constant(rows.select(&age));
                m.observe("distance", StudentT::new(4.0, line, scale), rows.select(&distance));
            });
        });
        let fit = model.among(&team).fit()?;
        if team.rank() == 0 {
            println!("{fit}");
        }
        Ok(())
    })
}
