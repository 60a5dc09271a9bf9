//! Which statistics of a measure are wanted, and how precisely.

use std::fmt;
use std::str::FromStr;

/// The most bins of a histogram.
const MAX_BINS: usize = 1000;

/// `T` is [`Expr`](crate::Expr) in a model, and `f64` in a network.
#[derive(Clone, Debug, PartialEq)]
pub struct Goals<T = f64> {
    /// The mean alone, if there are none.
    pub statistics: Vec<Statistic<T>>,
    pub relative: Option<T>,
    pub absolute: Option<T>,
    pub confidence: Option<T>,
}

impl<T> Default for Goals<T> {
    fn default() -> Self {
        Self { statistics: Vec::new(), relative: None, absolute: None, confidence: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Statistic<T = f64> {
    Mean,
    Variance,
    /// The least value that at least this percentage of the distribution does not exceed.
    Percentile(T),
    /// The probability of lying between the two, both included.
    Within(T, T),
    /// From, to, and the number of bins.
    Histogram(T, T, T),
}

impl<T> Statistic<T> {
    /// How each is written.
    pub const FORMS: [&str; 5] =
        ["mean", "variance", "percentile(95)", "within(2, 5)", "histogram(0, 10, 20)"];

    /// `None` if no statistic has this name and so many arguments.
    pub fn new(name: &str, arguments: Vec<T>) -> Option<Self> {
        let mut arguments = arguments.into_iter();
        let mut next = || arguments.next();
        let statistic = match name {
            "mean" => Self::Mean,
            "variance" => Self::Variance,
            "percentile" => Self::Percentile(next()?),
            "within" => Self::Within(next()?, next()?),
            "histogram" => Self::Histogram(next()?, next()?, next()?),
            _ => return None,
        };
        next().is_none().then_some(statistic)
    }

    /// Its name and its arguments.
    pub(crate) fn parts(&self) -> (&'static str, Vec<&T>) {
        match self {
            Self::Mean => ("mean", Vec::new()),
            Self::Variance => ("variance", Vec::new()),
            Self::Percentile(percent) => ("percentile", vec![percent]),
            Self::Within(from, to) => ("within", vec![from, to]),
            Self::Histogram(from, to, bins) => ("histogram", vec![from, to, bins]),
        }
    }
}

impl Statistic {
    /// The statistic, or what is wrong with its arguments.
    pub(crate) fn checked(self) -> Result<Self, String> {
        let problem = match self {
            Self::Percentile(percent) if !(0.0 < percent && percent < 100.0) => {
                "a percentile lies between 0 and 100".into()
            }
            Self::Within(from, to) if from > to || from.is_nan() || to.is_nan() => {
                "the lower end of `within` comes first".into()
            }
            Self::Histogram(from, to, _) if !(from < to && (to - from).is_finite()) => {
                "a histogram needs finite ends, the lower one first".into()
            }
            Self::Histogram(.., bins)
                if bins.fract() != 0.0 || !(1.0..=MAX_BINS as f64).contains(&bins) =>
            {
                format!("a histogram has a whole number of bins, from 1 to {MAX_BINS}")
            }
            _ => return Ok(self),
        };
        Err(problem)
    }
}

/// As `within:2:5`, which needs no quotes in a shell.
impl fmt::Display for Statistic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, arguments) = self.parts();
        f.write_str(name)?;
        arguments
            .into_iter()
            .try_for_each(|&argument| write!(f, ":{}", crate::Value::Real(argument)))
    }
}

/// From `within:2:5` or `within(2, 5)`.
impl FromStr for Statistic {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut parts = text.trim().trim_end_matches(')').split([':', '(', ',']).map(str::trim);
        let (name, arguments) = (
            parts.next().unwrap_or_default(),
            parts.map(|part| part.parse().ok()).collect::<Option<_>>(),
        );
        let statistic = arguments.and_then(|arguments| Self::new(name, arguments));
        statistic
            .ok_or("write mean, variance, percentile:P, within:FROM:TO or histogram:FROM:TO:BINS")?
            .checked()
    }
}
