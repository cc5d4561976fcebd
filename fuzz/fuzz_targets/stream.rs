//! Any bytes in small pieces, on up to three ranks. They may be refused, but whatever is read must
//! be what the whole file gives. Their length picks the split, so that a seed is an ordinary file.

#![no_main]

use vi_data::{
    CorpusFormat, CorpusOptions, Header, ReadOptions, Result, Source, Stream, Table, read_corpus,
};
use vi_stats::internal::on_threads;
use vi_stats::{Corpus, Matrix, Share, Team};

/// The layout is given, since a first piece this small could suggest another.
fn options() -> ReadOptions {
    ReadOptions::default().delimiter('\t').header(Header::Line(1)).encoding("utf-8")
}

/// The first column's numbers, unless a row was left out as a total.
fn matrix(stream: Stream, team: &Team) -> Result<Option<Matrix>> {
    let tables = stream.tables(&options())?;
    let first = tables.head().names()[..1].to_vec();
    let cache = tables.cache_matrix(Some(&first))?;
    let share = Share::among(&cache, team)?;
    let all = share.select(&Vec::from_iter(0..share.rows()))?;
    Ok(cache.warnings().iter().all(|warning| !warning.contains("total")).then_some(all))
}

fn corpus(stream: Stream, team: &Team, options: &CorpusOptions) -> Result<Corpus> {
    let cache = stream.corpora(options)?.cache()?;
    let share = Share::among(&cache, team)?;
    Ok(share.select(&Vec::from_iter(0..share.rows()))?)
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(source) = Source::new("data", bytes.to_vec()) else { return };
    // Longer than the least first piece, so that any input has later ones.
    let padded = [b"a\tb\n", &b"0\t0\n".repeat(32)[..], bytes].concat();
    let whole = Source::new("data", padded.clone()).and_then(|all| Table::read(&all, &options()));
    let numbers = whole.and_then(|table| table.numbers("a"));
    let format = [CorpusFormat::LdaC, CorpusFormat::Text][bytes.len() % 2];
    let as_corpus = CorpusOptions::default().format(format).read_options(options());
    let documents = read_corpus(&source, &as_corpus);

    let (ranks, piece) = (1 + bytes.len() % 3, 1 + bytes.len() / 6 % 24);
    on_threads(ranks, |team| {
        let open = |bytes: &[u8]| Stream::in_pieces(bytes, piece, &team);
        if let (Ok(Some(found)), Ok(numbers)) =
            (open(&padded).and_then(|stream| matrix(stream, &team)), &numbers)
        {
            let complete = numbers.iter().copied().filter(|number| !number.is_nan());
            assert_eq!(found.values(), Vec::from_iter(complete));
        }
        if let (Ok(found), Ok(documents)) =
            (open(bytes).and_then(|stream| corpus(stream, &team, &as_corpus)), &documents)
        {
            assert_eq!(found, documents.corpus);
        }
        // With nothing given, there is only no panic and no hang to ask for.
        let guessed = open(bytes).and_then(|stream| stream.tables(&ReadOptions::default()));
        drop(guessed.and_then(|tables| tables.cache_matrix(None)));
    });
});
