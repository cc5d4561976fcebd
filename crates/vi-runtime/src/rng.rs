//! The one source of randomness.

use std::convert::Infallible;

use rand::{RngExt, SeedableRng, TryRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Open01, StandardNormal};
use serde::{Deserialize, Serialize};

/// A seeded generator that gives the same numbers on every platform. It works with `rand_distr`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Position", into = "Position")]
pub struct Rng(ChaCha8Rng);

/// A generator's seed, and how many words it has given.
#[derive(Serialize, Deserialize)]
struct Position([u8; 32], u64);

impl From<Rng> for Position {
    fn from(Rng(rng): Rng) -> Self {
        Self(rng.get_seed(), rng.get_word_pos() as u64)
    }
}

impl From<Position> for Rng {
    fn from(Position(seed, words): Position) -> Self {
        let mut rng = ChaCha8Rng::from_seed(seed);
        rng.set_word_pos(words.into());
        Self(rng)
    }
}

impl Rng {
    /// The generator for `seed`.
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    /// An independent generator, so that one stage's use of numbers does not shift another's.
    pub fn fork(&mut self) -> Self {
        Self(ChaCha8Rng::from_rng(&mut self.0))
    }

    /// A uniform draw strictly between 0 and 1.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.0.sample(Open01)
    }

    /// A standard normal draw.
    #[inline]
    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// `count` standard normal draws.
    pub fn normals(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.normal()).collect()
    }
}

impl TryRng for Rng {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.0.try_next_u32()
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        self.0.try_next_u64()
    }

    fn try_fill_bytes(&mut self, destination: &mut [u8]) -> Result<(), Infallible> {
        self.0.try_fill_bytes(destination)
    }
}
