//! The units of a simulation, and their partial results.

use sanderling_stats::{Merge, Moments, Subtree};
use serde::{Deserialize, Serialize};

use crate::Fault;
use crate::simulate::lens::Profile;

/// About how much work goes into a block: enough to pay for opening a stream and merging.
pub(super) const BLOCK_EFFORT: u64 = 1 << 15;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Task {
    /// Runs the start of block 0 to size the blocks, and looks for proofs.
    Pilot,
    Blocks {
        first: u64,
        end: u64,
        replications_each: u64,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Pilot {
    pub replications_each: u64,
    /// For each measure.
    pub knowledge: Vec<Knowledge>,
}

/// What the model itself shows about a measure.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Knowledge {
    Nothing,
    /// It has this value in every replication.
    Value(f64),
    InfiniteMean,
    /// It waits for something, and a search could not confirm that this must come.
    MayBeInfinite,
}

/// The blocks of a task, up to the first that met an error.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Blocks {
    pub subtrees: Vec<Subtree<Summary>>,
    pub fault: Option<Fault>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Summary {
    pub replications: u64,
    pub events: u64,
    /// For each measure.
    pub tallies: Vec<Tally>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Tally {
    /// Of a reward. A replication that was cut short counts with what it had earned.
    pub moments: Moments,
    /// Of a probability: the replications that counted 1. Of a reward: the infinite ones.
    pub hits: u64,
    /// The replications that were cut short.
    pub undecided: u64,
    pub profile: Profile,
}

impl Merge for Summary {
    fn merge(&mut self, later: &Self) {
        self.replications += later.replications;
        self.events = self.events.saturating_add(later.events);
        for (own, later) in self.tallies.iter_mut().zip(&later.tallies) {
            own.moments.merge(&later.moments);
            own.profile.merge(&later.profile);
            own.hits += later.hits;
            own.undecided += later.undecided;
        }
    }
}
