//! Variates of the general distributions. Callers check the parameters.

use crate::Stream;

impl Stream {
    /// The index of one of `weights`, in proportion to it. They are not negative, and `total`, their
    /// sum, is positive. A weight of zero is never chosen, and a sure choice uses no random number.
    #[inline]
    pub fn choose(&mut self, weights: impl Iterator<Item = f64>, total: f64) -> usize {
        let (mut point, mut chosen) = (None, 0);
        let mut possible = weights.enumerate().filter(|&(_, weight)| weight > 0.0).peekable();
        while let Some((index, weight)) = possible.next() {
            chosen = index;
            if possible.peek().is_none() {
                break;
            }
            let left = point.unwrap_or_else(|| self.uniform() * total) - weight;
            if left < 0.0 {
                break;
            }
            point = Some(left);
        }
        chosen
    }

    /// Standard normal, given that it lies in `low..=high`. Each proposal is accepted with a
    /// probability that is bounded away from zero, however far out the interval lies (Robert,
    /// "Simulation of truncated normal variables", 1995).
    pub fn normal_between(&mut self, low: f64, high: f64) -> f64 {
        if high <= 0.0 && low < 0.0 {
            return -self.normal_between(-high, -low);
        }
        if low >= high || low > 1e150 {
            return low;
        }
        let (peak, width) = (low.max(0.0), high - low);
        loop {
            let (x, shortfall) = if width * high.max(-low) <= 2.0 {
                let x = low + width * self.uniform();
                (x, (x - peak) * (x + peak) / 2.0)
            } else if low < 0.0 {
                (self.normal(), 0.0)
            } else {
                let rate = (low + (low * low + 4.0).sqrt()) / 2.0;
                let x = low + self.exponential() / rate;
                (x, (x - rate) * (x - rate) / 2.0)
            };
            if low <= x && x <= high && self.exponential() >= shortfall {
                return x;
            }
        }
    }

    /// Gamma with scale 1 (Marsaglia and Tsang, "A simple method for generating gamma variables",
    /// 2000).
    pub fn gamma(&mut self, shape: f64) -> f64 {
        if shape < 1.0 {
            return libm::exp(self.ln_gamma(shape));
        }
        let d = shape - 1.0 / 3.0;
        let c = 1.0 / (3.0 * d.sqrt());
        loop {
            let x = self.normal();
            let root = 1.0 + c * x;
            let (v, square, u) = (root * root * root, x * x, self.uniform());
            let squeezed = u < 1.0 - 0.0331 * square * square;
            if v > 0.0 && (squeezed || libm::log(u) < square / 2.0 + d * (1.0 - v + libm::log(v))) {
                return d * v;
            }
        }
    }

    /// The logarithm of a gamma variate, which for a tiny shape would itself round to zero.
    fn ln_gamma(&mut self, shape: f64) -> f64 {
        (libm::log(self.gamma(shape + 1.0)) - self.exponential() / shape).max(f64::MIN)
    }

    pub fn beta(&mut self, alpha: f64, beta: f64) -> f64 {
        let first = self.ln_gamma(alpha);
        1.0 / (1.0 + libm::exp(self.ln_gamma(beta) - first))
    }

    /// Triangular from 0, rising over `rise` and falling over `fall`.
    pub fn triangular(&mut self, rise: f64, fall: f64) -> f64 {
        let width = rise + fall;
        let point = self.uniform() * width;
        if point < rise { (point * rise).sqrt() } else { width - ((width - point) * fall).sqrt() }
    }

    /// The number of trials up to and including the first success.
    pub fn geometric(&mut self, p: f64) -> f64 {
        (self.exponential() / -libm::log1p(-p)).floor() + 1.0
    }

    /// The number of successes. The median of the trials' uniforms is a beta variate and settles
    /// half of them at once, so the cost is logarithmic (Knuth, TAOCP 3.4.1).
    pub fn binomial(&mut self, mut trials: u64, mut p: f64) -> u64 {
        let mut successes = 0;
        while trials > 32 {
            let rank = trials / 2 + 1;
            let median = self.beta(rank as f64, (trials + 1 - rank) as f64);
            if median < p {
                (successes, trials, p) =
                    (successes + rank, trials - rank, (p - median) / (1.0 - median));
            } else {
                (trials, p) = (rank - 1, p / median);
            }
        }
        successes + (0..trials).filter(|_| self.uniform() < p).count() as u64
    }
}
