//! Independent guides for different sets of sites.

use std::sync::Arc;

use burn::tensor::Tensor;
use vi_runtime::Rng;
use vi_stats::internal::Recipe;

use super::guide::{Guide, recipe};
use crate::math::{At, join};
use crate::{Error, Problem};

/// A different guide for each set of sites, with no dependence between the sets.
///
/// ```
/// use vi_core::guides::Blocks;
/// use vi_core::prelude::*;
///
/// let model = Model::new(|m| {
///     let a = m.sample("a", Normal::new(0.0, 1.0));
///     m.sample("b", Normal::new(a, 0.5));
///     m.sample_n("others", 20, Normal::new(0.0, 1.0));
/// });
/// let fit = model.fit_with(Advi::new(Blocks::new(MeanField).block(["a", "b"], FullRank)))?;
/// assert!((fit.summary("a")?.sd - 1.0).abs() < 0.05);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Blocks {
    /// The last has no sites, and takes all the others.
    pub(super) blocks: Vec<(Vec<String>, Arc<dyn Guide>)>,
    /// Of each block, once the model is known.
    coordinates: Vec<Vec<usize>>,
}

/// One block's guide, its coordinates, and where its parameters and its noise begin and end.
type Part<'a> = (&'a dyn Guide, Vec<usize>, [usize; 2], [usize; 2]);

impl Blocks {
    /// With this guide for the sites that are in no block.
    pub fn new(rest: impl Guide + 'static) -> Self {
        Self::of(vec![(Vec::new(), Arc::new(rest))])
    }

    /// Gives these latent `sites` a `guide` of their own.
    #[must_use]
    pub fn block(
        mut self,
        sites: impl IntoIterator<Item = impl Into<String>>,
        guide: impl Guide + 'static,
    ) -> Self {
        let sites = sites.into_iter().map(Into::into).collect();
        self.blocks.insert(self.blocks.len() - 1, (sites, Arc::new(guide)));
        self
    }

    pub(super) fn of(blocks: Vec<(Vec<String>, Arc<dyn Guide>)>) -> Self {
        Self { blocks, coordinates: Vec::new() }
    }

    /// Before the model is known, all its coordinates are the rest.
    fn parts(&self, dimension: usize) -> Vec<Part<'_>> {
        let (mut parts, mut ends) = (Vec::new(), [0, 0]);
        for (at, (_, guide)) in self.blocks.iter().enumerate() {
            let unknown = || (0..if at + 1 == self.blocks.len() { dimension } else { 0 }).collect();
            let own: Vec<usize> = self.coordinates.get(at).cloned().unwrap_or_else(unknown);
            if !own.is_empty() {
                let starts = ends;
                ends[0] += guide.initial(own.len()).len();
                ends[1] += guide.noise(own.len(), &mut Rng::new(0)).len();
                parts.push((&**guide, own, [starts[0], ends[0]], [starts[1], ends[1]]));
            }
        }
        parts
    }
}

fn stretch(parameters: &Tensor<1>, [start, end]: [usize; 2]) -> Tensor<1> {
    parameters.clone().narrow(0, start, end - start)
}

impl Guide for Blocks {
    fn name(&self) -> String {
        let names = Vec::from_iter(self.blocks.iter().map(|(_, guide)| guide.name()));
        format!("blocks ({})", names.join(", "))
    }

    fn recipe(&self) -> Recipe {
        let parts = self.blocks.iter().map(|(sites, guide)| (sites.clone(), guide.recipe()));
        Recipe { parts: parts.collect(), ..recipe("blocks", &[]) }
    }

    fn for_sites(&self, names: &[String]) -> Result<Option<Arc<dyn Guide>>, Error> {
        let listed = Vec::from_iter(self.blocks.iter().flat_map(|block| &block.0));
        for (at, site) in listed.iter().enumerate() {
            if listed[..at].contains(site) {
                return Err(Problem::Shape(
                    "it is in two blocks of the guide; put it in one".into(),
                )
                .at(*site));
            } else if !names.contains(site) {
                return Err(Problem::NotInModel.at(*site));
            }
        }
        let mut known = Self { coordinates: vec![Vec::new(); self.blocks.len()], ..self.clone() };
        for (coordinate, name) in names.iter().enumerate() {
            let block = self.blocks.iter().position(|block| block.0.contains(name));
            known.coordinates[block.unwrap_or(self.blocks.len() - 1)].push(coordinate);
        }
        for ((_, guide), own) in known.blocks.iter_mut().zip(&known.coordinates) {
            if let Some(inner) = guide.for_sites(&crate::arrays::pick(names, 1, own))? {
                *guide = inner;
            }
        }
        Ok(Some(Arc::new(known)))
    }

    fn initial(&self, dimension: usize) -> Vec<f64> {
        self.parts(dimension).iter().flat_map(|(guide, own, ..)| guide.initial(own.len())).collect()
    }

    fn noise(&self, dimension: usize, rng: &mut Rng) -> Vec<f64> {
        if self.coordinates.is_empty() {
            return self.blocks[self.blocks.len() - 1].1.noise(dimension, rng);
        }
        let blocks = self.blocks.iter().zip(&self.coordinates).filter(|(_, own)| !own.is_empty());
        blocks.flat_map(|((_, guide), own)| guide.noise(own.len(), rng)).collect()
    }

    fn has_symmetric_noise(&self) -> bool {
        self.blocks.iter().all(|(_, guide)| guide.has_symmetric_noise())
    }

    fn draw(&self, dimension: usize, parameters: Tensor<1>, noise: Tensor<2>) -> Tensor<2> {
        let (parts, mut places) = (self.parts(dimension), vec![0; dimension]);
        parts
            .iter()
            .flat_map(|part| &part.1)
            .enumerate()
            .for_each(|(place, &at)| places[at] = place);
        let drawn = parts.iter().map(|(guide, own, range, [first, end])| {
            guide.draw(own.len(), stretch(&parameters, *range), noise.at(*first..*end))
        });
        join(drawn).at(&places)
    }

    fn log_prob(&self, dimension: usize, parameters: Tensor<1>, points: Tensor<2>) -> Tensor<2> {
        let each = self.parts(dimension).into_iter();
        join(each.map(|(guide, own, range, _)| {
            guide.log_prob(own.len(), stretch(&parameters, range), points.at(&own))
        }))
        .sum_dim(1)
    }

    fn log_choice(
        &self,
        dimension: usize,
        parameters: Tensor<1>,
        noise: Tensor<2>,
    ) -> Option<Tensor<2>> {
        let each =
            self.parts(dimension).into_iter().filter_map(|(guide, own, range, [first, end])| {
                guide.log_choice(own.len(), stretch(&parameters, range), noise.at(first..end))
            });
        each.reduce(Tensor::add)
    }

    fn validate(&self) -> Result<(), Error> {
        self.blocks.iter().try_for_each(|(_, guide)| guide.validate())
    }
}
