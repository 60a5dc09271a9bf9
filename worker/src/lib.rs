//! The worker: takes leases, runs an engine, and reports partial results. It keeps only caches, so
//! it may be stopped at any moment.

mod external;
mod remote;
mod threads;
mod watchdog;

pub use external::Allowance;
pub use remote::{Options, serve};
pub use threads::{Capacity, Worker};
