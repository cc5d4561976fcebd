//! `scripts/table_fixtures.py` writes the files.

use std::io::{Cursor, Write};

use proptest::prelude::*;
use zip::write::SimpleFileOptions;

use super::{Format, to_text};
use crate::testing::*;
use crate::{ReadOptions, Table};

const TRIALS: [&str; 3] = ["trial.xlsx", "trial.parquet", "trial-polars.parquet"];

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn each_format_reads_as_the_csv_of_the_same_data() {
    let (csv, plain) = (table(fixture("trial.csv")), ReadOptions::default());
    // These are meant for another file of the same command.
    let foreign = plain.clone().delimiter(';').decimal(',').encoding("utf-16le");
    for (name, options) in TRIALS.iter().flat_map(|name| [(name, &plain), (name, &foreign)]) {
        let found = Table::read(&source(gzip(&fixture(name))), options).unwrap();
        assert_eq!(found.names(), csv.names(), "{name}");
        for column in csv.names() {
            let expected = read_in_every_way(fixture("trial.csv"), &plain, column);
            assert_eq!(read_in_every_way(fixture(name), options, column), expected, "{name}");
            let numbers = |table: &Table| format!("{:?}", table.numbers(column).ok());
            assert_eq!(numbers(&found), numbers(&csv), "{name}");
        }
    }
}

#[test]
fn parquets_types_keep_their_values() {
    let types = table(fixture("types.parquet"));
    let values = types.matrix(Some(types.names())).unwrap();
    assert_eq!(values.row(0), [0.1, -12.345, u64::MAX as f64, 0.5, 10.0]);
    assert!(values.row(1).iter().all(|value| value.is_nan()));
    assert_eq!(types.place(1), "row 2 of data");
    assert_says(&types.warnings()[0], &["left out `tags`"]);
    assert_eq!(
        table(fixture("counted-index.parquet")).matrix(None).unwrap().values(),
        [5.0, 1.0, 7.0, 2.0]
    );
    assert_eq!(table("PAR1\tPAR2\n1\t2\n").names(), ["PAR1", "PAR2"]);
}

#[test]
fn a_sheet_is_chosen_and_read_as_its_export_would_be() {
    let book = fixture("sheets.xlsx");
    for sheet in ["Results", "results", "2"] {
        let options = ReadOptions::default().sheet(sheet);
        assert_eq!(read_in_every_way(&book, &options, "site").0, "north north south east west");
        let (values, warnings) = read_in_every_way(&book, &options, "y");
        assert_eq!(values, "1.5 NA 2 4 NA");
        assert_says(
            &warnings.concat(),
            &["1 formula", "above line 3", "left out line 9", "`Results`"],
        );
    }
    assert_refused(read(&book), &["`Notes`", "no rows"]);
    let third = Table::read(&source(&book), &ReadOptions::default().sheet("3"));
    assert_refused(third, &["no sheet `3`", "`Notes`, `Results`"]);
}

#[test]
fn the_limit_holds_for_what_is_unpacked() {
    for (name, limit) in
        [("trial.xlsx", 8000), ("trial.parquet", 100), ("counted-index.parquet", 8)]
    {
        let bytes = fixture(name);
        let (format, file) = (Format::of(&bytes).unwrap(), Box::new(Cursor::new(bytes)));
        let converted =
            to_text(format, name, file, &ReadOptions::default(), limit, &mut Vec::new());
        assert_refused(converted.map(drop), &[name, "expands beyond"]);
    }
}

#[test]
fn an_archive_that_is_no_workbook_is_named() {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("data.csv", SimpleFileOptions::default()).unwrap();
    archive.write_all(b"x\n1\n").unwrap();
    assert_refused(read(archive.finish().unwrap().into_inner()), &["zip archive", "unpack"]);
}

#[test]
fn a_cut_file_is_refused() {
    for bytes in TRIALS.map(fixture) {
        assert_refused(
            read(&bytes[..bytes.len() - 30]),
            &["damaged or incomplete", "copy it again"],
        );
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn damage_gives_an_error_or_every_row(name in 0..3_usize, at: prop::sample::Index, byte: u8) {
        let mut bytes = fixture(TRIALS[name]);
        *at.get_mut(&mut bytes[8..]) = byte;
        if let Ok(table) = read(bytes) {
            prop_assert_eq!(table.rows(), 4);
        }
    }
}
