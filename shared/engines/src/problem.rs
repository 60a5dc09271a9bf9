//! What a method is asked to solve.

use std::time::Duration;

use sanderling_model::Network;
use sanderling_stats::{Confidence, Precision};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug)]
pub struct Problem {
    pub network: Network,
    pub settings: Settings,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// A method's name, or `auto`.
    pub method: String,
    pub seed: u64,
    pub confidence: Confidence,
    /// `None` if the user named no precision.
    pub precision: Option<Precision>,
    /// Exactly this many, with no stopping rule.
    pub replications: Option<u64>,
    /// The pruning threshold of a single path search.
    pub cutoff: Option<f64>,
    /// How long one replication may wait for a measure that has no time bound.
    pub max_events: u64,
    /// The coordinator enforces it. A method only learns from it that it need not give up.
    pub max_time: Option<Duration>,
}

impl Settings {
    pub const DEFAULT_MAX_EVENTS: u64 = 10_000_000;

    /// The defaults, with a seed.
    pub fn new(seed: u64) -> Self {
        Self {
            method: "auto".into(),
            seed,
            confidence: Confidence::DEFAULT,
            precision: None,
            replications: None,
            cutoff: None,
            max_events: Self::DEFAULT_MAX_EVENTS,
            max_time: None,
        }
    }

    /// The precision at which a run stops.
    pub fn target(&self) -> Precision {
        self.precision.unwrap_or(Precision::DEFAULT)
    }
}
