//! No row is lost or added in silence, whether a file is read whole or in pieces.

use crate::ReadOptions;
use crate::testing::*;

fn read_x(text: &str) -> (String, Vec<String>) {
    read_in_every_way(text, &ReadOptions::default(), "x")
}

fn every_x(text: &str) -> String {
    read_in_every_way(text, &ReadOptions::default().keep_every_row(true), "x").0
}

/// Sixty rows whose `y` add up to 210 and whose `x` to 120.
fn body() -> String {
    let row = |i: usize| format!("r{i},{}.5,{}\n", 2 + i % 3, 1 + i % 3);
    "id,y,x\n".to_owned() + &String::from_iter((0..60).map(row))
}

fn rows(labels: &str) -> usize {
    labels.split(' ').count()
}

#[test]
fn an_empty_row_is_a_row_of_missing_values() {
    assert_eq!(read_x("x,g\n10,a\n,\n\n90,b\n,\n\n").0, "10 NA 90");
    assert_eq!(every_x("x,g\n10,a\n,\n\n90,b\n,\n\n"), "10 NA 90 NA");
    assert_eq!(every_x("x\n\n10\n\n90\n\n"), "NA 10 NA 90");
    assert_eq!(every_x("x\r\r\n10\r\r\n90\r\r\n"), "10 90");
    assert_eq!(rows(&every_x(&format!("x\n{}5\n", "1234\n\n".repeat(90)))), 181);
}

#[test]
fn ditto_marks_swallow_no_rows() {
    for (notes, count) in
        [("a,1,\"\nb,2,ok\nc,3,\"\n", 3), ("a,1,\"\n", 1), ("\",1,\"\nb,2,ok\n", 2)]
    {
        let text = format!("id,x,note\n{0}{notes}{0}", "z,0,ok\n".repeat(40));
        let (labels, warnings) = read_x(&text);
        assert_eq!(rows(&labels), 80 + count, "{notes}");
        assert_says(&warnings[0], &["ditto marks"]);
    }
}

#[test]
fn other_stray_quotes_are_warned_of_and_true_ones_are_not() {
    let (labels, warnings) = read_x("x,note\n1,ok\n2,\"as above\n3,ok\n4,5\"\n5,ok\n");
    assert_eq!(labels, "1 2 5");
    assert_says(&warnings[0], &["lines 3 to 5", "stray quotes"]);
    for note in ["\"\nfirst, second\"", "\"Main St\nSpringfield, IL\"", "\",\"", "\"\n\""] {
        assert_eq!(read_x(&format!("x,note\n1,ok\n2,{note}\n3,ok\n")), ("1 2 3".into(), vec![]));
    }
}

#[test]
fn quotes_may_be_escaped_as_r_does() {
    let row = |i: usize| format!("\"{i}\" 1 \"{}\"\n", [r#"a 5\" pipe"#, r#"6\""#, r"C:\"][i % 3]);
    let text = "\"y\" \"x\"\n".to_owned() + &String::from_iter((0..60).map(row));
    let (labels, warnings) = read_x(&text);
    assert_eq!(labels, [r#"a 5" pipe 6" C:\"#; 20].join(" "));
    assert!(warnings.is_empty());
}

#[test]
fn totals_at_the_end_are_left_out() {
    for (footer, says) in [
        (",210,120\n", "left out line 62"),
        (",,\nTotal (n = 60),210,\n,,\n", "left out line 63"),
        ("Sum,210,120\nMean,3.5,2\nSD,0.8,0.8\n", "left out lines 62 to 64"),
    ] {
        let (labels, warnings) = read_x(&(body() + footer));
        assert_eq!(rows(&labels), 60, "{footer}");
        assert_says(&warnings[0], &[says]);
        assert_eq!(every_x(&(body() + footer)), labels + &" NA".repeat(footer.lines().count()));
    }
}

#[test]
fn a_total_under_a_long_file_is_found() {
    let text =
        format!("id,x,note\n{},20000,\n", format!("a,2,{}\n", "n".repeat(200)).repeat(10_000));
    assert_eq!(table(&text).rows(), 10_000);
}

#[test]
fn rows_that_may_be_totals_are_warned_of() {
    for footer in ["r60,210,120\n", "Total,9,9\n", ",3.5,2\n"] {
        let (labels, warnings) = read_x(&(body() + footer));
        assert_eq!(rows(&labels), 61);
        assert_says(&warnings[0], &["line 62", "looks like a total"]);
    }
    let nested = "g,x\na,1\na,2\na Total,3\nb,4\nb,5\nb Total,9\nGrand Total,12\n";
    assert_says(&read_x(nested).1.concat(), &["left out lines 7 to 8", "line 4 of"]);
    assert_says(&read_x("g,x\nTotal,7\na,1\nb,2\nc,4\n").1[0], &["line 2", "a total"]);
}

#[test]
fn ordinary_last_rows_raise_no_alarm() {
    let doubling = String::from_iter((0..20).map(|i| format!("{i},{}\n", 1 << i)));
    for text in [
        body() + ",4.5,3\n",
        body() + "All,4.5,3\n",
        "x,y\n1,5\n2,1\n3,7\n6,2\n".into(),
        "test,x\nHDL,1\nLDL,2\nTotal,5\nHDL,2\nLDL,2\nTotal,7\n".into(),
        format!("x,y\n{doubling}"),
    ] {
        let (labels, warnings) = read_x(&text);
        assert_eq!((rows(&labels), warnings), (text.lines().count() - 1, vec![]), "{text}");
    }
}
