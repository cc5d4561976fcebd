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
