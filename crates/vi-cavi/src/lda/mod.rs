//! Latent Dirichlet allocation.

mod clusters;
mod collapsed;
mod document;
mod left_out;
mod model;
mod posterior;
mod replicate;
mod rows;
mod saved;
mod start;

use vi_runtime::internal::require;
use vi_runtime::{Corpus, InputError, Share};

pub use posterior::LdaPosterior;

use crate::factors::{Dirichlet, Factor};
use crate::{Cavi, Error, Fitted, Method};

/// Latent Dirichlet allocation (Blei, Kucukelbir and McAuliffe 2017, Appendix C).
///
/// The fit has `topic[k,term]`, the probability of each topic's ten commonest terms; the
/// [`LdaPosterior`] has them all. Topics are sorted by size, the largest first.
///
/// ```
/// use vi_cavi::{Corpus, Lda};
///
/// let documents = (0..20).map(|d| [(d % 2 * 2, 5.0), (d % 2 * 2 + 1, 3.0)]);
/// let corpus = Corpus::new(["cat", "dog", "tax", "law"], documents)?;
/// let fit = Lda::new(2).fit(&corpus)?;
/// let mut leaders: Vec<&str> = fit.posterior().top_terms(1).iter().map(|top| top[0].0).collect();
/// leaders.sort();
/// assert_eq!(leaders, ["cat", "tax"]);
/// # Ok::<(), vi_cavi::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Lda {
    topics: usize,
    document_prior: Option<Dirichlet>,
    topic_concentration: Option<f64>,
}

impl Lda {
    /// η, unless it is set or learnt.
    pub const TOPIC_CONCENTRATION: f64 = 0.1;

    /// With this many topics.
    pub fn new(topics: usize) -> Self {
        Self { topics, document_prior: None, topic_concentration: None }
    }

    /// Sets α, the prior of each document's proportions. The default has every concentration at 1/K.
    pub fn document_prior(mut self, prior: Dirichlet) -> Self {
        self.document_prior = Some(prior);
        self
    }

    /// Sets η, the concentration of each topic's symmetric prior over terms. The default is 0.1.
    pub fn topic_concentration(mut self, concentration: f64) -> Self {
        self.topic_concentration = Some(concentration);
        self
    }

    /// Fits the corpus by CAVI.
    pub fn fit(&self, corpus: &Corpus) -> Result<Fitted<LdaPosterior>, Error> {
        self.fit_with(corpus, Cavi::new())
    }

    /// Fits the corpus by [`Cavi`] or [`Svi`](crate::Svi), whose rows are documents.
    pub fn fit_with(
        &self,
        corpus: &Corpus,
        method: impl Method,
    ) -> Result<Fitted<LdaPosterior>, Error> {
        self.fit_share(&Share::new(corpus), method)
    }

    /// Fits documents that are streamed, or spread over processes. Each gets the topics, and keeps
    /// the [`documents`](LdaPosterior::documents) of its own share.
    pub fn fit_share(
        &self,
        corpus: &Share<Corpus>,
        method: impl Method,
    ) -> Result<Fitted<LdaPosterior>, Error> {
        corpus.team().agree(self.model(corpus).and_then(|model| method.run(&model)))
    }

    /// Fits the corpus by collapsed variational Bayes, which predicts held-out words better than CAVI.
    /// It learns each prior that was not set: an α for each topic, and η.
    ///
    /// It holds K numbers for each distinct term of each document. `settings` has the seed, restarts
    /// and limits; an iteration is 20 sweeps. The ELBO is the mean-field bound at the fitted counts,
    /// which these sweeps do not aim to raise.
    pub fn fit_collapsed(
        &self,
        corpus: &Share<Corpus>,
        settings: Cavi,
    ) -> Result<Fitted<LdaPosterior>, Error> {
        let (alpha, eta) = (self.document_prior.is_none(), self.topic_concentration.is_none());
        let learning = collapsed::Learning { alpha, eta };
        let fit = |model| settings.fit(&collapsed::Collapsed::new(model, learning)?);
        corpus.team().agree(self.model(corpus).and_then(fit))
    }

    fn model<'a>(&self, corpus: &Share<'a, Corpus>) -> Result<model::Topics<'a>, Error> {
        let (vocabulary, words) = corpus.vocabulary_and_words()?;
        if words == 0.0 {
            return Err(InputError::empty("corpus", "words").into());
        }
        InputError::require_components(self.topics, corpus.rows())?;
        let eta = self.topic_concentration.unwrap_or(Self::TOPIC_CONCENTRATION);
        InputError::require_positive("topic_concentration", eta)?;
        let default = || Dirichlet::symmetric(self.topics, 1.0 / self.topics as f64);
        let document_prior = self.document_prior.clone().unwrap_or_else(default);
        document_prior.validate("document_prior")?;
        let (found, topics) = (document_prior.concentrations.len(), self.topics);
        let cause =
            format_args!("has {found} concentrations; give one for each of {topics} topics");
        require(found == topics, "document_prior", cause)?;
        let topic = Dirichlet::symmetric(vocabulary.len(), eta);
        let (corpus, prior) = (corpus.clone(), vec![topic; topics]);
        Ok(model::Topics { corpus, vocabulary, words, document_prior, prior })
    }
}
