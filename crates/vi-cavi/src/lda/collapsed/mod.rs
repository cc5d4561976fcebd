//! LDA with the topics and the proportions integrated out: CVB0 (Asuncion, Welling, Smyth and Teh
//! 2009), with learnt priors.

mod grid;
mod state;

use rayon::prelude::*;
use vi_runtime::{InputError, Rng, Team};

pub(super) use state::Learning;

use super::LdaPosterior;
use super::document::{TermTable, Workspace};
use super::model::Topics;
use crate::factors::{Dirichlet, dirichlet_divergence};
use crate::{CoordinateAscent, Error};
use grid::{Block, Entry, Grid, LANES, SIDE};
use state::{State, blocks};

/// The sweeps of an iteration. Its ELBO costs about as much as three of them.
const SWEEPS: usize = 20;
/// The change in the left-out score of a word, over one iteration, at which the fit ends.
const TOLERANCE_PER_WORD: f64 = 2e-3;

pub(super) struct Collapsed<'a> {
    model: Topics<'a>,
    learning: Learning,
    grid: Grid,
}

impl<'a> Collapsed<'a> {
    pub fn new(model: Topics<'a>, learning: Learning) -> Result<Self, InputError> {
        Ok(Self { grid: Grid::of(&model.corpus)?, model, learning })
    }

    fn state(&self, shares: Vec<Vec<Block>>, alpha: Vec<f64>, eta: f64) -> Result<State, Error> {
        let shape = [self.grid.lengths.len(), self.model.vocabulary.len()];
        let mut state = State::new(shares, shape, alpha, eta);
        state.recount(&self.grid, &self.team())?;
        Ok(state)
    }

    /// The mean-field bound at the λ and γ of these counts, which is below the collapsed one.
    fn bound(&self, state: &State) -> Result<f64, InputError> {
        let (topics, alpha) = (state.topics(), Dirichlet::new(state.alpha.clone()));
        let (table, mut words) = (TermTable::new(&topics), [0.0]);
        self.model.corpus.pass(|batch, rows| {
            let bound = |workspace: &mut Workspace, at: usize| {
                workspace.bound(batch.document(at), state.document(rows.start + at))
            };
            let workspace = || Workspace::new(&table, &alpha);
            let bounds: Vec<f64> =
                (0..rows.len()).into_par_iter().map_init(workspace, bound).collect();
            words[0] += bounds.iter().sum::<f64>();
            Ok::<_, InputError>(())
        })?;
        self.team().sum(&mut words)?;
        let prior = vec![state.eta; self.model.vocabulary.len()];
        let divergence = |topic: &Dirichlet| dirichlet_divergence(&topic.concentrations, &prior);
        Ok(words[0] - topics.par_iter().map(divergence).collect::<Vec<_>>().iter().sum::<f64>())
    }
}

impl CoordinateAscent for Collapsed<'_> {
    type State = State;
    type Posterior = LdaPosterior;

    fn start(&self, rng: &mut Rng) -> Result<State, Error> {
        let Topics { corpus, prior, document_prior, vocabulary, .. } = &self.model;
        let topics = super::start::topics(corpus, prior, rng)?;
        let (width, totals) =
            (topics.len().div_ceil(LANES), Vec::from_iter(topics.iter().map(Dirichlet::total)));
        let of_term = |term: usize| {
            let chances =
                || topics.iter().zip(&totals).map(|(t, all)| t.concentrations[term] / all);
            let sum: f64 = chances().sum();
            blocks(chances().map(|chance| chance / sum), width)
        };
        let by_term: Vec<Vec<Block>> = (0..vocabulary.len()).into_par_iter().map(of_term).collect();
        let of_tile = |(tile, entries): (usize, &Vec<Entry>)| {
            let shares = |entry: &Entry| &by_term[entry.term as usize * SIDE + tile % SIDE][..];
            Vec::from_iter(entries.iter().map(shares)).concat()
        };
        let shares = self.grid.tiles.par_iter().enumerate().map(of_tile).collect();
        self.state(shares, document_prior.concentrations.clone(), prior[0].concentrations[0])
    }

    fn sweep(&self, state: &mut State) -> Result<f64, Error> {
        let (team, mut score) = (self.team(), 0.0);
        // The first sweeps' counts say more of the start than of the priors.
        let is_warm = !state.scores.is_empty();
        let learning =
            Learning { alpha: self.learning.alpha && is_warm, eta: self.learning.eta && is_warm };
        for _ in 0..SWEEPS {
            score = state.sweep(&self.grid, learning, &team)?;
        }
        state.scores.push(score);
        state.recount(&self.grid, &team)?;
        Ok(self.bound(state)?)
    }

    fn has_settled(&self, state: &State, tolerance: f64) -> Option<bool> {
        Some(matches!(state.scores[..], [.., before, last] if (last - before).abs() < tolerance))
    }

    fn posterior(&self, state: State) -> LdaPosterior {
        let documents = (0..self.grid.lengths.len()).flat_map(|row| state.document(row)).collect();
        let (topics, alpha) = (state.topics(), Dirichlet::new(state.alpha));
        let posterior = self.model.arranged(topics, &alpha, documents, self.learning.alpha);
        posterior.collapsed(state.eta)
    }

    fn method(&self) -> &str {
        "collapsed variational Bayes"
    }

    fn tolerance(&self) -> f64 {
        TOLERANCE_PER_WORD * self.model.words
    }

    fn team(&self) -> Team {
        self.model.corpus.team().clone()
    }

    /// The shares are too large to gather from ranks, or to be worth writing once the fit is over.
    fn save_state(&self, state: &State) -> Option<Vec<f64>> {
        if self.team().ranks() > 1 || self.has_settled(state, self.tolerance())? {
            return None;
        }
        let shares = state.shares.iter().flatten().flatten().map(|&share| f64::from(share));
        let rest = state.alpha.iter().chain([&state.eta]).chain(&state.scores);
        Some(shares.chain(rest.copied()).collect())
    }

    fn restore_state(&self, mut numbers: &[f64]) -> Option<State> {
        let topics = self.model.prior.len();
        let of_tile = |entries: &Vec<Entry>| {
            let width = entries.len() * topics.div_ceil(LANES);
            Some(blocks(numbers.split_off(..width * LANES)?.iter().copied(), width))
        };
        let shares = self.grid.tiles.iter().map(of_tile).collect::<Option<_>>()?;
        let (alpha, (&eta, scores)) = (numbers.split_off(..topics)?, numbers.split_first()?);
        let mut state = self.state(shares, alpha.to_vec(), eta).ok()?;
        state.scores = scores.to_vec();
        Some(state)
    }
}
