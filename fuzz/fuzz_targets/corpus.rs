//! Any bytes as a corpus, a vocabulary and Stan data.

#![no_main]

use vi_data::CorpusFormat::*;
use vi_data::{CorpusOptions, Source, StanData, read_corpus, read_vocabulary};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(source) = Source::new("fuzz", bytes.to_vec()) else { return };
    let _ = read_vocabulary(&source, &Default::default());
    if let Ok(data) = StanData::read(&source) {
        for name in data.names().take(8) {
            let size: usize = data.shape(name).expect("a listed name exists").iter().product();
            assert!(data.values(name).map_or(true, |values| values.len() == size));
            let _ = (data.scalar(name), data.matrix(name));
        }
    }

    let formats = [LdaC, Text, Counts, MatrixMarket, Uci, Long];
    let terms = ["cat", "dog", "fish"].map(String::from);
    let free = CorpusOptions::default().min_count(bytes.len() % 3);
    let fitted =
        free.clone().format(formats[bytes.len() / 3 % formats.len()]).vocabulary(terms.to_vec());
    if let Ok(documents) = read_corpus(&source, &free.keep_stop_words(bytes.len() % 2 == 0)) {
        assert!(documents.corpus.words() > 0.0);
    }
    if let Ok(documents) = read_corpus(&source, &fitted.skip_unknown_terms(bytes.len() % 2 == 0)) {
        assert_eq!(documents.corpus.vocabulary(), terms);
    }
});
