use proptest::prelude::*;

use crate::testing::*;
use crate::{Header, ReadOptions, Table, limits};

fn with(text: &str, options: ReadOptions) -> Table {
    Table::read(&source(text), &options).unwrap()
}

#[test]
fn exports_of_common_programs_read_alike() {
    for text in [
        "x,y\n1.5,2\n3,4",
        "\"\",\"x\",\"y\"\n\"1\",1.5,2\n\"2\",3,4\n",
        "\"x\" \"y\"\n\"1\" 1.5 2\n\"2\" 3 4\n",
        "\"\";\"x\";\"y\"\n\"1\";1,5;2\n\"2\";3;4\n",
        "Unnamed: 0,x,y\n0,1.5,2\n1,3,4\n",
        "# x y\n1.5e+00 2.0e+00\n3.0e+00 4.0e+00\n",
        "sep=|\nx|y\n1.5|2\n3|4\n",
        "x,y,,\n1.5,2,,\n3,4,,\n,,,\n",
        "# model = a\n# seed = 1\nx,y\n# Adaptation terminated\n# 0.9, 1.1, 2\n1.5,2\n3,4\n# \n#  Time: 1 s\n",
        "   x    y\n 1.5    2\n   3    4\n",
    ] {
        let table = table(text);
        assert_eq!(table.names(), ["x", "y"], "{text}");
        assert_eq!(table.matrix(None).unwrap().values(), [1.5, 2.0, 3.0, 4.0], "{text}");
        assert!(table.warnings().is_empty(), "{text}");
    }
}

#[test]
fn what_is_skipped_or_guessed_is_announced() {
    for (text, warning) in [
        ("Cats, 2020\n\nx,y\n1,2\n3,4\n", "skipped the text above line 3"),
        ("```csv\nx,y\n1,2\n3,4\n```\n", "skipped the text above line 2"),
        ("x,y\n1,a\n3,b\n4,Total\n", "left out line 4"),
        ("x\n1,0\n3,00\n", "one column with decimal commas"),
    ] {
        let table = table(text);
        assert_eq!(table.numbers("x").unwrap(), [1.0, 3.0], "{text}");
        assert_says(&table.warnings()[0], &[warning]);
    }
}

#[test]
fn a_file_without_a_header_keeps_its_first_row() {
    let bare = table("a,1\nb,2\nc,3\n");
    assert!(!bare.has_header());
    assert_eq!(bare.numbers("V2").unwrap(), [1.0, 2.0, 3.0]);
    assert_says(&bare.warnings()[0], &["--header 1"]);

    let years = with("2019,2020\n1,2\n", ReadOptions::default().header(Header::Line(1)));
    assert_eq!(years.names(), ["2019", "2020"]);
    assert_eq!(with("a,b\nc,d\n", ReadOptions::default().header(Header::None)).rows(), 2);
}

#[test]
fn an_ambiguous_mark_needs_evidence_or_the_flag() {
    let text = "x;y\n1,234;2\n5,678;3\n";
    assert_refused(table(text).numbers("x"), &["line 2", "`1,234`", "--decimal"]);
    assert_refused(table(text).matrix(None), &["--decimal"]);
    assert_eq!(with(text, ReadOptions::default().decimal(',')).numbers("x").unwrap()[0], 1.234);
    assert_eq!(with(text, ReadOptions::default().decimal('.')).numbers("x").unwrap()[0], 1234.0);
    assert_eq!(table("x;y\n1,234;2,5\n").numbers("x").unwrap(), [1.234]);
    assert_eq!(table("x;y\n1.234;2\n1.234.567;3\n").numbers("x").unwrap(), [1234.0, 1234567.0]);
}

#[test]
fn a_comma_before_a_unit_is_no_delimiter() {
    for (name, other) in [("weight, kg", "81,2"), ("size (net, dry)", "81,2"), ("a, b", "1,05\n8")]
    {
        let table = table(format!("{name}\n70,5\n{other}\n65,9\n"));
        assert_eq!(table.names(), [name]);
        assert_eq!(table.numbers(name).unwrap()[0], 70.5);
        assert_says(&table.warnings()[0], &["--delimiter ,"]);
    }
    for header in ["x, y", "x, g", "year, month", "weight,kg", "height, weight"] {
        assert_eq!(table(format!("{header}\n70,5\n81,2\n")).names().len(), 2, "{header}");
    }
    assert_eq!(table("weight, kg\n70, 5\n81, 2\n").names().len(), 2);
}

#[test]
fn places_count_the_lines_of_the_file() {
    let table = table("note,x\r\n\"two\r\nlines, \"\"quoted\"\"\",1\r\n\r\nb,2\r\n");
    assert_eq!(table.labels("note").unwrap()[0].as_deref(), Some("two\r\nlines, \"quoted\""));
    assert_eq!(table.place(1), "line 5 of data");
}

#[test]
fn malformed_files_are_refused_with_the_line() {
    assert_refused(read("x,y\n1,2\n3\n5,6\n"), &["line 3", "1 cell", "2 columns"]);
    assert_refused(read("x,y\n1,2\n3,4\n5,6,7\n8,9\n"), &["line 4", "3 cells"]);
    assert_refused(read("x,y\n1,2\n3,4\n5,\"6\n7,8\n"), &["line 4", "never closed"]);
    assert_refused(read("x,y\n"), &["no rows"]);
    assert_refused(table("x,x\n1,2\n").numbers("x"), &["several columns named `x`"]);
}

#[test]
fn bad_options_are_refused() {
    let read = |options| Table::read(&source("x\n1\n"), &options);
    assert_refused(read(ReadOptions::default().delimiter('é')), &["--delimiter"]);
    assert_refused(read(ReadOptions::default().decimal(';')), &["--decimal"]);
    assert_refused(read(ReadOptions::default().header(Header::Line(0))), &["--header"]);
    assert_refused(read(ReadOptions::default().header(Header::Line(9))), &["line 9", "--header"]);
}

#[test]
fn limits_are_enforced() {
    let wide = "1,".repeat(limits::COLUMNS + 1) + "1\n";
    assert_refused(read(wide.repeat(2)), &["line 1", "limit of 200000"]);
    let long = format!("x\n{}\n", "a".repeat(limits::LINE_BYTES + 1));
    assert_refused(read(long), &["line 2", "16 MiB"]);
}

const TOKENS: &[&str] = &[
    ",", ",", ";", "\t", " ", "|", "\n", "\n", "\r", "\"", "#", "1", "234", ".", "-", "x", "é",
    "\\\"", "$", "/", ":", "2020", "NA", "TRUE", "Total", "sep=", "\u{feff}", "\u{a0}",
];

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn no_text_causes_a_panic(text in jumble(TOKENS), header in 0..4_usize) {
        let header = [Header::Auto, Header::Auto, Header::None, Header::Line(2)][header];
        if let Ok(table) = Table::read(&source(text), &ReadOptions::default().header(header)) {
            prop_assert!(table.rows() > 0);
            let _ = (table.matrix(None), table.labels(&table.names()[0]));
        }
    }

    #[test]
    fn no_bytes_cause_a_panic(bytes: Vec<u8>) {
        let _ = crate::Source::new("data", bytes).and_then(|file| read(file.bytes())?.matrix(None));
    }
}
