//! What a method answers.

use std::fmt;

use sanderling_model::Diagnostic;
use sanderling_stats::{Confidence, Interval};
use serde::{Deserialize, Serialize};

use crate::Estimator;

/// One statistic of one measure.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// An index into the network's measures.
    pub measure: usize,
    pub aspect: Aspect,
    pub method: &'static str,
    /// `None` if there is no sample yet.
    pub estimate: Option<f64>,
    pub interval: Interval,
    pub confidence: Confidence,
    pub samples: u64,
    /// For a measure with a threshold.
    pub answer: Option<Answer>,
    /// For a steady-state measure that was simulated.
    pub steady: Option<Steady>,
}

/// The number that a row gives of its measure's distribution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aspect {
    Mean,
    Variance,
    Percentile(f64),
    /// The probability of lying between the two, both included.
    Within(f64, f64),
    /// The probability of one bin of a histogram: its ends, and the least and greatest value in it.
    Bin {
        from: f64,
        to: f64,
        first: f64,
        last: f64,
    },
}

/// How a steady-state estimate came about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Steady {
    pub estimator: Estimator,
    /// The time that was dropped from each trajectory.
    pub warm_up: f64,
    /// The time in a batch or a replication, or the mean time of a cycle.
    pub batch_length: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Answer {
    Yes,
    No,
    Undecided,
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Yes => "yes",
            Self::No => "no",
            Self::Undecided => "undecided",
        })
    }
}

/// The work that went into the results.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Work {
    pub events: u64,
    pub path_records: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Conclusion {
    /// Whether everything that was asked for was reached.
    pub complete: bool,
    pub rows: Vec<Row>,
    pub warnings: Vec<String>,
    pub work: Work,
}

/// An error in the model that showed while it ran.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    pub diagnostic: Diagnostic,
    /// The replication that replays it, counted from 1.
    pub replication: Option<u64>,
}

/// How far a run has come.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    /// The share of the work that is done, if that can be foreseen.
    pub fraction: Option<f64>,
    /// The row that is furthest from its precision.
    pub laggard: Option<Row>,
}
