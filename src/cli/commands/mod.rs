//! One function for each command.

mod check;
mod example;
mod listings;
mod servers;
mod solve;
mod trace;

use sanderling::Failure;
use sanderling_proto::{Access, AccessError, Client};

pub(super) use self::check::check;
pub(super) use self::example::example;
pub(super) use self::listings::{cancel, status, workers};
pub(super) use self::servers::{coordinator, worker};
pub(super) use self::solve::{results, run, submit};
pub(super) use self::trace::trace;
use super::args::Cluster;

async fn connect(cluster: &Cluster) -> Result<Client, Failure> {
    let access = Access::load(&cluster.access_file()).map_err(|error| match error {
        AccessError::Unreadable(..) => Failure::environment(error),
        AccessError::Malformed(_) => Failure::input(error),
    })?;
    Ok(Client::connect(&access).await?)
}

/// Completes on Ctrl-C, or when the process is asked to terminate.
async fn interrupted() {
    #[cfg(unix)]
    if let Ok(mut terminate) =
        tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())
    {
        return tokio::select! {
            Ok(()) = tokio::signal::ctrl_c() => {}
            _ = terminate.recv() => {}
        };
    }
    if tokio::signal::ctrl_c().await.is_err() {
        std::future::pending().await
    }
}
