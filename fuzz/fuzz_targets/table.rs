//! Any bytes as a table. Their length picks the options, so that a seed is an ordinary file.

#![no_main]

use vi_data::{Header, ReadOptions, Source, Table};

fn options(choice: usize) -> ReadOptions {
    let options = ReadOptions::default();
    match choice % 8 {
        0 => options.delimiter(',').decimal(','),
        1 => options.delimiter(' ').decimal('.'),
        2 => options.delimiter(';').header(Header::None),
        3 => options.header(Header::None),
        4 => options.header(Header::Line(1)).decimal(','),
        5 => options.header(Header::Line(3)),
        6 => options.encoding("shift_jis").missing(["-9", "."]),
        _ => options.encoding("utf-16le"),
    }
}

fn check(table: &Table) {
    assert!(table.rows() > 0 && !table.names().is_empty());
    table.place(table.rows() - 1);
    let matrix = table.matrix(None);
    for (column, name) in table.names().iter().enumerate().take(8) {
        assert!(table.labels(name).map_or(true, |labels| labels.len() == table.rows()));
        if let Ok(matrix) = &matrix {
            let numbers = table.numbers(name).expect("a column of a matrix has numbers");
            for (row, number) in numbers.iter().enumerate() {
                assert!(!number.is_infinite());
                assert_eq!(number.to_bits(), matrix.row(row)[column].to_bits());
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(source) = Source::new("fuzz", bytes.to_vec()) else { return };
    for options in [ReadOptions::default(), options(bytes.len())] {
        match Table::read(&source, &options) {
            Ok(table) => check(&table),
            Err(error) => assert!(!error.to_string().contains(char::is_control)),
        }
    }
});
