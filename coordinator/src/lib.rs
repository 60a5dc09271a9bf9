//! The coordinator: leases the work of runs to workers, merges what comes back, and decides when a
//! run ends. It knows no engine by name.
//!
//! [`Scheduler`] makes every decision and does no I/O. [`Hub`] gives it a clock and lets threads
//! share it. [`serve`] puts a hub behind gRPC; a local run uses one directly.

mod hub;
mod scheduler;
mod service;

pub use hub::Hub;
pub use scheduler::{Decision, Refusal, Scheduler};
pub use service::serve;
