//! From a file and a formula to a fit, predictions for two new children, and saved files that the
//! `elbo` command can open too.

use elbo::prelude::*;

fn main() -> Result<(), Error> {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/data/orthodont.csv");
    let fit = Regression::new("distance ~ age + Sex + (1|Subject)").fit(file)?;
    println!("{fit}");

    let folder = std::env::temp_dir().join("jaw-growth");
    fit.save(&folder)?;
    fit.save_report(folder.join("report.html"))?;
    println!("The fit and its report are in {}.\n", folder.display());

    let children = Table::builder("children")
        .numbers("age", [9, 13])
        .text("Sex", ["Female", "Male"])
        .text("Subject", ["Ada", "Bo"])
        .build()?;
    Ok(Fitted::open(&folder)?.predict(&children)?.write_csv(std::io::stdout())?)
}
