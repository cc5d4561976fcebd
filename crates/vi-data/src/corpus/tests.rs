use proptest::prelude::*;

use super::*;
use crate::ReadOptions;
use crate::testing::*;

fn documents(bytes: impl AsRef<[u8]>, options: CorpusOptions) -> Result<Documents> {
    read_corpus(&source(bytes), &options)
}

fn pets() -> CorpusOptions {
    CorpusOptions::default().vocabulary(["cat", "dog", "fish"].map(String::from).into())
}

/// Such as `cat:2 dog:1|fish:1`.
fn bags(Documents { corpus, .. }: &Documents) -> String {
    let bag = |at| {
        let entry = |(term, count): (usize, f64)| format!("{}:{count}", corpus.vocabulary()[term]);
        corpus.document(at).entries().map(entry).collect::<Vec<_>>().join(" ")
    };
    (0..corpus.documents()).map(bag).collect::<Vec<_>>().join("|")
}

#[test]
fn every_format_gives_the_same_corpus_with_empty_documents_in_place() {
    for bytes in [
        "2 1:1 0:2\r\n\r\n0\r\n1 2:3\r\n".into(),
        "The dog, a CAT and the cat.\n\nFish, fish, fish!\n\n".into(),
        "fish,cat,dog\n0,2,1\n0,0,0\n3,0,0\n".into(),
        "story;cat;dog;fish\nfirst;2;1;0\nsecond;0;0;0\nthird;0;0;3\n".into(),
        "day,cat,dog,fish\n2020-01-01,2,1,0\n,,,\n2020-01-03,0,0,3\n".into(),
        "2 1 0\n0 0 0\n0 0 3\n".into(),
        r#"{"cat": [2, 0, 0], "dog": [1, 0, 0], "fish": [0, 0, 3]}"#.into(),
        npy("|u1", false, "(3, 3)", &[2, 1, 0, 0, 0, 0, 0, 0, 3]),
    ] {
        let read = documents(bytes, pets()).unwrap();
        assert_eq!(bags(&read), "cat:2 dog:1||fish:3");
        assert_says(read.warnings.last().unwrap(), &["1 document with no words", "number 2"]);
    }
}

#[test]
fn text_is_cut_into_words() {
    let text = "Don’t 'stop' the CAFE\u{301}'s 2 B52s\nx-ray café's, 1999";
    let read = |options| bags(&documents(text, options).unwrap());
    assert_eq!(read(CorpusOptions::default()), "b52s:1 café's:1 stop:1|café's:1 ray:1");
    assert_eq!(read(CorpusOptions::default().min_count(2)), "café's:1|café's:1");
    assert_says(
        &read(CorpusOptions::default().keep_stop_words(true)),
        &["don't:1", "the:1", "x:1"],
    );
}

#[test]
fn prose_with_numbers_or_brackets_is_still_text() {
    for text in
        ["[1] cats sleep\n[2] dogs bark\n", "3 cats at 10:30 slept\n2 dogs ran\n", "cats\ndogs\n"]
    {
        assert_says(
            &bags(&documents(text, CorpusOptions::default()).unwrap()),
            &["cats:1", "dogs:1"],
        );
    }
}

#[test]
fn dropping_rare_terms_keeps_the_numbers_of_lda_c() {
    let read = documents("2 0:1 2:5\n", CorpusOptions::default().min_count(2)).unwrap();
    assert_eq!(read.corpus.vocabulary(), ["0", "1", "2"]);
    assert_eq!(bags(&read), "2:5");
}

#[test]
fn terms_outside_the_vocabulary_are_refused_or_counted() {
    for text in ["2 0:1 3:4\n", "cat,bird\n1,4\n"] {
        assert_refused(documents(text, pets()), &["vocabulary", "--vocab"]);
    }
    for text in ["2 0:1 3:4\n", "cat,bird\n1,4\n", "a cat: bird bird bird bird\n"] {
        let read = documents(text, pets().skip_unknown_terms(true).min_count(5)).unwrap();
        assert_eq!(bags(&read), "cat:1");
        assert_says(&read.warnings[0], &["left out 4 words"]);
    }
    assert_eq!(bags(&documents("bird\n", pets().skip_unknown_terms(true)).unwrap()), "");
}

#[test]
fn damaged_corpora_are_refused_with_the_line() {
    let read = |text| documents(text, CorpusOptions::default());
    assert_refused(read("1 0:1\n3 0:1 1:1\n"), &["line 2", "as 3 but has 2"]);
    assert_refused(read("1 0:1\n1 0:1\n1 0:x\n"), &["line 3", "`0:x`"]);
    assert_refused(read("1 0:1\n1 0:-1\n"), &["line 2", "`0:-1`"]);
    assert_refused(read("1 99999999999:1\n"), &["line 1", "limit of 5000000"]);
    assert_refused(read("a,b\n1,2\n3,0.5\n"), &["line 3", "`b` is 0.5"]);
    assert_refused(read("a,b\n1,2\n3,NA\n4,5\n"), &["line 3", "write 0"]);
    assert_refused(read("a,b,c,d\n1,2,3,2020-01-01\n4,5,6,2020-01-02\n"), &["line 2", "a date"]);
    assert_refused(read("the and of\n"), &["no words", "--keep-stop-words"]);
    assert_refused(documents("1,2\n3,4\n", pets()), &["2 columns", "3 terms"]);
    assert_refused(documents("cat\n", pets().format(CorpusFormat::LdaC)), &["line 1", "--format"]);
}

#[test]
fn a_vocabulary_has_one_new_term_on_each_line() {
    let read = |text| read_vocabulary(&source(text), &ReadOptions::default());
    assert_eq!(read("\u{feff}cat \r\nnew york\r\n\r\n").unwrap(), ["cat", "new york"]);
    assert_refused(read("cat\n\ndog\n"), &["line 2", "blank"]);
    assert_refused(read("cat\ndog\ncat\n"), &["line 3", "line 1"]);
}

const TOKENS: &[&str] =
    &["0", "1", "2 ", " 1:", " 0:1", ":", " ", ",", "\n", "\n", "cat", "İ", "'", "-", "NA"];

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn no_text_causes_a_panic(text in jumble(TOKENS), format in 0..7_usize, skip: bool) {
        use CorpusFormat::*;
        let format = [Auto, LdaC, Text, Counts, MatrixMarket, Uci, Long][format];
        let _ = documents(&text, CorpusOptions::default().format(format).min_count(2));
        let _ = documents(&text, pets().format(format).skip_unknown_terms(skip));
    }
}
