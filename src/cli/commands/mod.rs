//! One function for each command.

mod check;
mod coordinator;
mod example;
mod listings;
mod report;
mod slurm;
mod solve;
mod trace;
mod watch;
mod worker;

use sanderling::Failure;

pub(super) use self::check::check;
pub(super) use self::coordinator::coordinator;
pub(super) use self::example::example;
pub(super) use self::listings::{cancel, health, remove, status, workers};
pub(super) use self::report::report;
pub(super) use self::slurm::slurm;
pub(super) use self::solve::{results, run, submit};
pub(super) use self::trace::trace;
pub(super) use self::worker::worker;
use super::Finish;
use super::args::Arguments;
use super::output::print;

pub(super) fn completions(shell: clap_complete::Shell) -> Result<Finish, Failure> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::documented(), "sanderling", &mut script);
    print(&String::from_utf8_lossy(&script)).map(|()| Finish::Done)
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
