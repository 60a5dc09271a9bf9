//! The gRPC protocol: the generated code, its translation to the types of `sanderling-job`, the
//! access file through which a coordinator is found, and the client that dials it.

mod access;
mod client;
mod convert;
mod redial;
mod trust;

use std::time::Duration;

pub use access::{Access, AccessError, Role, write_private};
pub use client::{Client, ClientError};
pub use redial::{Redial, Session};
pub use trust::{Trust, certificates};

/// Generated from `sanderling.proto`.
pub mod wire {
    tonic::include_proto!("sanderling.v1");

    /// For reflection.
    pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
}

/// The largest message, which leaves room for the largest input.
pub const MAX_MESSAGE_BYTES: usize = 4 * sanderling_formats::MAX_FILE_BYTES;

/// The largest message from a coordinator, which leaves room for the results of the largest sweep.
const MAX_RESULT_BYTES: usize = 1 << 30;

/// How often a silent connection is probed, and how long the answer may take.
pub const KEEPALIVE: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(15));
