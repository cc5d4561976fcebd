//! Planted factors in a million rows and 50 million cells.

use vi_cavi::Rng;
use vi_stats::simd::dot;

use super::planted::{Themes, matrix_market};
use super::{HEADER, Run, factors, written};
use crate::Failure;
use crate::speed::session::Session;

const ROWS: usize = 1_000_000;
const COLUMNS: usize = 50_000;
const RANK: usize = 20;
/// A few of a row's counts share a cell.
const ROW_TOTAL: f64 = 50.3;

pub fn section(session: &mut Session) -> Result<(), Failure> {
    if !session.wants("planted") {
        return Ok(());
    }
    let mut rng = Rng::new(0);
    let themes = Themes::new(RANK, COLUMNS, &mut rng);
    let rows = (0..ROWS).map(|_| themes.row(ROW_TOTAL, &mut rng)).collect::<Result<Vec<_>, _>>()?;
    let cells: usize = rows.iter().map(Vec::len).sum();
    let file = written(session, "million.mtx", &matrix_market(&rows, COLUMNS)?)?;
    drop(rows);
    let run = Run::elbo(&format!("factor -k {RANK}"), &file, 2)?;
    std::fs::remove_file(file)?;

    let posterior = factors::posterior(&run)?;
    let found = Vec::from_iter(
        (0..RANK).map(|k| Vec::from_iter(posterior.means()[k..].iter().step_by(RANK).copied())),
    );
    let cosine = |a: &[f64], b: &[f64]| dot(a, b) / (dot(a, a) * dot(b, b)).sqrt();
    let nearest =
        |planted: &Vec<f64>| found.iter().map(|own| cosine(own, planted)).fold(0.0, f64::max);
    let worst = themes.shares.iter().map(nearest).fold(1.0, f64::min);
    let (seconds, gigabytes) = (run.usage.wall_seconds, run.usage.peak_bytes / 1e9);
    let mut table = session.table("A million rows, on two threads", HEADER);
    run.show(&mut table, [&format!("{cells} cells"), "elbo", &format!("least cosine {worst:.4}")])?;
    let found = format!("a cosine of {worst:.4} or more, in {seconds:.0} s and {gigabytes:.2} GB");
    session.target(
        "every factor comes back, in 10 minutes and 6 GB",
        found,
        worst > 0.95 && seconds < 600.0 && gigabytes < 6.0,
    );
    Ok(())
}
