//! A file in pieces, on any number of ranks, must read as it does whole.

use proptest::prelude::*;
use vi_design::Family;
use vi_runtime::internal::on_threads;
use vi_runtime::{BatchSource, Share, Team};

use super::Stream;
use crate::testing::{assert_says, gzip, jumble, npy, read, seeded, source, table};
use crate::text::is_padding;
use crate::{Cache, CorpusOptions, Design, Formula, ReadOptions, Result, Tables, read_corpus};

/// What `work` makes of a file called `data` on each rank.
fn on_ranks<T: Send>(
    bytes: &[u8],
    (ranks, piece): (usize, usize),
    work: impl Fn(Stream, &Team) -> T + Sync,
) -> Vec<T> {
    on_threads(ranks, |team| work(Stream::in_pieces(bytes, piece, &team).unwrap(), &team))
}

fn tables(stream: Stream) -> Result<Tables> {
    stream.tables(&ReadOptions::default())
}

fn every_row<B: Send + Sync>(cache: &Cache<B>, team: &Team) -> Vec<usize> {
    Vec::from_iter(0..Share::among(cache, team).unwrap().rows())
}

/// Sorted, so that the first piece has one level of each factor, and with cells of two lines.
fn trial(end: &str) -> String {
    let row = |i: usize| {
        let smokes = ["no", "No", "yes"][i / 40];
        let dose = if i % 37 == 36 { "NA".into() } else { format!("{},5", i % 7) };
        let note = if i.is_multiple_of(5) { format!("\"a;{end}\"\"b\"\"\"") } else { "é".into() };
        let blank = if i.is_multiple_of(11) { end } else { "" };
        format!("{smokes};{dose};{};{};{note}{end}{blank}", ["b", "c", "a"][i / 50], i / 9)
    };
    format!("Trial{end}{end}smokes;dose;arm;site;note{end}") + &String::from_iter((0..120).map(row))
}

const SPLITS: [(usize, usize); 6] = [(1, 1), (1, 300), (2, 64), (3, 1000), (7, 200), (4, 1 << 20)];

#[test]
fn a_design_is_that_of_the_whole_file() {
    let formula = "smokes ~ dose * arm + offset(log(dose)) + (1|site) + (1|arm:note)";
    let formula = Formula::parse(formula).unwrap();
    let utf16 = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    let latin = Vec::from_iter(trial("\n").chars().map(|c| c as u8));
    let files = [trial("\n").into(), trial("\r\n").into(), trial("\r").into(), latin];
    for bytes in files.into_iter().chain([utf16(&trial("\r\n")), gzip(trial("\n").as_bytes())]) {
        let whole = table(&bytes);
        let (design, rows) = Design::new(&formula, &whole, Family::Logit).unwrap();
        for split in SPLITS {
            on_ranks(&bytes, split, |stream, team| {
                let (found, cache) =
                    tables(stream).unwrap().cache_design(&formula, Family::Logit).unwrap();
                let share = Share::among(&cache, team).unwrap();
                let all = vi_design::RegressionData::selected(&share, &every_row(&cache, team));
                assert_eq!(found, design);
                assert_eq!(format!("{:?}", all.unwrap()), format!("{:?}", rows.data));
                assert_eq!(cache.warnings(), [whole.warnings(), &rows.warnings].concat());
            });
        }
    }
}

