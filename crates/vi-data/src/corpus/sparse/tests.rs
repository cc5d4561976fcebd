use vi_runtime::internal::on_threads;
use vi_runtime::{Corpus, Rng, Share};

use crate::testing::*;
use crate::{CorpusFormat, CorpusOptions, Documents, Stream, read_corpus, read_counts};

const BANNER: &str = "%%MatrixMarket matrix coordinate integer general\n";

fn plain() -> CorpusOptions {
    CorpusOptions::default()
}

fn pets() -> CorpusOptions {
    plain().vocabulary(["cat", "dog", "fish", "null"].map(String::from).into())
}

/// Pieces must give what the whole does.
#[track_caller]
fn documents(text: &str, options: &CorpusOptions) -> Documents {
    let whole = read_corpus(&source(text), options).unwrap();
    for (ranks, piece) in SPLITS {
        on_threads(ranks, |team| {
            let stream = Stream::in_pieces(text.as_bytes(), piece, &team).unwrap();
            let cache = stream.corpora(options).unwrap().cache().unwrap();
            let all = Vec::from_iter(0..whole.corpus.documents());
            assert_eq!(Share::among(&cache, &team).unwrap().select(&all).unwrap(), whole.corpus);
            assert_eq!(cache.warnings().len(), whole.warnings.len(), "{:?}", cache.warnings());
        });
    }
    whole
}

fn cells(corpus: &Corpus) -> Vec<f64> {
    let terms = corpus.vocabulary().len();
    let mut cells = vec![0.0; corpus.documents() * terms];
    for row in 0..corpus.documents() {
        corpus.document(row).entries().for_each(|(term, count)| cells[row * terms + term] = count);
    }
    cells
}

#[test]
fn every_sparse_format_gives_the_same_counts() {
    let expected = [2.0, 1.0, 0.0, 0.0, 0.0, 0.0, 3.0, 0.0, 0.0, 4.0, 0.0, 5.0];
    for text in [
        format!("{BANNER}% by columns\n3 4 5\n1 1 2\n1 2 1\n3 2 4\n2 3 3.0e0\n3 4 5\n"),
        "%%MatrixMarket matrix array real general\n3 4\n2\n0\n0\n1\n0\n4\n0\n3\n0\n0\n0\n5\n"
            .into(),
        "3\r\n4\r\n5\r\n1 1 2\r\n1 2 1\r\n2 3 3\r\n3 2 4\r\n3 4 5\r\n".into(),
        "doc,term,count\n3,4,5\n1,1,2\n1,2,1\n2,3,1\n2,3,2\n3,2,4\n".into(),
        "\"\",\"i\",\"j\",\"x\"\n\"1\",0,0,2\n\"2\",0,1,1\n\"3\",1,2,3\n\"4\",2,1,4\n\"5\",2,3,5\n"
            .into(),
        "# counts\n\ndoc,word,n\nz,cat,2\nz,dog,1\n,,\na,fish,3\nm,dog,4\nm,null,5\n,,\n".into(),
        "word;n;document\ndog;1;z\ncat;2;z\nfish;3;a\nnull;5;m\ndog;4;m\n".into(),
        "doc_id,word,n,tf_idf\n31,cat,2,.1\n31,dog,1,.1\n32,fish,3,.1\n40,dog,4,.1\n40,null,5,.1\n"
            .into(),
    ] {
        for options in [plain(), pets()] {
            let read = documents(&text, &options);
            assert_eq!(
                (&cells(&read.corpus)[..], read.warnings),
                (&expected[..], vec![]),
                "{text}"
            );
            let table = read_counts(&source(&text), &options).unwrap();
            assert_eq!(table.matrix(None).unwrap().values(), expected, "{text}");
        }
    }
}

#[test]
fn many_entries_in_any_order_reach_their_rows() {
    let (rows, columns) = (300, 70);
    let count = |row: usize, column: usize| (row * 7 + column * 3) % 5;
    let entry =
        |at| format!("{} {} {}\n", at % rows + 1, at / rows + 1, count(at % rows, at / rows));
    let entries = String::from_iter((0..rows * columns).map(entry));
    let expected =
        Vec::from_iter((0..rows * columns).map(|at| count(at / columns, at % columns) as f64));
    for top in [format!("{BANNER}{rows} {columns} {}\n", rows * columns), "row col value\n".into()]
    {
        assert_eq!(cells(&documents(&(top + &entries), &plain()).corpus), expected);
    }
}

#[test]
fn matrix_markets_short_forms_are_filled_in() {
    let pattern = "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n";
    assert_eq!(cells(&documents(pattern, &plain()).corpus), [1.0, 1.0, 1.0, 0.0]);
    let triangle = "%%MatrixMarket matrix array integer symmetric\n2 2\n1\n2\n3\n";
    assert_eq!(cells(&documents(triangle, &plain()).corpus), [1.0, 2.0, 2.0, 3.0]);
    let by_terms = documents(&format!("{BANNER}4 1 1\n3 1 7\n"), &pets());
    assert_eq!(cells(&by_terms.corpus), [0.0, 0.0, 7.0, 0.0]);
    assert_says(&by_terms.warnings[0], &["rows", "for the terms"]);
}

