//! Terminating simulation by independent replications.

mod estimate;
mod executor;
mod message;
mod plan;
mod sampler;
mod script;
mod survey;
mod together;
mod trace;

pub(super) use self::executor::Replicator;
pub(super) use self::plan::plan;
pub(crate) use self::survey::certain_mean;
pub(super) use self::together::{Together, probes};
pub use self::trace::{Course, Pending, Step, trace};
