use proptest::prelude::*;

use crate::testing::*;
use crate::{DateOrder, ReadOptions, Table};

#[test]
fn missing_values_are_nan_and_more_words_can_be_named() {
    let text = "x,y\n,1\nNA,1\nNaN,1\n-999.0,1\n?,1\n2,1\n";
    assert_refused(table(text).numbers("x"), &["line 6", "`x` is `?`", "--missing"]);
    let table = Table::read(&source(text), &ReadOptions::default().missing(["?", "-999"])).unwrap();
    let values = table.numbers("x").unwrap();
    assert!(values[..5].iter().all(|value| value.is_nan()) && values[5] == 2.0);
    assert_eq!(table.labels("x").unwrap().iter().flatten().count(), 1);
}

#[test]
fn truth_values_have_one_meaning_in_any_case() {
    let table = table("a,b,c\nTRUE,yes,1\nfalse,NO,true\nTrue,Yes,0\n");
    assert_eq!(table.numbers("a").unwrap(), [1.0, 0.0, 1.0]);
    assert_eq!(table.numbers("b").unwrap(), [1.0, 0.0, 1.0]);
    let labels: Vec<String> = table.labels("a").unwrap().into_iter().flatten().collect();
    assert_eq!(labels, ["TRUE", "FALSE", "TRUE"]);
    assert_refused(table.matrix(None), &["line 3", "`c` is `true`"]);
}

#[test]
fn faults_in_a_column_matter_only_if_it_is_used() {
    let table = table("id,x,price,big\na,1,5%,1\nb,2,6%,1e999\n");
    assert_eq!(table.matrix(Some(&["x".into()])).unwrap().names(), ["x"]);
    assert_refused(table.matrix(None), &["line 2", "`id`", "--columns"]);
    assert_refused(table.numbers("price"), &["`5%`", "percent"]);
    assert_refused(table.numbers("big"), &["line 3", "not finite"]);
    assert_refused(table.numbers("Prize"), &["did you mean `price`?"]);
    assert_refused(table.numbers("weight"), &["choose from `id`, `x`"]);
    assert_refused(table.matrix(Some(&["x".into(), "x".into()])), &["twice"]);
}

fn column(cells: &str) -> Table {
    table(format!("x;id\n{};a\n", cells.replace('|', ";a\n")))
}

#[test]
fn other_programs_marks_for_no_value_are_missing() {
    let table = column(r".|\N|#VALUE!|#DIV/0!|#NAME?|#WERT!|#N/A|NaT|#1|#ok!");
    assert_eq!(Vec::from_iter(table.labels("x").unwrap().into_iter().flatten()), ["#1", "#ok!"]);
}

#[test]
fn money_lakhs_and_dates_are_numbers() {
    for (cells, expected) in [
        ("R$ 5|R$ 1.234,50|-R$ 2", [5.0, 1234.5, -2.0]),
        ("$1,200.50|$-3|7", [1200.5, -3.0, 7.0]),
        ("5 €|6,5€|7 €", [5.0, 6.5, 7.0]),
        ("1,00,000|12,34,567.5|999", [1e5, 1_234_567.5, 999.0]),
        ("1970-01-02|2020/03/01|1969-12-31", [1.0, 18_322.0, -1.0]),
        ("1970-01-02 06:00|1970-01-02T12:00:00Z|1970-01-02 06:00:00+06:00", [1.25, 1.5, 1.0]),
        ("2 Jan 1970|February 1, 1970|03JAN1970", [1.0, 31.0, 2.0]),
        ("1/2/1970|13/1/1970|1/1/1970 6:00 PM", [31.0, 12.0, 0.75]),
        ("1/2/1970|1/13/1970|1/1/1970", [1.0, 12.0, 0.0]),
        ("01.02.1970|13.01.1970|01.01.1970", [31.0, 12.0, 0.0]),
    ] {
        let table = column(cells);
        assert!(!table.column(0).unwrap().is_factor(), "{cells}");
        assert_eq!(table.numbers("x").unwrap(), expected, "{cells}");
        assert_eq!(table.matrix(Some(&["x".into()])).unwrap().values(), expected, "{cells}");
    }
}

