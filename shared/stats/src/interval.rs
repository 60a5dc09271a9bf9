//! Intervals, the kind of claim that each makes, and the quantiles behind them.

use std::fmt;

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

/// A number that cannot serve as the setting it was given for.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidSetting(pub(crate) &'static str);

/// The probability with which an interval holds the true value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Confidence(f64);

impl Confidence {
    pub const DEFAULT: Self = Self(0.95);

    pub fn get(self) -> f64 {
        self.0
    }

    /// The probability of a miss on one side.
    pub fn tail(self) -> f64 {
        (1.0 - self.0) / 2.0
    }
}

impl TryFrom<f64> for Confidence {
    type Error = InvalidSetting;

    fn try_from(level: f64) -> Result<Self, InvalidSetting> {
        let valid = 0.0 < level && level < 1.0;
        valid
            .then_some(Self(level))
            .ok_or(InvalidSetting("a confidence lies between 0 and 1, as in 0.99"))
    }
}

/// The kind of claim that an interval makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Guarantee {
    /// The true value lies inside, up to floating-point rounding.
    Bound,
    /// Coverage is at least the confidence at any sample size, repeated looks included.
    Exact,
    /// Coverage rests on a limit theorem.
    Asymptotic,
}

impl fmt::Display for Guarantee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bound => "bound",
            Self::Exact => "exact",
            Self::Asymptotic => "asymptotic",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    pub lower: f64,
    pub upper: f64,
    pub guarantee: Guarantee,
}

impl Interval {
    /// What is known for certain.
    pub fn bound(lower: f64, upper: f64) -> Self {
        Self { lower, upper, guarantee: Guarantee::Bound }
    }

    /// A half-width that is not a number gives the whole line.
    pub fn around(centre: f64, half_width: f64, guarantee: Guarantee) -> Self {
        let (lower, upper) = (centre - half_width, centre + half_width);
        if lower <= upper {
            return Self { lower, upper, guarantee };
        }
        Self { lower: f64::NEG_INFINITY, upper: f64::INFINITY, guarantee }
    }

    /// Leaves out what is known to be impossible.
    pub fn within(self, low: f64, high: f64) -> Self {
        Self { lower: self.lower.clamp(low, high), upper: self.upper.clamp(low, high), ..self }
    }

    pub fn half_width(self) -> f64 {
        if self.lower == self.upper { 0.0 } else { (self.upper - self.lower) / 2.0 }
    }

    pub fn contains(self, value: f64) -> bool {
        self.lower <= value && value <= self.upper
    }
}

/// The value that a standard normal variable exceeds with probability `tail`.
pub fn normal_quantile(tail: f64) -> f64 {
    -Normal::standard().inverse_cdf(tail)
}

/// The value that Student's t exceeds with probability `tail`, which is below one half. Infinite
/// without a degree of freedom.
pub fn t_quantile(tail: f64, freedom: f64) -> f64 {
    let z = normal_quantile(tail);
    if freedom > 1e4 {
        // The incomplete beta function loses accuracy here. Abramowitz and Stegun, 26.7.5.
        let z2 = z * z;
        let second = ((5.0 * z2 + 16.0) * z2 + 3.0) / (96.0 * freedom);
        return z * (1.0 + ((z2 + 1.0) / 4.0 + second) / freedom);
    }
    let Ok(t) = StudentsT::new(0.0, 1.0, freedom) else { return f64::INFINITY };
    boundary(z, 1e18, |x| t.cdf(-x) > tail).1
}

/// The neighbouring floats in `low..=high` between which `below` turns false. Both ends are at
/// least 0; `below` is taken to hold at `low` and not at `high`.
fn boundary(low: f64, high: f64, below: impl Fn(f64) -> bool) -> (f64, f64) {
    let (mut low, mut high) = (low.abs().to_bits(), high.to_bits());
    while low + 1 < high {
        let middle = low.midpoint(high);
        *(if below(f64::from_bits(middle)) { &mut low } else { &mut high }) = middle;
    }
    (f64::from_bits(low), f64::from_bits(high))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn t_quantiles_match_closed_forms_and_join_up() {
        let two_degrees = |tail: f64| (1.0 - 2.0 * tail) / (2.0 * tail * (1.0 - tail)).sqrt();
        for tail in [0.25, 0.025, 5e-5, 1e-9] {
            let cauchy = 1.0 / libm::tan(std::f64::consts::PI * tail);
            assert!((t_quantile(tail, 1.0) / cauchy - 1.0).abs() < 1e-9);
            assert!((t_quantile(tail, 2.0) / two_degrees(tail) - 1.0).abs() < 1e-9);
            assert!((t_quantile(tail, 1e4) / t_quantile(tail, 1e4 + 1e-3) - 1.0).abs() < 1e-8);
        }
        assert!((t_quantile(0.025, 1e12) - 1.959_963_984_5).abs() < 1e-9);
        assert_eq!(t_quantile(0.025, 0.0), f64::INFINITY);
    }
}
