//! Random streams, mergeable accumulators, intervals and stopping rules.
//!
//! Everything here gives the same bits on every machine and for every division of the work.

mod blocks;
mod exact;
mod interval;
mod moments;
mod precision;
pub mod proportion;
mod series;
mod sketch;
mod stream;
mod variates;

pub use blocks::{BlockId, Merge, Prefix, Subtree, next_checkpoint};
pub use exact::ExactSum;
pub use interval::{Confidence, Guarantee, Interval, InvalidSetting, normal_quantile, t_quantile};
pub use moments::{Moments, PowerSums};
pub use precision::Precision;
pub use series::{Centre, Series, Spread, mser};
pub use sketch::Sketch;
pub use stream::Stream;
