use crate::testing::*;
use crate::{ReadOptions, Source, Table};

#[test]
fn files_are_opened_and_unzipped_by_content() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("plain.csv");
    std::fs::write(&path, [gzip(b"x\n1\n"), gzip(b"2\n")].concat()).unwrap();
    assert_eq!(Table::open(&path).unwrap().numbers("x").unwrap(), [1.0, 2.0]);
    assert_refused(Source::open(folder.path()), &["is a folder"]);
    assert_refused(Source::open(folder.path().join("absent.csv")), &["cannot read", "absent.csv"]);
}

#[test]
fn zeros_after_gzip_are_padding() {
    let padded = [gzip(b"x\n1\n"), vec![0; 9], gzip(b"2\n"), vec![0; 20_000]].concat();
    assert_eq!(read_in_every_way(&padded, &ReadOptions::default(), "x").0, "1 2");
    assert_refused(Source::new("a.gz", [&padded[..], b"more"].concat()), &["damaged"]);
}

#[test]
fn a_cut_gzip_file_is_refused() {
    let packed = gzip(b"x\n1\n2\n3\n");
    assert_refused(Source::new("a.gz", packed[..packed.len() - 4].to_vec()), &["incomplete gzip"]);
}

#[test]
fn a_guessed_encoding_is_announced_and_a_given_one_obeyed() {
    let bytes = b"\xb3\xf3d\xbc,y\n1,2\n";
    assert_says(&table(bytes).warnings()[0], &["Windows-1252", "--encoding"]);
    let given = |label| Table::read(&source(bytes), &ReadOptions::default().encoding(label));
    assert_eq!(given("latin2").unwrap().names()[0], "łódź");
    assert_refused(given("utf-8"), &["line 1", "not valid UTF-8"]);
    assert_refused(given("klingon"), &["--encoding", "klingon"]);
}

#[test]
fn damaged_utf8_is_not_taken_for_windows_1252() {
    assert_refused(read(b"a,b\n\xc3\xa9,1\n\xc3\xbc,2\n\xc3,3\n"), &["line 4", "UTF-8"]);
}

#[test]
fn accents_are_composed() {
    let table = table("cafe\u{301},g\n1,e\u{301}\n2,é\n");
    assert_eq!(table.names()[0], "café");
    assert_eq!(table.labels("g").unwrap(), [Some("é".to_owned()), Some("é".to_owned())]);
}

#[test]
fn other_formats_are_named() {
    assert_refused(read(b"\xd0\xcf\x11\xe0rest"), &[".xls", "save it as"]);
    assert_refused(read("%%MatrixMarket matrix\n1 1 1\n1 1 1\n"), &["Matrix Market", "`topics`"]);
    assert_refused(read([1, 2, 3, 4].repeat(20)), &["is not text"]);
    assert_refused(read("\u{feff} \n"), &["is empty"]);
}
