//! Full covariances, factors in closed form, collapsed topics, and the choice of K.

use serde_json::json;
use vi_stats::Rng;

use crate::harness::*;

/// Thirty viewers of two tastes, each of whom has seen all but one of the four films of theirs.
fn ratings(seen: bool) -> String {
    let films =
        [["Alien", "Brazil", "\"Crouching, Hidden\"", "=Dune"], ["Emma", "Fame", "Gigi", "Heidi"]];
    let cells = (0..30).flat_map(|user| (0..4).map(move |film| (user, film)));
    let line = |(user, film): (usize, usize)| format!("u{user},{},4.5\n", films[user % 2][film]);
    "user,movie,rating\n".to_owned()
        + &String::from_iter(cells.filter(|(user, film)| (user / 2 % 4 != *film) == seen).map(line))
}

#[test]
fn ratings_keep_their_names_and_give_recommendations() {
    let desk = Desk::new();
    desk.write("seen.csv", ratings(true) + "u0,Brazil,1\n");
    desk.write("unseen.csv", ratings(false));
    for flags in ["", " --batch-size 10", " --batch-size 10 --stream-above 0", " --stream-above 0"]
    {
        let fit = desk.json(&format!("factor seen.csv -k 2 --holdout unseen.csv --out fit{flags}"));
        let warnings = fit["warnings"].to_string();
        assert!(
            warnings.contains("repeats 1 cell") && warnings.contains("a fraction in 90 cells"),
            "{warnings}"
        );
        assert_eq!(fit["mean_field_intervals"], json!(["theta", "beta"]));
        let own =
            usize::from(figure(&fit, "theta[u1,2]", "mean") > figure(&fit, "theta[u1,1]", "mean"))
                + 1;
        assert!(
            figure(&fit, &format!("beta[Gigi,{own}]"), "mean")
                > 10.0 * figure(&fit, &format!("beta[Alien,{own}]"), "mean")
        );
        // A Poisson near 3.4 gives 4.5 a log probability of about -1.9.
        assert_near(fit["heldout_log_predictive"].as_f64().unwrap(), -2.0, 0.3);

        let top = desk.run("predict fit seen.csv --top 1").0;
        let expected = "row,top1\nu0,Alien\nu1,Emma\nu2,Brazil\nu3,Fame\nu4,\"Crouching, Hidden\"\nu5,Gigi\nu6,'=Dune\n";
        assert!(top.starts_with(expected) && top.lines().count() == 31, "{top}");
        assert_eq!(desk.run("predict fit seen.csv --top 1 --stream-above 0").0, top);
    }
    assert!(
        desk.run("predict fit seen.csv --top 99").0.lines().nth(1).unwrap().ends_with(",NA,NA,NA")
    );
    assert!(desk.run("predict fit seen.csv --weights").0.starts_with("row,factor1,factor2\nu0,"));
    desk.run("report fit -o report.html");
    assert!(desk.read("report.html").contains("too narrow: they ignore"));
    desk.refuses("predict fit seen.csv --top 1 --weights", &["give one"]);
    desk.run("mixture geyser.csv -k 2 --out clusters");
    desk.refuses("predict clusters geyser.csv --top 1", &["factorisation"]);
}

#[test]
fn a_table_s_rows_keep_their_names_and_may_be_empty() {
    let desk = Desk::new();
    for corner in ["site", ""] {
        desk.write(
            "plants.csv",
            format!("{corner},oak,ash,elm,fir\nhill,9,0,3,0\nbog,0,0,0,0\nvale,2,0,8,NA\n"),
        );
        let fit = desk.json("factor plants.csv -k 2 --out fit");
        assert!(figure(&fit, "theta[bog,1]", "mean") < figure(&fit, "theta[hill,1]", "q97.5"));
        assert!(figure(&fit, "beta[ash,1]", "q97.5") < figure(&fit, "beta[oak,1]", "q97.5"));
        assert!(desk.run("predict fit plants.csv --top 1").0.ends_with("vale,fir\n"));
    }
}

