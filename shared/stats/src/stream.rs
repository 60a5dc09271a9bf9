//! Independent ChaCha8 streams, and the uniform, exponential and normal variates.
//!
//! `rand_distr` calls the platform's `exp` and `ln`, whose last bits differ between machines, so
//! variates are drawn here.

use std::f64::consts::{FRAC_PI_2, SQRT_2};
use std::sync::LazyLock;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::BlockId;

/// The random numbers of one block of work.
#[derive(Clone, Debug)]
pub struct Stream {
    rng: ChaCha8Rng,
    ziggurat: &'static Ziggurat,
}

const UNIT: f64 = 1.0 / (1u64 << 53) as f64;

#[inline]
fn unit(bits: u64) -> f64 {
    (bits >> 11).cast_signed() as f64 * UNIT
}

impl Stream {
    /// Streams that differ in any argument are independent.
    pub fn new(seed: u64, group: u64, block: BlockId) -> Self {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&seed.to_le_bytes());
        key[8..16].copy_from_slice(&group.to_le_bytes());
        let mut rng = ChaCha8Rng::from_seed(key);
        rng.set_stream(block.0);
        Self { rng, ziggurat: &EXPONENTIAL }
    }

    /// How much of the stream has been used.
    pub fn position(&self) -> u128 {
        self.rng.get_word_pos()
    }

    /// Uniform on `[0, 1)`, with 53 bits.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        unit(self.rng.next_u64())
    }

    /// Exponential with mean 1.
    #[inline]
    pub fn exponential(&mut self) -> f64 {
        let bits = self.rng.next_u64();
        self.exponential_from(bits)
    }

    /// Fills `draws` with pairs of an exponential and a uniform variate, each from 52 bits.
    pub fn fill(&mut self, draws: &mut [[f64; 2]]) {
        const CHUNK: usize = 64;
        let (mut bytes, width) = ([0; 16 * CHUNK], &self.ziggurat.width);
        for chunk in draws.chunks_mut(CHUNK) {
            self.rng.fill_bytes(&mut bytes[..16 * chunk.len()]);
            // As a pass of its own, and with no conversion from an integer, this is vectorised.
            for (unit, &word) in chunk.as_flattened_mut().iter_mut().zip(bytes.as_chunks::<8>().0) {
                *unit = f64::from_bits(u64::from_le_bytes(word) >> 12 | 1f64.to_bits()) - 1.0;
            }
            for ([x, _], pair) in chunk.iter_mut().zip(bytes.as_chunks::<16>().0) {
                let layer = usize::from(pair[0]);
                *x *= width[layer];
                if *x >= width[layer + 1] {
                    *x = self.beyond_the_core(layer, *x);
                }
            }
        }
    }

    #[inline]
    fn exponential_from(&mut self, bits: u64) -> f64 {
        let (layer, x, is_sure) = self.ziggurat.propose(bits);
        if is_sure { x } else { self.beyond_the_core(layer, x) }
    }

    #[cold]
    fn beyond_the_core(&mut self, layer: usize, x: f64) -> f64 {
        if layer == 0 {
            // The tail of an exponential is an exponential.
            return self.ziggurat.width[1] + self.exponential();
        }
        let (ziggurat, fraction) = (self.ziggurat, self.uniform());
        let (y, outer) = (ziggurat.height_in(layer, fraction), ziggurat.width[layer]);
        // The density is convex, so its tangent and its chord decide nearly always.
        let is_under = y < ziggurat.height[layer] * (1.0 + outer - x)
            || (fraction * (outer - ziggurat.width[layer + 1]) < outer - x && y < libm::exp(-x));
        if is_under { x } else { self.exponential() }
    }

    /// Standard normal.
    #[inline]
    pub fn normal(&mut self) -> f64 {
        let (ziggurat, bits) = (&*NORMAL, self.rng.next_u64());
        let size = match ziggurat.propose(bits) {
            (_, x, true) => x,
            (0, ..) => self.normal_between(ziggurat.width[1], f64::INFINITY),
            (layer, x, _)
                if ziggurat.height_in(layer, self.uniform()) < libm::exp(-x * x / 2.0) =>
            {
                x
            }
            _ => return self.normal(),
        };
        // Bit 8 goes into neither the layer nor the point.
        f64::from_bits(size.to_bits() | (bits & 0x100) << 55)
    }
}