#[test]
fn what_is_neither_a_number_nor_a_category_is_named() {
    for (cells, says) in [
        ("1/9/2020|1/10/2020", &["line 2", "--date-order"][..]),
        ("13/1/2020|1/13/2020", &["line 3", "another order"]),
        ("1/9/20|1/10/20", &["line 2", "two digits"]),
        ("2020-02-28|2020-02-30|2020-03-01", &["line 3", "not a date"]),
        ("2020-02-28|43889|2020-03-01", &["line 2", "a date in a column that has numbers"]),
        ("$5|€6", &["line 3", "one currency"]),
        ("$1,234|$5", &["line 2", "--decimal"]),
        ("5 kg|6.5kg|700 g", &["line 2", "a unit"]),
        ("3 visits|1 visit|8 visits", &["line 2", "a unit"]),
        ("12:30|09:15|1:05:00", &["line 2", "a time"]),
    ] {
        assert!(!column(cells).column(0).unwrap().is_factor(), "{cells}");
        assert_refused(column(cells).numbers("x"), says);
    }
    let options = ReadOptions::default().date_order(DateOrder::MonthFirst);
    let given = Table::read(&source("x\n1/9/1970\n"), &options).unwrap();
    assert_eq!(given.numbers("x").unwrap(), [8.0]);
}

#[test]
fn codes_with_digits_are_still_categories() {
    for cells in [
        "1A|2A|3A",
        "CAD1|CAD2|CAD3",
        "1st|2nd|3rd",
        "1 Poor|2 Fair|3 Good",
        "1.2.10|1.3.11|2.1.12",
        "$|$$|$$$",
    ] {
        assert!(column(cells).column(0).unwrap().is_factor(), "{cells}");
    }
}

#[test]
fn long_identifiers_stay_distinct() {
    let labels = table("id\n12345678901234567890\n12345678901234567891\n").labels("id").unwrap();
    assert_ne!(labels[0], labels[1]);
}

#[test]
fn npy_arrays_are_read_in_either_order() {
    let rows = [1.0_f64, 2.0, 3.0, 4.0, 5.0, -6.0];
    for bytes in [
        npy("<f8", false, "(2, 3)", rows.map(f64::to_le_bytes).as_flattened()),
        npy(">f4", false, "(2, 3)", rows.map(|x| (x as f32).to_be_bytes()).as_flattened()),
        npy("<i2", true, "(2, 3)", [1_i16, 4, 2, 5, 3, -6].map(i16::to_le_bytes).as_flattened()),
    ] {
        let table = table(gzip(&bytes));
        assert_eq!(table.names(), ["V1", "V2", "V3"]);
        assert_eq!(table.matrix(None).unwrap().values(), rows);
        assert_eq!(table.place(1), "row 2 of data");
    }
    assert_eq!(table(npy("|b1", false, "(2,)", &[1, 0])).numbers("V1").unwrap(), [1.0, 0.0]);
}

#[test]
fn unusable_npy_arrays_are_refused() {
    assert_refused(read(npy("|u1", false, "(2, 2)", &[1, 2, 3])), &["3 bytes", "need 4"]);
    assert_refused(read(npy("|u1", false, "(1, 1, 1)", &[1])), &["3 dimensions"]);
    assert_refused(read(npy("<c8", false, "(1,)", &[0; 8])), &["dtype", "astype"]);
    assert_refused(read(npy("|O", false, "(1,)", &[0; 8])), &["astype"]);
    assert_refused(read(npy("<f8", false, "(4294967296, 4294967296)", &[])), &["damaged"]);
}

#[test]
fn the_vectors_of_stan_data_are_columns() {
    let table = table(
        r#"{"N": 2, "y": [1, null], "X": [[1, 2], [3, 4]], "g": ["a", "b"], "mu": [0, 0, 0]}"#,
    );
    assert_eq!(table.names(), ["y", "X.1", "X.2", "g"]);
    assert_eq!(table.numbers("X.2").unwrap(), [2.0, 4.0]);
    assert!(table.numbers("y").unwrap()[1].is_nan());
    assert_says(&table.warnings()[0], &["`mu`"]);
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn no_damage_to_an_npy_file_causes_a_panic(at: prop::sample::Index, byte: u8) {
        let mut bytes = npy("<i2", false, "(2, 3)", &[7; 12]);
        *at.get_mut(&mut bytes) = byte;
        let _ = read(bytes).and_then(|table| table.matrix(None));
    }
}
