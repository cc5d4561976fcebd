//! A paged table is the one that the whole text gives.

use std::io::Write;

use proptest::prelude::*;
use vi_design::Family;
use vi_runtime::Team;

use crate::testing::{assert_refused, seeded, source};
use crate::{Design, Formula, ReadOptions, Source, Stream, Table};

/// All that can be asked of a table.
fn described(table: &Table) -> String {
    let columns = table.names().iter().map(|name| (table.numbers(name), table.labels(name)));
    let places = Vec::from_iter((0..table.rows()).map(|row| table.place(row)));
    let about = (table.names(), table.warnings(), table.has_header(), table.row_names(false));
    let design = Design::new(&Formula::parse("y ~ .").unwrap(), table, Family::Gaussian);
    format!("{about:?} {places:?} {:?} {design:?}", Vec::from_iter(columns))
}

/// Whether the text could be paged.
fn is_paged_alike(text: &str, page: usize, options: &ReadOptions) -> bool {
    let stream = Stream::in_pieces(text.as_bytes(), page, &Team::default()).unwrap();
    let Some(paged) = Table::paged(stream, options) else { return false };
    assert_eq!(described(&paged), described(&Table::read(&source(text), options).unwrap()));
    true
}

fn rows(range: std::ops::Range<usize>) -> String {
    range.map(|row| format!("{},{},g{}\n", row % 7, row * 37 % 101, row % 3)).collect()
}

#[test]
fn regular_files_are_paged() {
    let plain = format!("y,x,g\n{}", rows(0..1500));
    for text in [
        plain.clone(),
        format!("\u{feff}A title\n\n{plain},,\n\n").replace('\n', "\r\n"),
        plain.replace('\n', "\r"),
        plain.replace("y,x,g", ",x,y"),
        format!("{plain}# a remark\n\n,,\n1,NA,\"two\nlines\"\n{}", rows(0..50)),
        // What comes late decides the whole column.
        format!("{plain}2,\"1,5\",g1\n3,1e5,g2\n4,many,g1"),
        format!("{plain}4495,74955,g1\n"),
    ] {
        for page in [16, 500] {
            assert!(is_paged_alike(&text, page, &ReadOptions::default()), "{}", &text[..20]);
        }
    }
}

#[test]
fn plain_numbers_give_what_their_texts_do() {
    for late in ["7.50", "1e5", "12345678901234567890", "NA", "-0", "inf", "$5", "yes"] {
        let table = crate::testing::table(format!("y,x,g\n{}1,{late},g1\n", rows(0..40)));
        let [lean, spelt] = [false, true].map(|keeps| table.columns_of(&[(1, keeps)]).unwrap());
        let about = |column: &crate::table::Column| {
            format!(
                "{:?}",
                (column.numbers(""), column.labels(), column.is_factor(), column.missing())
            )
        };
        assert_eq!(about(&lean[0]), about(&spelt[0]));
    }
}

#[test]
fn a_large_file_keeps_its_hash_and_a_change_is_noticed_or_harmless() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    let row = |row: usize| format!("{},{}\n", row % 5, "a".repeat(1000));
    write!(file, "y,note\n{}", (0..9000).map(row).collect::<String>()).unwrap();
    let (in_place, hash) = Table::in_place(file.path(), &ReadOptions::default()).unwrap();
    assert_eq!(hash, xxhash_rust::xxh3::xxh3_64(Source::open(file.path()).unwrap().bytes()));
    let copied = Table::open(file.path()).unwrap();
    assert_eq!(in_place.numbers("y").unwrap().iter().sum::<f64>(), 18_000.0);
    std::fs::write(file.path(), "y,note\n").unwrap();
    assert_refused(in_place.numbers("y"), &["changed while it was being read"]);
    assert_eq!(copied.numbers("y").unwrap().iter().sum::<f64>(), 18_000.0);
}

const ODD_LINES: &[&str] = &[
    "\n",
    ",,\n",
    "# a remark\n",
    "#1,2,g1\n",
    "```\n",
    "1,2,\"a\nb\"\n",
    "1,2,\"\n",
    "1,2,\"a\\\"b\"\n",
    "1,\"2,5\",g1\n",
    "1,2.500,g1\n",
    "1,2\n",
    "1,2,g1,4\n",
    "Total,9,\n",
    "9000,90000,\n",
    "\u{feff}1,2,g1\r\n",
    "1,13/01/2020,g1\n",
    "1,2,\"a\n3,4,b\"\n",
    "NA,2,g1\r",
];

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn odd_lines_are_paged_alike_or_not_at_all(
        odd in prop::collection::vec((prop::sample::select(ODD_LINES), 0..6_usize), 1..4),
        page in 8..200_usize,
        keeps_every_row: bool,
    ) {
        let below: String = odd.iter().map(|(line, plain)| line.to_string() + &rows(0..*plain)).collect();
        let options = ReadOptions::default().keep_every_row(keeps_every_row);
        is_paged_alike(&format!("y,x,g\n{}{below}", rows(0..900)), page, &options);
    }
}
