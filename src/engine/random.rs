//! Random streams that give the same numbers on every platform and in every release.

use std::convert::Infallible;

use rand::{Rng as _, RngExt, SeedableRng, TryRng};
use rand_distr::{Exp1, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::units::{Distribution, Probability, Quantity, Shape};

/// A stream of random numbers (xoshiro256++).
///
/// A node gets its own from [`Context::rng`](crate::Context::rng). It is a generator of the [`rand`]
/// crate, so any distribution of [`rand_distr`] samples from it:
///
/// ```
/// use wirepace::engine::Rng;
/// use wirepace::engine::rand_distr::{Distribution, Zipf};
///
/// let rank = Zipf::new(1000.0, 1.1).unwrap().sample(&mut Rng::new(7));
/// assert!((1.0..=1000.0).contains(&rank));
/// ```
#[derive(Debug, Clone)]
pub struct Rng(Xoshiro256PlusPlus);

impl Rng {
    /// The stream that `seed` names.
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// 64 random bits.
    #[inline]
    pub fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// A number from 0 up to, but not including, 1.
    #[inline]
    pub fn fraction(&mut self) -> f64 {
        (self.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// A whole number from 0 up to, but not including, `limit`; 0 when `limit` is 0.
    #[inline]
    pub fn below(&mut self, limit: u64) -> u64 {
        ((u128::from(self.next_u64()) * u128::from(limit)) >> 64) as u64
    }

    /// True with the given probability.
    #[inline]
    pub fn chance(&mut self, probability: impl Into<Probability>) -> bool {
        self.fraction() < probability.into().as_f64()
    }

    /// An exponential draw with mean 1.
    #[inline]
    pub(crate) fn exponential(&mut self) -> f64 {
        self.0.sample(Exp1)
    }

    #[inline]
    pub(crate) fn standard_normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// A draw from `distribution`.
    #[inline]
    pub fn sample<Q: Quantity>(&mut self, distribution: &Distribution<Q>) -> Q {
        distribution.fixed().unwrap_or_else(|| {
            Distribution::quantity((self.sample_signed(distribution) + 0.5) as u64)
        })
    }

    /// A draw in nanoseconds or bytes, neither rounded nor kept from going below zero.
    #[inline]
    pub(crate) fn sample_signed<Q>(&mut self, distribution: &Distribution<Q>) -> f64 {
        match distribution.shape {
            Shape::Fixed(whole) => whole as f64,
            Shape::Uniform { min, max } => {
                (min + self.below(max.saturating_sub(min).saturating_add(1))) as f64
            }
            Shape::Normal { mean, sd } => mean as f64 + sd as f64 * self.standard_normal(),
            Shape::Exponential { mean } => mean as f64 * self.exponential(),
            // `libm`, because the platform's `exp` may differ in its last bit.
            Shape::Pareto { min, alpha } => min as f64 * libm::exp(self.exponential() / alpha),
            Shape::Empirical { cdf, factor } => cdf.quantile(self.fraction()) * factor,
        }
    }
}

impl TryRng for Rng {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.0.try_next_u32()
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        self.0.try_next_u64()
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.0.try_fill_bytes(bytes)
    }
}

/// Folds `word` into `state`. Unlike the standard library's hashers, this never changes.
#[inline]
pub(crate) fn mix(state: u64, word: u64) -> u64 {
    let product = u128::from(state ^ word ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    (product as u64 ^ (product >> 64) as u64).wrapping_add(state.rotate_left(23))
}

pub(crate) fn hash_text(state: u64, text: &str) -> u64 {
    // How a file spells an accent must not change what is drawn.
    let text = crate::settings::composed(text);
    text.bytes().fold(mix(state, text.len() as u64), |state, byte| mix(state, byte.into()))
}
