//! What a coordinator and a worker say to each other, in one process or over a network.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use crate::Job;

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
    /// The partial result, or what kept the worker from computing it.
    pub result: Result<Vec<u8>, String>,
    /// How long a thread worked on it.
    pub busy: Duration,
}
