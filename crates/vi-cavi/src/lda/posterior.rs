//! Fitted topics, and what they say of new documents.

use rayon::prelude::*;
use vi_runtime::internal::require;
use vi_runtime::{Corpus, InputError, Rng};

use super::document::{TermTable, Workspace};
use super::left_out::Chances;
use crate::factors::{Dirichlet, Factor};
use crate::{Approximation, Error, Quantity};

/// How many of each topic's terms the fit summarises.
const REPORTED_TERMS: usize = 10;

/// The factors of an [`Lda`](crate::Lda).
#[derive(Clone, Debug, PartialEq)]
pub struct LdaPosterior {
    pub(super) vocabulary: Vec<String>,
    pub(super) topics: Vec<Dirichlet>,
    pub(super) document_prior: Dirichlet,
    /// η, if the fit was a collapsed one, whose update then also serves new documents.
    pub(super) collapsed: Option<f64>,
    documents: Vec<Dirichlet>,
    /// Each topic's reported terms, and the factor of those and then of all others together.
    reported: Vec<(Vec<usize>, Dirichlet)>,
}

fn commonest(topic: &Dirichlet, count: usize) -> Vec<usize> {
    let weights = &topic.concentrations;
    let order = |a: &usize, b: &usize| weights[*b].total_cmp(&weights[*a]).then(a.cmp(b));
    let mut terms = Vec::from_iter(0..weights.len());
    if count < terms.len() {
        terms.select_nth_unstable_by(count, order);
        terms.truncate(count);
    }
    terms.sort_unstable_by(order);
    terms
}

impl LdaPosterior {
    pub(super) fn new(
        vocabulary: Vec<String>,
        topics: Vec<Dirichlet>,
        document_prior: Dirichlet,
        documents: Vec<Dirichlet>,
    ) -> Self {
        let report = |topic: &Dirichlet| {
            let (terms, mut rest) =
                (commonest(topic, REPORTED_TERMS), topic.concentrations.clone());
            let mut parts: Vec<f64> =
                terms.iter().map(|&term| std::mem::take(&mut rest[term])).collect();
            parts.extend(Some(rest.iter().sum::<f64>()).filter(|&rest| rest > 0.0));
            (terms, Dirichlet::new(parts))
        };
        let reported = topics.par_iter().map(report).collect();
        Self { vocabulary, topics, document_prior, collapsed: None, documents, reported }
    }

    pub(super) fn collapsed(self, eta: f64) -> Self {
        Self { collapsed: Some(eta), ..self }
    }

    /// α: the prior of a document's proportions, as given or learnt.
    pub fn document_prior(&self) -> &Dirichlet {
        &self.document_prior
    }

    /// η, as given or learnt, of a [collapsed](crate::Lda::fit_collapsed) fit.
    pub fn topic_concentration(&self) -> Option<f64> {
        self.collapsed
    }

    /// The terms, in the order of each topic's factor.
    pub fn vocabulary(&self) -> &[String] {
        &self.vocabulary
    }

    /// λ: the factor of each topic, over the vocabulary.
    pub fn topics(&self) -> &[Dirichlet] {
        &self.topics
    }

    /// γ: the factor of each training document's proportions. A fit in minibatches keeps none, nor
    /// does a saved one; use [`predict`](Self::predict).
    pub fn documents(&self) -> &[Dirichlet] {
        &self.documents
    }

    /// Each topic's commonest terms, with their expected probabilities.
    pub fn top_terms(&self, count: usize) -> Vec<Vec<(&str, f64)>> {
        let top = |topic: &Dirichlet| {
            let total = topic.total();
            let entry =
                |term: usize| (self.vocabulary[term].as_str(), topic.concentrations[term] / total);
            commonest(topic, count).into_iter().map(entry).collect()
        };
        self.topics.iter().map(top).collect()
    }

