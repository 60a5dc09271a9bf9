//! What a coordinator and a worker say to each other, in one process or over a network.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use crate::{Failure, Job};

macro_rules! ids {
    ($($name:ident),*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        pub struct $name(pub u64);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

ids!(RunId, WorkerId, LeaseId);

/// A worker's first message, which also asks for its first leases.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    pub name: String,
    pub threads: u32,
    pub engine_version: String,
    /// The external commands that it may run.
    pub externals: Vec<String>,
    /// Random, and the same each time that one process dials. It tells a lost connection from a death.
    pub instance: u64,
}

/// How often a worker says that it is alive.
pub const HEARTBEAT: Duration = Duration::from_secs(2);

/// From a worker, after its hello.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    Report(Report),
    /// It is alive, and holds these leases.
    Heartbeat(Vec<LeaseId>),
    /// It is about to leave, and wants no more leases.
    Draining,
}

/// From the coordinator.
#[derive(Clone, Debug, PartialEq)]
pub enum Order {
    /// Comes before the first lease of a run.
    Load {
        run: RunId,
        job: Arc<Job>,
    },
    Lease {
        lease: LeaseId,
        run: RunId,
        payload: Vec<u8>,
    },
    /// The run is over: its leases need no report.
    Forget {
        run: RunId,
    },
}

/// The end of a lease, which also asks for the next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Report {
    pub lease: LeaseId,
    pub delivery: Delivery,
    /// How long a thread worked on it.
    pub busy: Duration,
}

/// What came of a lease. A text is the reason, for the user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Delivery {
    Partial(Vec<u8>),
    /// Another attempt may succeed.
    Failed(String),
    /// It was not tried: the worker is leaving, or does not have the run loaded.
    Returned,
    /// The worker ran short of memory, through this unit or one beside it.
    OutOfMemory(String),
    /// Another attempt would fare no better, so the run fails.
    Fatal(Failure),
}