#[test]
fn so_is_a_matrix() {
    let values = Vec::from_iter((0..300).flat_map(|i| f64::from(i).sqrt().to_le_bytes()));
    let totalled = format!("id,x\n{}Total,90\n", "a,1\nb,2\n".repeat(30));
    let files = [
        (npy("<f8", false, "(100, 3)", &values), None),
        (npy("<f8", true, "(100, 3)", &values), None),
        (totalled.into(), Some(vec!["x".to_owned()])),
        (br#"{"N": 3, "x": [1, 2, 3.5]}"#.to_vec(), None),
    ];
    for ((bytes, columns), split) in files.iter().flat_map(|file| SPLITS.map(|split| (file, split)))
    {
        let expected = table(bytes).matrix(columns.as_deref()).unwrap();
        on_ranks(bytes, split, |stream, team| {
            let cache = tables(stream).unwrap().cache_matrix(columns.as_deref()).unwrap();
            let all = Share::among(&cache, team).unwrap().select(&every_row(&cache, team));
            assert_eq!(all.unwrap(), expected);
            assert_eq!(cache.warnings().len(), table(bytes).warnings().len());
        });
    }
}

#[test]
fn so_is_a_corpus() {
    let text = "Zebras and cats.\n\n\nA cat, the dog\r\n \n".repeat(20) + "apes once\n\n";
    // A line of any padding is a document, wherever a piece ends.
    let padding = ('\0'..=char::MAX).filter(|&c| is_padding(c));
    let padded = text.clone() + &String::from_iter(padding.map(|c| format!("{c}\nlong words\n")));
    let ldac = "2 0:1 3:2\n0\n".repeat(40) + "1 9:1\n";
    let counts =
        "doc,cat,dog\n".to_owned() + &String::from_iter((0..50).map(|i| format!("d{i},{i},1\n")));
    let terms = Vec::from_iter(
        (0..10).map(|term| if term == 3 { "cat".into() } else { format!("t{term}") }),
    );
    let plain = CorpusOptions::default();
    let cases = [
        (&text, plain.clone()),
        (&padded, plain.clone()),
        (&text, plain.clone().min_count(2)),
        (&text, plain.clone().vocabulary(terms.clone())),
        (&ldac, plain.clone().min_count(2)),
        (&ldac, plain.clone().vocabulary(terms)),
        (&counts, plain),
    ];
    for ((text, options), split) in cases.iter().flat_map(|case| SPLITS.map(|split| (case, split)))
    {
        let expected = read_corpus(&source(text), options).unwrap();
        on_ranks(text.as_bytes(), split, |stream, team| {
            let cache = stream.corpora(options).unwrap().cache().unwrap();
            let all = Share::among(&cache, team).unwrap().select(&every_row(&cache, team));
            assert_eq!(all.unwrap(), expected.corpus);
            assert_eq!(cache.warnings().len(), expected.warnings.len());
        });
    }
}

#[test]
fn a_late_fault_is_named_by_its_line_on_every_rank() {
    let faults = [
        ("3,oops\n", "`y` is `oops`"),
        ("3\n", "the row has 1 cell"),
        ("3,\"4\n", "never closed"),
        ("3,\"1,234\"\n", "--decimal"),
    ];
    for ((line, says), split) in
        faults.into_iter().flat_map(|fault| SPLITS.map(|split| (fault, split)))
    {
        let text = format!("x,y\n{}{line}{}", "1,2\n".repeat(100), "5,6\n".repeat(9));
        let read = |stream, _: &Team| tables(stream)?.cache_matrix(None).map(drop);
        for result in on_ranks(text.as_bytes(), split, read) {
            assert_says(&result.unwrap_err().to_string(), &["line 102 of data", says]);
        }
    }
}

#[test]
fn a_decimal_mark_that_shows_late_is_not_applied_to_half_the_file() {
    let (thousands, cents) = ("1\t1.234\n".repeat(60), "2\t5,5\n".repeat(9));
    // Longer than any first piece below.
    let plain = "0\t7\n".repeat(100);
    for body in [[&thousands, &plain, &cents], [&plain, &cents, &thousands]] {
        let text = format!("x\ty\n{}", body.map(String::as_str).concat());
        let expected = table(text.as_bytes()).matrix(None).unwrap();
        assert!(expected.values().contains(&1234.0));
        for split in [(1, 1), (2, 64), (7, 200)] {
            on_ranks(text.as_bytes(), split, |stream, _| {
                let error = tables(stream).unwrap().cache_matrix(None).unwrap_err();
                assert_says(&error.to_string(), &["`1.234`", "`y`", "--decimal"]);
            });
            on_ranks(text.as_bytes(), split, |stream, team| {
                let tables = stream.tables(&ReadOptions::default().decimal(',')).unwrap();
                let cache = tables.cache_matrix(None).unwrap();
                let all = Share::among(&cache, team).unwrap().select(&every_row(&cache, team));
                assert_eq!(all.unwrap(), expected);
            });
        }
    }
}

#[test]
fn a_late_third_level_of_the_response_is_named() {
    let (text, formula) =
        (format!("y\n{}dead\n", "ill\nwell\n".repeat(50)), Formula::parse("y ~ 1").unwrap());
    let read = |stream, _: &Team| tables(stream)?.cache_design(&formula, Family::Logit).map(drop);
    for result in on_ranks(text.as_bytes(), (2, 50), read) {
        assert_says(&result.unwrap_err().to_string(), &["line 102 of data", "`dead`", "3 levels"]);
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    /// Stray quotes beside cells of several lines may be refused, but never give other rows.
    #[test]
    fn any_text_gives_its_own_rows_or_an_error(
        body in jumble(&["1,2\n", "3,\"4\"\r\n", "5,\"a\n6,7\n\"\n", "\n", "8,9\"\r", ",", "\"", "x"]),
        split in (1..4usize, 1..40usize),
    ) {
        let text = format!("a,b\n{}{body}", "0,0\n".repeat(40));
        let rows = |stream, _: &Team| {
            let labels = tables(stream)?.map(|table| table?.labels("b"));
            labels.collect::<Result<Vec<_>>>().map(|pieces| pieces.concat())
        };
        let found = on_ranks(text.as_bytes(), split, rows).into_iter().collect::<Result<Vec<_>>>();
        let expected = read(&text).and_then(|table| table.labels("b"));
        if found.is_ok() || split.0 == 1 {
            prop_assert_eq!(found.ok().map(|ranks| ranks.concat()), expected.ok());
        }
    }
}

#[test]
fn a_cache_refuses_rows_that_it_lacks() {
    on_ranks(b"x\n1\n2\n", (1, 100), |stream, _| {
        let cache = tables(stream).unwrap().cache_matrix(None).unwrap();
        assert!(cache.read(&[0..1, 1..3]).is_err() && cache.read(&[]).unwrap().rows() == 0);
    });
}