/// 256 layers of equal area under a falling density (Marsaglia and Tsang, "The ziggurat method for
/// generating random variables", 2000). Layer 0 includes the tail.
#[derive(Debug)]
struct Ziggurat {
    width: [f64; 257],
    /// The density at each width.
    height: [f64; 257],
}

impl Ziggurat {
    /// `tail` is where the tail starts: the value for which the layers end exactly at the peak.
    fn new(tail: f64, tail_area: f64, density: fn(f64) -> f64, inverse: fn(f64) -> f64) -> Self {
        let area = tail * density(tail) + tail_area;
        let mut width = [0.0; 257];
        (width[0], width[1]) = (area / density(tail), tail);
        for layer in 1..255 {
            width[layer + 1] = inverse(density(width[layer]) + area / width[layer]);
        }
        Self { width, height: width.map(density) }
    }

    /// The layer, the point in it, and whether that is sure to lie under the density.
    #[inline]
    fn propose(&self, bits: u64) -> (usize, f64, bool) {
        let layer = usize::from(bits as u8);
        let x = unit(bits) * self.width[layer];
        (layer, x, x < self.width[layer + 1])
    }

    fn height_in(&self, layer: usize, fraction: f64) -> f64 {
        self.height[layer] + fraction * (self.height[layer + 1] - self.height[layer])
    }
}

static EXPONENTIAL: LazyLock<Ziggurat> = LazyLock::new(|| {
    const TAIL: f64 = 7.697_117_470_131_05;
    Ziggurat::new(TAIL, libm::exp(-TAIL), |x| libm::exp(-x), |y| -libm::log(y))
});

static NORMAL: LazyLock<Ziggurat> = LazyLock::new(|| {
    const TAIL: f64 = 3.654_152_885_361_009;
    let tail_area = FRAC_PI_2.sqrt() * libm::erfc(TAIL / SQRT_2);
    Ziggurat::new(TAIL, tail_area, |x| libm::exp(-x * x / 2.0), |y| (-2.0 * libm::log(y)).sqrt())
});

#[cfg(test)]
mod tests {
    use statrs::distribution::{ChiSquared, ContinuousCDF};

    use super::*;

    #[test]
    fn the_top_layer_has_the_area_of_the_others() {
        for Ziggurat { width, height } in [&*EXPONENTIAL, &*NORMAL] {
            let area = |layer: usize| width[layer] * (height[layer + 1] - height[layer]);
            assert!((area(255) / area(1) - 1.0).abs() < 1e-9);
        }
    }

    #[test]
    fn pairs_are_exponential_uniform_and_independent() {
        const SIDE: usize = 100;
        let mut draws = vec![[0.0; 2]; 2_000_000];
        Stream::new(1, 0, BlockId(0)).fill(&mut draws);
        let mut cells = vec![0.0; SIDE * SIDE];
        for &[exponential, uniform] in &draws {
            let row = (-libm::expm1(-exponential) * SIDE as f64) as usize;
            cells[row * SIDE + (uniform * SIDE as f64) as usize] += 1.0;
        }
        let expected = draws.len() as f64 / cells.len() as f64;
        let chi: f64 = cells.iter().map(|n| (n - expected) * (n - expected) / expected).sum();
        let p = ChiSquared::new(cells.len() as f64 - 1.0).unwrap().cdf(chi);
        assert!((0.0005..0.9995).contains(&p), "{p}");

        let tail = draws.iter().filter(|draw| draw[0] > 9.0).count() as f64;
        let expected = draws.len() as f64 * libm::exp(-9.0);
        assert!((tail - expected).abs() < 4.0 * expected.sqrt(), "{tail} against {expected}");
    }

    #[test]
    fn every_argument_selects_another_stream() {
        let first = |seed, group, block| Stream::new(seed, group, BlockId(block)).uniform();
        let mut all = [first(1, 0, 0), first(0, 1, 0), first(0, 0, 1), first(0, 0, 0)];
        all.sort_by(f64::total_cmp);
        assert!(all.windows(2).all(|pair| pair[0] < pair[1]));
    }
}
