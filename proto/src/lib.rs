//! The gRPC protocol: the generated code, its translation to the types of `sanderling-job`, and the
//! access file through which a coordinator is found.

mod access;
mod client;
mod convert;

use std::time::Duration;

pub use access::{Access, AccessError};
pub use client::{Client, ClientError};

/// Generated from `sanderling.proto`.
pub mod wire {
    tonic::include_proto!("sanderling.v1");
}

/// The largest message, which leaves room for the largest input.
pub const MAX_MESSAGE_BYTES: usize = 4 * sanderling_formats::MAX_FILE_BYTES;

/// The largest message from a coordinator, which leaves room for the results of the largest sweep.
pub const MAX_RESULT_BYTES: usize = 1 << 30;

/// How often a silent connection is probed, and how long the answer may take.
pub const KEEPALIVE: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(15));
