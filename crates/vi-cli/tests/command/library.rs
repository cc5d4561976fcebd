//! The command and the crate `elbo` make the same fits, and open each other's files.

use elbo::prelude::*;

use crate::harness::*;

#[test]
fn the_library_and_the_command_agree() {
    let desk = Desk::new();
    desk.write_products("counts.csv", |_, _| true);
    desk.write_documents("news.txt");
    let growth = Regression::new(GROWTH).scale_prior(ScalePrior::HalfNormal(5.0)).seed(3);
    for (line, file, fit) in [
        (
            format!("regress {GROWTH} --prior-scale half-normal:5 --seed 3"),
            "orthodont.csv",
            growth.draws(200).fit(desk.path("orthodont.csv")),
        ),
        (
            "mixture -k 2".into(),
            "geyser.csv",
            MixtureModel::new(2).draws(200).fit(desk.path("geyser.csv")),
        ),
        (
            "factor -k 1".into(),
            "counts.csv",
            FactorModel::new(1).draws(200).fit(desk.path("counts.csv")),
        ),
        (
            "topics -k 2".into(),
            "news.txt",
            TopicModel::new(2).draws(200).fit(desk.path("news.txt")),
        ),
    ] {
        let fit = fit.unwrap();
        fit.save(desk.path("library")).unwrap();
        desk.run(&format!("{line} {file} --draws 200 --out command"));
        assert!(desk.read("library/draws.csv") == desk.read("command/draws.csv"), "{line}");

        let (opened, mut csv) = (Fitted::open(desk.path("command")).unwrap(), Vec::new());
        assert_eq!((opened.priors(), opened.checks()), (fit.priors(), fit.checks()));
        opened.predict(desk.path(file)).unwrap().write_csv(&mut csv).unwrap();
        assert!(desk.run(&format!("predict library {file}")).0.as_bytes() == csv, "{line}");
    }
}
