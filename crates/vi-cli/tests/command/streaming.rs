//! Files that stay on the disk.

use crate::harness::*;

#[test]
fn a_streamed_fit_of_a_sorted_file_agrees_with_the_full_batch_one() {
    let desk = Desk::new();
    desk.write_sorted("big.csv");
    let fits = [
        "regress y~x+kind+(1|site) big.csv",
        "regress y~x+kind big.csv",
        "mixture big.csv -k 3 --columns x,y",
    ];
    for fit in fits {
        let streamed = desk.json(&format!("{fit} --batch-size 500 --stream-above 0 --out fit"));
        let whole = desk.json(fit);
        assert_eq!(streamed["verdict"], "unchecked");
        assert_same_account(&streamed, &whole);
        assert_means_agree(&streamed, &whole, 0.3);
        desk.run("report fit -o report.html");
    }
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
