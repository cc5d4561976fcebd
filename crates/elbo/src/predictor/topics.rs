//! Fitted topics on other documents.

use serde::{Deserialize, Serialize};
use vi_cavi::{Lda, LdaPosterior};
use vi_data::CorpusOptions;
use vi_report::Picture;
use vi_stats::Corpus;

use crate::error::Result;
use crate::input::Reading;
use crate::layout::{Layout, Theme};
use crate::memory;
use crate::predictions::Predictions;

const TOP_WORDS: usize = 10;

#[derive(Serialize, Deserialize)]
pub struct Predictor {
    pub posterior: LdaPosterior,
    pub keep_stop_words: bool,
}

impl Predictor {
    pub fn options(&self, reading: &Reading) -> CorpusOptions {
        reading.new_counts(self.posterior.vocabulary()).keep_stop_words(self.keep_stop_words)
    }

    pub fn predict(&self, corpus: &Corpus) -> Result<Predictions> {
        let (rows, topics) = (corpus.documents(), self.posterior.topics().len());
        memory::predictions::shares(rows, topics)?;
        let columns = (1..=topics).map(|k| format!("topic{k}")).collect();
        let values = self.posterior.predict(corpus)?.iter().flat_map(|row| row.means()).collect();
        Ok(Predictions::new(columns, rows, (0..rows).collect(), values))
    }

    pub fn picture(&self) -> Picture {
        Picture::topics(&shares(&self.posterior), &top_words(&self.posterior))
    }

    pub fn layout(&self) -> Layout {
        let theme = |(share, words): (f64, Vec<(String, f64)>)| Theme {
            share,
            top: words.into_iter().map(|(word, _)| word).collect(),
        };
        let themes = shares(&self.posterior).into_iter().zip(top_words(&self.posterior));
        Layout { folded: vec!["topic".into()], noun: "topic", themes: themes.map(theme).collect() }
    }
}

/// Each topic's share of the words: its concentrations, less the prior's.
fn shares(posterior: &LdaPosterior) -> Vec<f64> {
    let eta = posterior.topic_concentration().unwrap_or(Lda::TOPIC_CONCENTRATION);
    let prior = eta * posterior.vocabulary().len() as f64;
    let words: Vec<f64> =
        posterior.topics().iter().map(|topic| (topic.total() - prior).max(0.0)).collect();
    let total = words.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    words.into_iter().map(|words| words / total).collect()
}

fn top_words(posterior: &LdaPosterior) -> Vec<Vec<(String, f64)>> {
    let owned =
        |top: Vec<(&str, f64)>| top.into_iter().map(|(word, p)| (word.to_owned(), p)).collect();
    posterior.top_terms(TOP_WORDS).into_iter().map(owned).collect()
}
