//! Topics of a corpus.

use vi_cavi::{Lda, LdaPosterior};
use vi_data::{CorpusOptions, read_vocabulary};
use vi_report::Check;
use vi_stats::{Corpus, Rng, Share, Team};

use crate::choice::{self, Candidate};
use crate::error::{Error, Result};
use crate::fitted::Fitted;
use crate::input::{Content, Input};
use crate::job::{Job, LATER_DEFAULT, alone, resumes_earlier_default};
use crate::predictor::topics::Predictor;
use crate::reader::{Opened, Reader, Whole};
use crate::rows::Rows;
use crate::sampling::sample_of;
use crate::saved::{About, Parts};
use crate::scores::RowScores;
use crate::settings::{Algorithm, Settings, common_setters, setters};
use crate::wording::{counted, rounded};
use crate::{memory, predictor};

const CHECKED_DOCUMENTS: usize = 200;
const REPLICATES: usize = 20;
const NARROW: &str = "the intervals of `topic` are mean-field ones, and too narrow: they take each \
    word's shares of the topics for known";

/// Finds the topics of a corpus by latent Dirichlet allocation.
///
/// ```no_run
/// for topic in elbo::TopicModel::new(10).min_count(3).fit("abstracts.txt")?.themes() {
///     println!("{:.2} {}", topic.share, topic.top.join(" "));
/// }
/// # Ok::<(), elbo::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct TopicModel {
    k: usize,
    last_k: Option<usize>,
    vocabulary: Option<Input<'static>>,
    method: Algorithm,
    keep_stop_words: bool,
    min_count: Option<usize>,
    settings: Settings,
}

impl TopicModel {
    /// One of `k` topics.
    pub fn new(k: usize) -> Self {
        let (method, settings) = Default::default();
        Self {
            k,
            last_k: None,
            vocabulary: None,
            method,
            keep_stop_words: false,
            min_count: None,
            settings,
        }
    }

    setters! {
        /// Fits each number of topics from that of [`new`](Self::new) to this, and keeps the one
        /// with the highest ELBO. With a [`holdout`](Self::holdout), it keeps the smallest that
        /// no larger one clearly beats there.
        up_to(k: impl Into<Option<usize>>) => last_k = k.into();
        /// Takes the terms from a file that has one on each line.
        vocabulary(file: impl Into<Input<'static>>) => vocabulary = Some(file.into());
        /// Sets the algorithm: by default the collapsed one, or SVI with a batch size.
        method(method: Algorithm) => method = method;
        /// Whether to keep English words such as "the" and "of", in text.
        keep_stop_words(keep: bool) => keep_stop_words = keep;
        /// Drops the words that occur less often than this, in text.
        min_count(count: impl Into<Option<usize>>) => min_count = count.into();
    }

    common_setters!();

    /// Fits the model to a file of documents or counts, or a [`Corpus`].
    pub fn fit<'a>(&self, data: impl Into<Input<'a>>) -> Result<Fitted> {
        alone(|team| self.fit_among(data, team))
    }

    /// Fits it to a file whose rows the ranks of `team` share. Each must call it; rank 0 gets the fit.
    pub fn fit_among<'a>(&self, data: impl Into<Input<'a>>, team: &Team) -> Result<Option<Fitted>> {
        run(self, &data.into(), team)
    }
}

fn run(model: &TopicModel, input: &Input, team: &Team) -> Result<Option<Fitted>> {
    let &TopicModel { keep_stop_words, ref settings, .. } = model;
    let range = choice::range(model.k, model.last_k)?;
    let (in_batches, mut reader) = (takes_batches(model)?, Reader::new(settings.monitor(), team));
    let own = read(model, input, in_batches, &mut reader)?;
    let corpus = Share::among(&*own, team)?;
    let (terms, length) = corpus.vocabulary_and_words()?;
    let mut holdout = None;
    if let Some(input) = settings.holdout(team) {
        let options = input.reading.new_counts(&terms).keep_stop_words(keep_stop_words);
        holdout = Some(reader.whole(input)?.corpus(&mut reader.log, &options)?.halves(0));
    }
    let (subject, last) = ((model, &input.reading, own.whole()), *range.end());
    let mut is_collapsed = match model.method {
        Algorithm::Auto => !in_batches && !resumes_earlier_default(settings, &reader, &subject)?,
        method => method == Algorithm::Collapsed,
    };
    reader.hashes.extend(is_collapsed.then_some(LATER_DEFAULT));
    let mut job = Job::start(settings, reader, &subject)?;
    memory::fits::topics(settings, last, &corpus, terms.len(), in_batches)?;
    match is_collapsed.then(|| memory::fits::collapsed(settings, last, &corpus, terms.len())) {
        Some(Err(_)) if model.method == Algorithm::Auto => {
            is_collapsed = false;
            job.log.warn(
                "`--method collapsed` would not fit in memory, so this fit is by `--method cavi`",
            );
        }
        outcome => outcome.unwrap_or(Ok(()))?,
    }

    let (best, k, mut about) = choice::best(&mut job, range, |job, k| {
        job.sparing(k * terms.len().min(memory::fits::REPORTED));
        let (fit, model) = match Lda::new(k) {
            lda if in_batches => lda.fit_share(&corpus, job.svi())?,
            lda if is_collapsed => lda.fit_collapsed(&corpus, job.cavi())?,
            lda => lda.fit_share(&corpus, job.cavi())?,
        }
        .into_parts();
        let scores = holdout.as_ref().map(|(seen, rest)| {
            Ok(RowScores { rows: model.document_scores(seen, rest)?, units: rest.words() })
        });
        Ok(Candidate { scores: job.or_warn(scores.transpose()), fit, model })
    })?;
    let (score, fit, posterior) = (best.score(), about.marking(best.fit, Some(NARROW)), best.model);
    let mut rng = Rng::new(settings.seed);
    let select = || corpus.select(&sample_of(corpus.rows(), CHECKED_DOCUMENTS, &mut rng));
    let sample = (!settings.skips_pictures).then(select).transpose()?;
    if !job.reports()? {
        return Ok(None);
    }
    let priors = priors(&posterior);
    let (predictor, mut parts) = (Predictor { posterior, keep_stop_words }, Parts::default());
    if let Some(sample) = sample {
        parts.checks = job.or_warn(checks(&predictor.posterior, &sample, rng));
        parts.picture = Some(predictor.picture());
    }
    parts.predictor = Some(predictor::Predictor::Topics(predictor));
    let (documents, terms) = (counted(corpus.rows(), "document"), counted(terms.len(), "term"));
    let about = About {
        model: format!("latent Dirichlet allocation with {}", counted(k, "topic")),
        data: format!("{documents} of {}; {length} words; {terms}", input.name()),
        rows_used: corpus.rows(),
        priors,
        ..about
    };
    job.finish(fit, score, about, parts).map(Some)
}