#[test]
fn a_range_of_k_shows_every_score_and_keeps_the_planted_one() {
    let (desk, mut rng) = (Desk::new(), Rng::new(0));
    desk.write_clusters("points.csv", 1);
    desk.write_clusters("more-points.csv", 2);
    for name in ["counts.csv", "more-counts.csv"] {
        let mut row = |row: usize| {
            let mut counts = [0; 12];
            (0..40).for_each(|_| counts[row % 2 * 6 + (6.0 * rng.uniform()) as usize] += 1);
            counts.map(|count: u8| count.to_string()).join(",") + "\n"
        };
        desk.write(
            name,
            "a,b,c,d,e,f,g,h,i,j,k,l\n".to_owned() + &String::from_iter((0..60).map(&mut row)),
        );
    }
    for (command, file) in [
        ("mixture", "points"),
        ("mixture --model full", "points"),
        ("factor", "counts"),
        ("topics", "counts"),
    ] {
        for holdout in [String::new(), format!(" --holdout more-{file}.csv")] {
            let line = format!("{command} {file}.csv -k 1..4{holdout}");
            let (fit, single) =
                (desk.json(&format!("{line} --out fit")), desk.json(&line.replace("1..4", "2")));
            assert_eq!(
                (&fit["k"], &fit["parameters"]),
                (&json!(2), &single["parameters"]),
                "{line}"
            );
            assert_eq!(
                (&fit["k_scores"][1]["elbo"], &fit["k_scores"][3]["k"]),
                (&fit["elbo"], &json!(4))
            );
            assert_eq!(fit["k_scores"][1]["heldout_log_predictive"], fit["heldout_log_predictive"]);
        }
        assert!(desk.run("report fit -o -").0.contains("K = 4: ELBO"));
    }
    let (table, warnings) = desk.run("mixture points.csv -k 1..2");
    assert!(table.contains("K = 1: ELBO") && warnings.contains("largest that was tried"));
    desk.refuses("mixture points.csv -k 4..2", &["smaller first"]);
    desk.refuses("topics counts.csv -k 2..", &["2..8"]);
    desk.refuses("factor counts.csv -k 2..13", &["`-k` is 13"]);
    desk.refuses("factor counts.csv -k 2 --method cavi --paper-priors", &["`--method advi`"]);
    desk.refuses("topics counts.csv -k 2 --method collapsed --batch-size 5", &["svi"]);
}

#[test]
fn a_wild_row_is_named_and_moves_no_cluster() {
    let desk = Desk::new();
    desk.write_clusters("clean.csv", 1);
    desk.write("wild.csv", desk.read("clean.csv").replacen('\n', "\n99999,3\n", 1));
    for flags in ["diagonal", "normal", "full", "diagonal --batch-size 100 --stream-above 0"] {
        let [clean, wild] = ["clean", "wild"]
            .map(|file| desk.json(&format!("mixture {file}.csv -k 2 --model {flags}")));
        assert_means_agree(&wild, &clean, 0.05);
        assert!(clean["warnings"] == json!([]) && clean["mean_field_intervals"].is_null());
        let said = format!("{} {}", wild["warnings"], wild["reasons"]);
        assert!(
            said.contains("1 row") && said.contains("far from") && !said.contains("misses"),
            "{said}"
        );
    }
}

#[test]
fn a_long_table_with_unusual_names_is_told_how_to_be_read() {
    let desk = Desk::new();
    let lines = |line: fn(usize) -> String| String::from_iter((0..60).map(line));
    let cells = lines(|at| format!("{},f{},u{},{at}\n", 1.5 + (at % 4) as f64, at % 6, at / 6));
    desk.write("odd.csv", format!("liking,what,who,when\n{cells}"));
    desk.refuses("factor odd.csv -k 2", &["`row`, `column` and `count`", "`--format long`"]);
    desk.write("named.csv", format!("stars,film,user,when\n{cells}"));
    assert_eq!(desk.json("factor named.csv -k 2")["rows_used"], 10);
}