    /// The factor of each document's topic proportions; its [`means`](Dirichlet::means) sum to 1.
    pub fn predict(&self, corpus: &Corpus) -> Result<Vec<Dirichlet>, Error> {
        self.require_vocabulary(corpus)?;
        if self.collapsed.is_some() {
            let (chances, alpha) = (Chances::of(&self.topics), &self.document_prior.concentrations);
            let infer = |row| chances.infer(corpus.document(row), alpha);
            return Ok((0..corpus.documents()).into_par_iter().map(infer).collect());
        }
        let table = TermTable::new(&self.topics);
        let infer = |workspace: &mut Workspace, row| {
            Dirichlet::new(workspace.infer(corpus.document(row), None).concentrations)
        };
        let workspace = || Workspace::new(&table, &self.document_prior);
        Ok((0..corpus.documents()).into_par_iter().map_init(workspace, infer).collect())
    }

    /// The mean log predictive probability of a word, by document completion: a random half of each
    /// document gives its proportions, and the other half is scored.
    pub fn score(&self, corpus: &Corpus) -> Result<f64, Error> {
        let (seen, held_out) = corpus.halves(0);
        self.score_completion(&seen, &held_out)
    }

    /// As [`score`](Self::score), with each document already split in two.
    pub fn score_completion(&self, seen: &Corpus, held_out: &Corpus) -> Result<f64, Error> {
        Ok(self.document_scores(seen, held_out)?.iter().sum::<f64>() / held_out.words())
    }

    /// The log predictive probability of each document's `held_out` words, given those `seen`.
    pub fn document_scores(&self, seen: &Corpus, held_out: &Corpus) -> Result<Vec<f64>, Error> {
        self.require_vocabulary(held_out)?;
        let (found, wanted) = (held_out.documents(), seen.documents());
        let cause =
            format_args!("has {found} documents; give the rest of each of the {wanted} seen");
        require(found == wanted, "held_out", cause)?;
        if held_out.words() == 0.0 {
            return Err(InputError::empty("held_out", "words").into());
        }
        let totals: Vec<f64> = self.topics.iter().map(Dirichlet::total).collect();
        let document = |(row, proportions): (usize, &Dirichlet)| {
            let scales: Vec<f64> =
                proportions.means().iter().zip(&totals).map(|(p, t)| p / t).collect();
            let probability = |term: usize| -> f64 {
                let topics = self.topics.iter().zip(&scales);
                topics.map(|(topic, scale)| scale * topic.concentrations[term]).sum()
            };
            let words = held_out.document(row).entries();
            words.map(|(term, count)| count * probability(term).ln()).sum()
        };
        Ok(self.predict(seen)?.par_iter().enumerate().map(document).collect())
    }

    fn require_vocabulary(&self, corpus: &Corpus) -> Result<(), Error> {
        let (found, wanted) = (corpus.vocabulary(), &self.vocabulary);
        let cause = match found.iter().zip(wanted).position(|(found, wanted)| found != wanted) {
            Some(at) => {
                format!("has `{}` as term {at}, where the fit has `{}`", found[at], wanted[at])
            }
            None if found.len() == wanted.len() => return Ok(()),
            None => format!("has {} terms but the fit has {}", found.len(), wanted.len()),
        };
        Err(Error::argument("corpus", cause + "; use the fit's vocabulary"))
    }
}

impl Approximation for LdaPosterior {
    fn quantities(&self) -> Vec<Quantity> {
        let (mut labels, mut marginals) = (Vec::new(), Vec::new());
        for ((terms, factor), k) in self.reported.iter().zip(1..) {
            labels
                .extend(terms.iter().map(|&term| format!("topic[{k},{}]", self.vocabulary[term])));
            marginals.extend(factor.marginals().into_iter().take(terms.len()));
        }
        let shape = [self.topics.len(), labels.len() / self.topics.len()];
        vec![Quantity::array("topic", shape, marginals).with_labels(labels)]
    }

    fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        let parts = self.reported.iter();
        parts.flat_map(|(terms, factor)| factor.draw(rng).into_iter().take(terms.len())).collect()
    }
}
