//! What the tests of several modules share.

use std::io::Write;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use vi_runtime::internal::on_threads;

use crate::cache::add_new;
use crate::{ReadOptions, Result, Source, Stream, Table};

pub fn source(bytes: impl AsRef<[u8]>) -> Source {
    Source::new("data", bytes.as_ref().to_vec()).unwrap()
}

pub fn read(bytes: impl AsRef<[u8]>) -> Result<Table> {
    Table::read(&source(bytes), &ReadOptions::default())
}

pub fn table(bytes: impl AsRef<[u8]>) -> Table {
    read(bytes).unwrap()
}

/// The ranks, and the bytes of a piece.
pub const SPLITS: [(usize, usize); 4] = [(1, 100), (1, 333), (3, 150), (2, 1 << 20)];

/// The labels of a column, joined by spaces, and the warnings. Pieces must give what the whole does.
#[track_caller]
pub fn read_in_every_way(
    bytes: impl AsRef<[u8]>,
    options: &ReadOptions,
    column: &str,
) -> (String, Vec<String>) {
    let (bytes, whole) = (bytes.as_ref(), Table::read(&source(&bytes), options).unwrap());
    let expected = whole.labels(column).unwrap();
    for (ranks, piece) in SPLITS {
        let shares = on_threads(ranks, |team| {
            let tables = Stream::in_pieces(bytes, piece, &team).unwrap().tables(options).unwrap();
            (tables.head().warnings().to_vec(), tables.collect::<Result<Vec<_>>>().unwrap())
        });
        let (mut labels, mut warnings) = (Vec::new(), shares[0].0.clone());
        for table in shares.iter().flat_map(|share| &share.1) {
            labels.extend(table.labels(column).unwrap());
            add_new(&mut warnings, table.warnings());
        }
        assert_eq!((&labels, &warnings[..]), (&expected, whole.warnings()), "in pieces of {piece}");
    }
    let labels = Vec::from_iter(expected.iter().map(|label| label.as_deref().unwrap_or("NA")));
    (labels.join(" "), whole.warnings().to_vec())
}

pub fn example(name: &str) -> Table {
    Table::open(format!("{}/../../examples/data/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn npy(dtype: &str, by_column: bool, shape: &str, values: &[u8]) -> Vec<u8> {
    let order = if by_column { "True" } else { "False" };
    let header = format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\0", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), values]
        .concat()
}

#[track_caller]
pub fn assert_says(message: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(message.contains(part), "no {part:?} in {message:?}"));
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(result: Result<T>, parts: &[&str]) {
    assert_says(&result.unwrap_err().to_string(), parts);
}

/// The same cases in every run.
pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

/// Text made of a parser's own tokens, which gets further into it than random characters do.
pub fn jumble(tokens: &'static [&str]) -> impl Strategy<Value = String> {
    prop::collection::vec(prop::sample::select(tokens), 0..30).prop_map(|tokens| tokens.concat())
}