#[test]
fn a_long_table_without_telling_names_is_announced() {
    for text in ["1,1,2\n1,3,1\n2,2,3\n2,3,1\n", "a,b,c\nx,cat,2\nx,fish,1\ny,dog,3\ny,fish,1\n"] {
        let read = documents(text, &plain());
        assert_eq!(cells(&read.corpus), [2.0, 0.0, 1.0, 0.0, 3.0, 1.0]);
        assert_says(&read.warnings[0], &["as a long table", "--format counts"]);
    }
    let text = "a,b,c\n11,21,2\n11,23,1\n12,22,3\n12,23,1\n";
    assert_says(&documents(text, &plain()).warnings[0], &["three columns", "--format long"]);
    for (format, rows) in [(CorpusFormat::Long, 2), (CorpusFormat::Counts, 4)] {
        let read = documents(text, &plain().format(format));
        assert_eq!((read.corpus.documents(), read.warnings), (rows, vec![]));
    }
}

#[test]
fn three_columns_of_counts_stay_dense() {
    let mut rng = Rng::new(0);
    for (rows, scale) in [5, 12, 40, 500].into_iter().flat_map(|rows| [(rows, 3.0), (rows, 300.0)])
    {
        let mut count = || (scale * rng.normal()).abs().ceil();
        let lines = (0..rows).map(|_| format!("{},{},{}\n", count(), count(), count()));
        let read = read_corpus(&source(format!("a,b,c\n{}", String::from_iter(lines))), &plain());
        let read = read.unwrap();
        assert_eq!((read.corpus.documents(), read.warnings), (rows, vec![]));
    }
}

#[test]
fn skipped_numbers_and_unknown_terms_are_announced() {
    let gap = documents("doc,term,n\n1,1,1\n3,2,1\n", &plain());
    assert_eq!(cells(&gap.corpus), [1.0, 0.0, 0.0, 0.0, 0.0, 1.0]);
    assert_says(&gap.warnings[0], &["skips 1 number", "the first 2"]);
    assert_says(&documents("doc,term,n\n1,2,1\n", &pets()).warnings[0], &["to count from 1"]);

    for (body, says) in
        [("1,cat,1\n1,Cat,1\n", "`cat` and `Cat`"), ("1,1,1\n2,1,1\nl,1,1\n", "`l`")]
    {
        assert_says(&documents(&format!("doc,term,n\n{body}"), &plain()).warnings[0], &[says]);
    }

    let text = "doc,term,n\na,cat,1\na,bird,4\n";
    assert_refused(read_corpus(&source(text), &pets()), &["`bird`", "--vocab"]);
    assert_says(&documents(text, &pets().skip_unknown_terms(true)).warnings[0], &["4 words"]);
}

#[test]
fn damaged_sparse_files_are_refused_with_the_line() {
    for (text, says) in [
        (format!("{BANNER}2 2 2\n1 1 1\n"), &["declares 2 entries but has 1"][..]),
        (format!("{BANNER}2 2 1\n1 1 1\n2 2 1\n"), &["line 4", "has more"]),
        (format!("{BANNER}2 2 1\n0 1 1\n"), &["line 3", "row 0", "count from 1"]),
        (format!("{BANNER}2 2 1\n1 1 0.5\n"), &["line 3", "is 0.5"]),
        (format!("{BANNER}99999999999 2 1\n1 1 1\n"), &["line 2", "limit"]),
        (BANNER.replace("integer", "complex"), &["line 1", "`complex`"]),
        ("2\n2\n1\n1 3 1\n".into(), &["line 4", "column 3"]),
        ("doc,term,n\n1,1,1\n1,2,-1\n".into(), &["line 3", "`n` is -1"]),
        ("doc,term,n\n1,1,1\n,2,1\n".into(), &["line 3", "`doc` is empty"]),
        ("doc,term,n\n1,1,1\n1,2,NA\n".into(), &["line 3", "missing"]),
    ] {
        assert_refused(read_corpus(&source(text), &plain()), says);
    }
    let wide = format!("{BANNER}100000 100000 1\n1 1 1\n");
    assert_refused(read_counts(&source(wide), &plain()), &["100000 rows", "limits"]);
}

#[test]
fn a_missing_count_is_a_missing_cell_of_a_table() {
    let table = read_counts(&source("row,col,n\n1,1,NA\n2,2,3\n"), &plain()).unwrap();
    assert_eq!(format!("{:?}", table.matrix(None).unwrap().values()), "[NaN, 0.0, 0.0, 3.0]");
}
