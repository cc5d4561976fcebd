//! LDA and its corpus, in the local and global scheme.

use rayon::prelude::*;
use vi_math::simd::vectorized;
use vi_runtime::{Corpus, Rng, Share};

use super::LdaPosterior;
use super::document::{DocumentFactors, TermTable, Workspace};
use crate::factors::Dirichlet;
use crate::snapshot::Snapshot;
use crate::{Error, LocalGlobal};

/// The most documents whose local factors are held at once.
const DOCUMENTS_AT_ONCE: usize = 4096;
/// The vocabulary is cut into this many parts, whose statistics threads fill separately.
const VOCABULARY_PARTS: usize = 16;
const TOLERANCE_PER_WORD: f64 = 2e-3;

pub(super) struct Topics<'a> {
    pub corpus: Share<'a, Corpus>,
    pub vocabulary: Vec<String>,
    /// Of the whole corpus.
    pub words: f64,
    pub document_prior: Dirichlet,
    pub prior: Vec<Dirichlet>,
}

impl Topics<'_> {
    /// The posterior, with the largest topic first unless a given α tells the topics apart.
    pub fn arranged(
        &self,
        topics: Vec<Dirichlet>,
        alpha: &Dirichlet,
        documents: Vec<f64>,
        is_learnt: bool,
    ) -> LdaPosterior {
        let sizes: Vec<f64> = topics.iter().map(Dirichlet::total).collect();
        let (mut order, prior) = (Vec::from_iter(0..topics.len()), &alpha.concentrations);
        if is_learnt || prior.iter().all(|&concentration| concentration == prior[0]) {
            order.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
        }
        let sorted = |old: &[f64]| Dirichlet::new(Vec::from_iter(order.iter().map(|&k| old[k])));
        LdaPosterior::new(
            self.vocabulary.to_vec(),
            order.iter().map(|&k| topics[k].clone()).collect(),
            sorted(prior),
            documents.chunks_exact(topics.len()).map(sorted).collect(),
        )
    }

    /// Adds the documents' expected counts, by term and topic.
    fn scatter(
        &self,
        table: &TermTable,
        batch: &Corpus,
        rows: &[usize],
        locals: &[DocumentFactors],
        statistics: &mut [f64],
    ) {
        let (topics, span) = (self.prior.len(), self.vocabulary.len().div_ceil(VOCABULARY_PARTS));
        statistics.par_chunks_mut(span * topics).enumerate().for_each(|(part, statistics)| {
            vectorized(
                #[inline(always)]
                || {
                    for (&row, local) in rows.iter().zip(locals) {
                        let terms = batch.document(row).terms;
                        let first = terms.partition_point(|&term| term < part * span);
                        let entries = terms[first..].iter().zip(&local.ratios[first..]);
                        for (&term, ratio) in
                            entries.take_while(|entry| *entry.0 < (part + 1) * span)
                        {
                            let counts = &mut statistics[(term - part * span) * topics..][..topics];
                            for ((count, share), weight) in
                                counts.iter_mut().zip(&local.shares).zip(table.term(term))
                            {
                                *count += ratio * (share * weight);
                            }
                        }
                    }
                },
            );
        });
    }
}

impl LocalGlobal for Topics<'_> {
    type Batch = Corpus;
    type Global = Vec<Dirichlet>;
    type Expectations = TermTable;
    type Posterior = LdaPosterior;

    fn data(&self) -> Share<'_, Corpus> {
        self.corpus.clone()
    }

    fn statistics(&self) -> usize {
        self.vocabulary.len() * self.prior.len()
    }

    fn prior(&self) -> &Vec<Dirichlet> {
        &self.prior
    }

    fn start(&self, rng: &mut Rng) -> Result<Vec<Dirichlet>, Error> {
        Ok(super::start::topics(&self.corpus, &self.prior, rng)?)
    }

    fn expectations(&self, topics: &Vec<Dirichlet>) -> TermTable {
        TermTable::new(topics)
    }

    fn local(
        &self,
        table: &TermTable,
        batch: &Corpus,
        rows: &[usize],
        memory: &mut [f64],
        statistics: &mut [f64],
    ) -> f64 {
        let (topics, mut bound) = (self.prior.len(), 0.0);
        let mut memories = memory.chunks_mut(DOCUMENTS_AT_ONCE * topics);
        for rows in rows.chunks(DOCUMENTS_AT_ONCE) {
            let memory = memories.next().unwrap_or_default();
            let infer = |workspace: &mut Workspace, (at, &row): (usize, &usize)| {
                let previous =
                    memory.get(at * topics..(at + 1) * topics).filter(|last| last[0] > 0.0);
                workspace.infer(batch.document(row), previous)
            };
            let workspace = || Workspace::new(table, &self.document_prior);
            let locals: Vec<DocumentFactors> =
                rows.par_iter().enumerate().map_init(workspace, infer).collect();
            self.scatter(table, batch, rows, &locals, statistics);
            for (kept, local) in memory.chunks_exact_mut(topics).zip(&locals) {
                kept.copy_from_slice(&local.concentrations);
            }
            bound += locals.iter().map(|local| local.bound).sum::<f64>();
        }
        bound
    }

    fn global(&self, _: &Vec<Dirichlet>, statistics: &[f64]) -> Vec<Dirichlet> {
        // Eight topics share each cache line of the statistics.
        const TOGETHER: usize = 8;
        let mut topics = self.prior.clone();
        topics.par_chunks_mut(TOGETHER).enumerate().for_each(|(block, topics)| {
            for (term, counts) in statistics.chunks_exact(self.prior.len()).enumerate() {
                for (topic, count) in topics.iter_mut().zip(&counts[block * TOGETHER..]) {
                    topic.concentrations[term] += count;
                }
            }
        });
        topics
    }

    fn posterior(&self, topics: Vec<Dirichlet>, memory: Vec<f64>) -> LdaPosterior {
        self.arranged(topics, &self.document_prior, memory, false)
    }

    fn save_global(&self, topics: &Self::Global) -> Option<Vec<f64>> {
        Some(topics.snapshot())
    }

    fn restore_global(&self, numbers: &[f64]) -> Option<Self::Global> {
        self.prior.clone().restored(numbers)
    }

    fn memory(&self) -> usize {
        self.prior.len()
    }

    /// The statistics are too large to keep a copy for each task, so `local` has its own threads.
    fn rows_per_task(&self) -> usize {
        usize::MAX
    }

    fn tolerance(&self) -> f64 {
        TOLERANCE_PER_WORD * self.words
    }
}
