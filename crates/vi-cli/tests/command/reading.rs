use std::fs::File;

use crate::harness::*;

const FIT: &str = "regress distance~age+Sex+(1|Subject) --method cavi";

#[test]
fn a_spreadsheets_export_gives_the_clean_files_result() {
    let desk = Desk::new();
    let clean = desk.json(&format!("{FIT} orthodont.csv"));
    let european =
        desk.read("orthodont.csv").replace(',', ";").replace('.', ",").replace('\n', "\r\n");
    let titled = format!("\u{feff}Growth study;;;\r\n;;;\r\n{european};;;\r\n");
    desk.write("export.csv", Vec::from_iter(titled.encode_utf16().flat_map(u16::to_le_bytes)));
    assert_eq!(desk.json(&format!("{FIT} export.csv"))["parameters"], clean["parameters"]);

    let mut piped = desk.command(&format!("{FIT} - --json"));
    let (out, _) =
        expect(0, piped.stdin(File::open(desk.path("export.csv")).unwrap()).output().unwrap());
    assert_eq!(serde_json::from_str::<serde_json::Value>(&out).unwrap()["elbo"], clean["elbo"]);
}

#[test]
fn rows_with_missing_values_are_dropped_and_counted() {
    let desk = Desk::new();
    desk.write(
        "gaps.csv",
        desk.read("orthodont.csv") + "NA,8,M01,Male\n20,,M01,Male\n-9,9,M01,Male\n",
    );
    for line in [format!("{FIT} gaps.csv"), "mixture gaps.csv -k 2 --columns distance,age".into()] {
        let (out, warnings) = desk.run(&format!("{line} --missing -9 --json"));
        assert!(out.contains("\"rows_used\":108") && warnings.contains("3 "), "{warnings}");
    }
}

#[test]
fn names_from_the_data_stay_text() {
    let desk = Desk::new();
    let hostile =
        desk.read("orthodont.csv").replace("M01", "<script>x</script>").replace("age", "=1+1");
    desk.write("names.csv", hostile.replace("Male", "M\u{1b}[2J"));
    let table =
        desk.run("regress distance~.-Subject+(1|Subject) names.csv --method cavi --out fit --all");
    assert!(!table.0.contains('\u{1b}') && table.0.contains("=1+1"));
    let draws = desk.read("fit/draws.csv");
    let header = draws.lines().next().unwrap();
    assert!(
        header.split(',').all(|name| !name.trim_start_matches('"').starts_with('=')),
        "{header}"
    );
    let page = desk.run("report fit -o -").0;
    assert!(!page.contains("<script") && page.contains("&lt;script&gt;"));
}

/// A desk with the small files of this crate and of `vi-data`.
fn desk_with_files() -> Desk {
    let desk = Desk::new();
    for folder in ["fixtures/files", "../vi-data/fixtures"] {
        for file in std::fs::read_dir(in_crate(folder)).unwrap().map(Result::unwrap) {
            std::fs::copy(file.path(), desk.path(file.file_name().to_str().unwrap())).unwrap();
        }
    }
    desk
}

#[test]
fn the_negative_level_is_the_baseline() {
    let fit = desk_with_files().json("regress hiv~x signs.csv --family bernoulli");
    assert_near(figure(&fit, "x", "mean"), 2.05, 0.15);
}

#[test]
fn sparse_counts_are_recognised() {
    let desk = desk_with_files();
    for (command, size) in [
        ("topics", "30 documents"),
        ("topics --batch-size 10 --stream-above 0", "30 documents"),
        ("factor", "30 rows and 40 columns"),
    ] {
        let fit = |file| {
            desk.json(&format!(
                "{command} {file} -k 2 --max-iterations 50 --holdout {file} --out fit"
            ))
        };
        let expected = fit("corpus.mtx");
        let predicted = desk.predict("fit corpus.mtx");
        assert!(expected["data"].as_str().unwrap().starts_with(size), "{}", expected["data"]);
        assert_eq!(predicted.1.len(), 30);
        for file in ["corpus-long.csv", "corpus-uci.txt"] {
            assert_eq!(desk.predict(&format!("fit {file} --stream-above 0")), predicted);
            let found = fit(file);
            for field in ["parameters", "heldout_log_predictive", "warnings"] {
                assert_eq!(found[field], expected[field], "{command} {file}");
            }
        }
    }
    let dense = desk.json("factor corpus-long.csv -k 1 --format counts --max-iterations 5");
    assert_eq!(dense["rows_used"], 433);
}

#[test]
fn predict_prints_a_line_for_every_row() {
    let desk = Desk::new();
    desk.run("regress waiting~duration geyser.csv --method cavi --out line");
    desk.run("mixture geyser.csv -k 2 --columns duration --out clusters");
    desk.write("wide.csv", "duration,id\n2,a\n,\n4,b\n6,Total\n,\n");
    desk.write("narrow.csv", "duration\n2\n\n4\n");
    desk.run("factor geyser.csv -k 1 --columns waiting --max-iterations 20 --out factors");
    desk.write("empty.csv", "waiting,id\n,\n");
    assert_eq!(desk.run("predict factors empty.csv").0, "waiting\nNA\n");
    for fit in ["line", "clusters", "line --stream-above 0"] {
        let gaps = |file| {
            Vec::from_iter(
                desk.predict(&format!("{fit} {file}")).1.iter().map(|row| row[0].is_nan()),
            )
        };
        assert_eq!(gaps("wide.csv"), [false, true, false, true, true]);
        assert_eq!(gaps("narrow.csv"), [false, true, false]);
    }
}

#[test]
fn a_total_does_not_turn_the_slope() {
    let desk = Desk::new();
    desk.write(
        "sum.csv",
        "id,y,x\na,5.1,3\nb,4.2,9\nc,6.3,1\nd,4.4,7\ne,5.5,4\nf,4.0,8\n,29.5,32\n",
    );
    let fit = desk.json("regress y~x sum.csv --method cavi --prior-coef flat");
    assert_near(figure(&fit, "x", "mean"), -19.7 / 74.0, 1e-6);
    assert!(fit["warnings"][0].as_str().unwrap().contains("line 8"));
}

#[test]
fn an_ambiguous_date_needs_its_order() {
    let desk = Desk::new();
    desk.write("dates.csv", "y,date\n1.1,1/9/2020\n2.1,1/10/2020\n3.1,1/11/2020\n2.2,1/10/2020\n");
    desk.refuses("regress y~date dates.csv", &["line 2", "--date-order"]);
    let fit =
        desk.json("regress y~date dates.csv --date-order mdy --method cavi --prior-coef flat");
    assert_near(figure(&fit, "date", "mean"), 1.0, 1e-3);
}

#[test]
fn workbooks_and_parquet_give_the_csvs_result() {
    let desk = desk_with_files();
    for method in ["--method cavi", "--batch-size 2 --stream-above 0 --max-iterations 20"] {
        let fit = |file| {
            desk.json(&format!("mixture {file} -k 1 --columns n,day {method} --holdout {file}"))
        };
        let expected = fit("trial.csv");
        for file in ["trial.xlsx", "trial.parquet"] {
            for field in ["parameters", "heldout_log_predictive", "rows_used"] {
                assert_eq!(fit(file)[field], expected[field], "{file}");
            }
        }
    }
    assert_eq!(desk.json("mixture sheets.xlsx -k 1 --columns y --sheet Results")["rows_used"], 3);
    desk.refuses("mixture sheets.xlsx -k 1 --sheet Other", &["no sheet `Other`", "`Results`"]);
}
