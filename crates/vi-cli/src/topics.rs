//! `elbo topics`.

use serde::{Deserialize, Serialize};
use vi_cavi::{Lda, LdaPosterior};
use vi_data::{CorpusOptions, Source, read_corpus, read_vocabulary};
use vi_report::{Check, Picture};
use vi_stats::{Corpus, Rng, Share, Team};

use crate::args::{CorpusReading, Topics, TopicsMethod};
use crate::console::counted;
use crate::error::{Error, Result};
use crate::input::{Inputs, name_of};
use crate::job::{Job, require_cpu};
use crate::memory;
use crate::predict::{Predictions, Printer};
use crate::rows::{Opened, Rows};
use crate::sampling::sample_of;
use crate::saved::{self, About, Parts, Saved};
use crate::summary::{Layout, Theme};

/// η.
const TOPIC_CONCENTRATION: f64 = 0.1;
const TOP_WORDS: usize = 10;
const CHECKED_DOCUMENTS: usize = 300;
const REPLICATES: usize = 40;

#[derive(Serialize, Deserialize)]
pub struct Predictor {
    posterior: LdaPosterior,
    keep_stop_words: bool,
}

pub fn run(args: &Topics, team: &Team) -> Result<()> {
    let (flags, mut inputs) = (&args.fitting, Inputs::new(&args.reading, team));
    require_cpu(flags, "`topics`", "its methods, cavi and svi, need `--device cpu`")?;
    if args.method == Some(TopicsMethod::Cavi) && flags.batch_size.is_some() {
        return Err(Error::usage(
            "`--method cavi` does not take `--batch-size`; use `--method svi`",
        ));
    }
    let mut options = inputs.count_options(&args.format).keep_stop_words(args.keep_stop_words);
    options = args.min_count.into_iter().fold(options, CorpusOptions::min_count);
    if let Some(path) = &args.vocab {
        options = options.vocabulary(read_vocabulary(&inputs.source(path)?, &inputs.options)?);
    }
    let in_batches = args.method == Some(TopicsMethod::Svi) || flags.batch_size.is_some();
    let own: Rows<Corpus> = match inputs.open(&args.corpus, in_batches)? {
        Opened::Whole(source) => Box::new(read(&source, &options, &mut inputs)?),
        Opened::Pieces(stream, keeping) => {
            inputs.keep(stream.corpora(&options)?.cache()?, keeping)?
        }
    };
    let corpus = Share::among(&*own, team)?;
    let (terms, length) = corpus.vocabulary_and_words()?;
    let mut holdout = None;
    if let Some(path) = inputs.holdout(flags) {
        let options =
            inputs.new_count_options(&args.format, &terms).keep_stop_words(args.keep_stop_words);
        holdout = Some(read(&inputs.source(path)?, &options, &mut inputs)?);
    }
    let mut job = Job::start("topics", args, flags, inputs)?;
    memory::fits::topics(args, &corpus, terms.len(), in_batches)?;

    let model = Lda::new(args.k).topic_concentration(TOPIC_CONCENTRATION);
    let (fit, posterior) = if in_batches {
        model.fit_share(&corpus, job.svi())?.into_parts()
    } else {
        model.fit_share(&corpus, job.cavi())?.into_parts()
    };
    let mut rng = Rng::new(flags.seed);
    let select = || corpus.select(&sample_of(corpus.rows(), CHECKED_DOCUMENTS, &mut rng));
    let sample = job.saves().then(select).transpose()?;
    if !job.reports()? {
        return Ok(());
    }
    let score = holdout.map(|documents| posterior.score(&documents));
    let score = job.or_warn(score.transpose().map_err(Error::from));
    let (shares, words) = (shares(&posterior), top_words(&posterior));
    let mut parts = Parts::default();
    if let Some(sample) = sample {
        parts.checks = job.or_warn(checks(&posterior, &sample, rng));
        parts.picture = Some(Picture::topics(&shares, &words));
    }
    let theme = |(share, words): (f64, Vec<(String, f64)>)| Theme {
        share,
        top: words.into_iter().map(|(word, _)| word).collect(),
    };
    let themes = shares.into_iter().zip(words).map(theme).collect();
    let predictor = Predictor { posterior, keep_stop_words: args.keep_stop_words };
    parts.predictor = Some(saved::Predictor::Topics(predictor));
    let about = About {
        model: format!("latent Dirichlet allocation with {}", counted(args.k, "topic")),
        data: format!(
            "{} of {}; {} words; {}",
            counted(corpus.rows(), "document"),
            name_of(&args.corpus),
            length,
            counted(terms.len(), "term")
        ),
        rows_used: corpus.rows(),
        priors: vec![
            format!("each document's proportions ~ dirichlet(1/{})", args.k),
            format!("each topic ~ dirichlet({TOPIC_CONCENTRATION})"),
        ],
        ..About::default()
    };
    let layout = Layout { folded: vec!["topic".into()], noun: "topic", themes };
    job.finish(Saved::new(fit, score, about, parts), &layout)
}

impl Predictor {
    pub fn print(
        &self,
        file: Opened,
        format: &CorpusReading,
        inputs: &mut Inputs,
        printer: &mut Printer,
    ) -> Result<()> {
        let options = inputs.new_count_options(format, self.posterior.vocabulary());
        let options = options.keep_stop_words(self.keep_stop_words);
        match file {
            Opened::Whole(source) => {
                printer.print([self.predict(&read(&source, &options, inputs)?)])
            }
            Opened::Pieces(stream, _) => {
                let mut corpora = stream.corpora(&options)?;
                printer.print(corpora.by_ref().map(|corpus| self.predict(&corpus?)))?;
                inputs.warn_of(&corpora.warnings());
                Ok(())
            }
        }
    }

    fn predict(&self, corpus: &Corpus) -> Result<Predictions> {
        memory::predictions::shares(corpus.documents(), self.posterior.topics().len())?;
        Ok(Predictions {
            columns: (1..=self.posterior.topics().len()).map(|k| format!("topic{k}")).collect(),
            rows: corpus.documents(),
            kept: (0..corpus.documents()).collect(),
            values: self.posterior.predict(corpus)?.iter().flat_map(|row| row.means()).collect(),
        })
    }
}

fn read(source: &Source, options: &CorpusOptions, inputs: &mut Inputs) -> Result<Corpus> {
    let documents = read_corpus(source, options)?;
    inputs.warn_of(&documents.warnings);
    Ok(documents.corpus)
}

/// Each topic's share of the words: its concentrations, less the prior's.
fn shares(posterior: &LdaPosterior) -> Vec<f64> {
    let prior = TOPIC_CONCENTRATION * posterior.vocabulary().len() as f64;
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

/// Real documents repeat their words more than a topic model expects; this shows by how much.
fn checks(posterior: &LdaPosterior, sample: &Corpus, mut rng: Rng) -> Result<Vec<Check>> {
    let distinct = |corpus: &Corpus| -> Vec<f64> {
        (0..corpus.documents()).map(|row| corpus.document(row).entries().count() as f64).collect()
    };
    let replicated = (0..REPLICATES).map(|_| Ok(distinct(&posterior.replicate(sample, &mut rng)?)));
    let replicated: Vec<Vec<f64>> = replicated.collect::<Result<_>>()?;
    Ok(vec![Check::new("distinct terms in a document", &distinct(sample), &replicated)])
}
