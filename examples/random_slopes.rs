//! The tutorial's model: each child's jaw grows at a rate of its own.

use std::collections::BTreeSet;

use elbo::prelude::*;
use elbo::report::Report;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let table = Table::open(concat!(env!("CARGO_MANIFEST_DIR"), "/data/orthodont.csv"))?;
    let distance = table.numbers("distance")?;
    let years: Vec<f64> = table.numbers("age")?.iter().map(|age| age - 11.0).collect();
    let subjects = table.labels("Subject")?;
    let children = Vec::from_iter(BTreeSet::from_iter(&subjects));
    let child: Vec<usize> = subjects.iter().map(|s| children.partition_point(|c| *c < s)).collect();

    let model = Model::new(|m| {
        let size = m.sample("size", Normal::new(25.0, 10.0));
        let growth = m.sample("growth", Normal::new(0.0, 2.0));
        let sd_size = m.sample("sd(size)", HalfNormal::new(5.0));
        let sd_growth = m.sample("sd(growth)", HalfNormal::new(1.0));
        let sigma = m.sample("sigma", HalfNormal::new(5.0));
        let sizes = m.sample_n("sizes", children.len(), Normal::new(size, sd_size));
        let growths = m.sample_n("growths", children.len(), Normal::new(growth, sd_growth));
        let mean = sizes.at(&child) + growths.at(&child) * m.constant(&years);
        m.observe("distance", Normal::new(mean, sigma), &distance);
    });
    let fit = model.fit()?;
    println!("{fit}");

    let page = std::env::temp_dir().join("random_slopes.html");
    std::fs::write(&page, Report::new(&fit).title("Jaw growth").html())?;
    println!("The report is {}.", page.display());
    Ok(())
}