fn priors(posterior: &LdaPosterior) -> Vec<String> {
    let alphas = &posterior.document_prior().concentrations;
    let Some(eta) = posterior.topic_concentration() else {
        return vec![
            format!("each document's proportions ~ dirichlet(1/{})", alphas.len()),
            format!("each topic ~ dirichlet({})", Lda::TOPIC_CONCENTRATION),
        ];
    };
    let [least, most] =
        [f64::min, f64::max].map(|end| rounded(alphas.iter().copied().fold(alphas[0], end)));
    vec![
        format!(
            "each document's proportions ~ dirichlet(alpha), learnt: from {least} to {most} by topic"
        ),
        format!("each topic ~ dirichlet({}), learnt", rounded(eta)),
    ]
}

/// Whether the method is SVI.
fn takes_batches(TopicModel { method, settings, .. }: &TopicModel) -> Result<bool> {
    settings
        .require_cpu("`topics`", "its methods, collapsed, cavi and svi, need `--device cpu`")?;
    Err(Error::usage(match (method, settings.batch_size) {
        (Algorithm::Svi, _) | (Algorithm::Auto, Some(_)) => return Ok(true),
        (Algorithm::Auto | Algorithm::Cavi | Algorithm::Collapsed, None) => return Ok(false),
        (Algorithm::Cavi, _) => "`--method cavi` does not take `--batch-size`; use `--method svi`",
        (Algorithm::Collapsed, _) => {
            "`--method collapsed` does not take `--batch-size`; use `--method svi`"
        }
        _ => {
            "topics have no such method; use `--method collapsed`, `--method cavi` or `--method svi`"
        }
    }))
}

fn read(
    model: &TopicModel,
    input: &Input,
    in_batches: bool,
    reader: &mut Reader,
) -> Result<Rows<Corpus>> {
    let chooses_terms = model.vocabulary.is_some() || model.min_count.is_some();
    if chooses_terms && matches!(input.content, Content::Corpus(_)) {
        reader.log.warn("`--vocab` and `--min-count` have no effect: a `Corpus` has its terms");
    }
    let mut options = input.reading.counts().keep_stop_words(model.keep_stop_words);
    options = model.min_count.into_iter().fold(options, CorpusOptions::min_count);
    if let Some(terms) = &model.vocabulary {
        let Whole::Source(file) = reader.whole(terms)? else {
            return Err(Error::usage("`--vocab` is a file of terms; give its path or a `Source`"));
        };
        options = options.vocabulary(read_vocabulary(&file, &terms.reading.options)?);
    }
    match reader.open(input, in_batches)? {
        Opened::Whole(whole) => Ok(Box::new(whole.corpus(&mut reader.log, &options)?.into_owned())),
        Opened::Pieces(stream, keeping) => reader.keep(stream.corpora(&options)?.cache()?, keeping),
    }
}

/// Real documents repeat their words more than a topic model expects; this shows by how much.
fn checks(posterior: &LdaPosterior, sample: &Corpus, mut rng: Rng) -> Result<Vec<Check>> {
    let distinct = |corpus: &Corpus| -> Vec<f64> {
        (0..corpus.documents()).map(|row| corpus.document(row).entries().count() as f64).collect()
    };
    let replicated =
        Vec::from_iter(posterior.replicates(sample, REPLICATES, &mut rng)?.iter().map(distinct));
    Ok(vec![Check::new("distinct terms in a document", &distinct(sample), &replicated)])
}
