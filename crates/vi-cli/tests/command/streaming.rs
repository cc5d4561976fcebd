//! Files that stay on the disk.

use crate::harness::*;

#[test]
fn a_streamed_fit_of_a_sorted_file_agrees_with_the_full_batch_one() {
    let desk = Desk::new();
    desk.write_sorted("big.csv");
    let fits = [
        ("regress y~x+kind+(1|site) big.csv", "--method auto", "reliable"),
        ("regress y~x+kind+(1|site) big.csv", "--method advi", "unchecked"),
        ("regress y~x+kind big.csv", "--method advi", "unchecked"),
        ("mixture big.csv -k 3 --columns x,y", "--method svi", "unchecked"),
    ];
    for (fit, method, verdict) in fits {
        let streamed =
            desk.json(&format!("{fit} {method} --batch-size 500 --stream-above 0 --out fit"));
        let whole = desk.json(fit);
        assert_eq!(streamed["verdict"], verdict);
        assert_same_account(&streamed, &whole);
        assert_means_agree(&streamed, &whole, 0.3);
        desk.run("report fit -o report.html");
    }
}

#[test]
fn many_rows_are_condensed_and_checked() {
    let desk = Desk::new();
    desk.write_sorted("big.csv");
    let text = desk.read("big.csv");
    desk.write("big.csv", text.clone() + &text.split_once('\n').unwrap().1.repeat(3));
    let fit = "regress y~x+kind+(1|site) big.csv";
    let streamed = desk.json(&format!("{fit} --batch-size 500 --stream-above 0"));
    assert!(streamed["verdict"] == "reliable" && streamed["method"].to_string().contains("passes"));
    assert_means_agree(&streamed, &desk.json(fit), 0.2);
}

#[test]
fn predictions_in_pieces_are_those_of_the_whole_file() {
    let desk = Desk::new();
    desk.write_sorted("big.csv");
    desk.write_documents("few.txt");
    desk.write("many.txt", (desk.read("few.txt") + "\nunheard words\n").repeat(1000));
    for (fit, file) in [
        ("regress y~x+kind big.csv --draws 50", "big.csv"),
        ("mixture big.csv -k 3 --columns x,y", "big.csv"),
        ("topics many.txt -k 2 --min-count 2000 --batch-size 4000 --stream-above 0", "many.txt"),
    ] {
        desk.run(&format!("{fit} --out fit"));
        let whole = desk.run(&format!("predict fit {file}"));
        assert!(desk.run(&format!("predict fit {file} --stream-above 0")) == whole, "{fit}");
        assert!(whole.0.lines().count() > 6000 && whole.1.contains("warning"));
    }
}

#[test]
fn a_late_fault_has_its_line_and_a_full_disk_its_remedy() {
    let desk = Desk::new();
    desk.write_sorted("big.csv");
    let fit = "regress y~x big.csv --batch-size 100 --stream-above 0";
    let (_, message) =
        expect(1, desk.command(fit).env("TMPDIR", desk.path("absent")).output().unwrap());
    assert!(message.contains("temporary file") && message.contains("TMPDIR"), "{message}");
    desk.write("big.csv", desk.read("big.csv") + "1,n.d.,a,s1,\n");
    desk.refuses(fit, &["line 6002 of big.csv", "`n.d.`"]);
}
