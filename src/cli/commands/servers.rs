//! The two kinds of process that make a cluster.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::path::Path;
use std::time::{Duration, Instant};

use sanderling::Failure;
use sanderling_coordinator::Hub;
use sanderling_proto::Access;
use tokio::net::TcpListener;

use super::interrupted;
use crate::cli::{Finish, args};

pub(in crate::cli) async fn coordinator(arguments: args::Coordinator) -> Result<Finish, Failure> {
    let directory = arguments.dir.unwrap_or_else(args::default_directory);
    let _claim = claim(&directory)?;
    let cannot_listen = |error: std::io::Error| {
        let message = format!("cannot listen on {}: {error}", arguments.listen);
        if error.kind() == ErrorKind::InvalidInput {
            Failure::input(message)
        } else {
            Failure::environment(message)
        }
    };
    let listener = TcpListener::bind(&arguments.listen).await.map_err(cannot_listen)?;
    let local = listener.local_addr().map_err(cannot_listen)?;
    if !local.ip().is_loopback() {
        tracing::warn!("traffic is not encrypted: listen only on a network that you trust");
    }
    let (access, file) =
        (Access::new(address(local), rand::random()), directory.join(Access::FILE_NAME));
    access.save(&file).map_err(|error| {
        Failure::environment(format!("cannot write {}: {error}", file.display()))
    })?;
    tracing::info!(address = access.address, access = %file.display(), "listening");

    let hub = Hub::default();
    tokio::select! {
        result = sanderling_coordinator::serve(&hub, listener, access) => result.map_err(Failure::environment)?,
        () = idle(&hub, arguments.idle_timeout) => tracing::info!("no run has come; stopping"),
        () = interrupted() => tracing::info!("stopping"),
    }
    Ok(Finish::Done)
}

/// Takes the directory for this process, for as long as the file is open.
fn claim(directory: &Path) -> Result<File, Failure> {
    let unusable = |error| {
        Failure::environment(format!("cannot use the directory {}: {error}", directory.display()))
    };
    let lock = std::fs::create_dir_all(directory)
        .and_then(|()| File::create(directory.join("lock")))
        .map_err(unusable)?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::Error(error)) => Err(unusable(error)),
        Err(TryLockError::WouldBlock) => Err(Failure::environment(format!(
            "another coordinator is using the directory {}",
            directory.display()
        ))),
    }
}

/// Where others can reach a listener.
fn address(local: SocketAddr) -> String {
    if local.ip().is_unspecified() {
        return format!("http://{}:{}", gethostname::gethostname().display(), local.port());
    }
    format!("http://{local}")
}

/// Completes when there has been no run for `timeout`.
async fn idle(hub: &Hub, timeout: Option<Duration>) {
    let Some(timeout) = timeout else { return std::future::pending().await };
    let (mut since, mut runs) = (Instant::now(), 0);
    while since.elapsed() < timeout {
        tokio::time::sleep(Duration::from_millis(100)).await;
        let (submitted, all_ended) = hub.with(|scheduler, _| scheduler.activity());
        if std::mem::replace(&mut runs, submitted) != submitted || !all_ended {
            since = Instant::now();
        }
    }
}

pub(in crate::cli) async fn worker(arguments: args::Worker) -> Result<Finish, Failure> {
    let allowances = arguments
        .allow_external
        .iter()
        .map(|command| sanderling_worker::Allowance::command(command));
    let options = sanderling_worker::Options {
        access: arguments.cluster.access_file(),
        threads: arguments.threads.count(),
        patience: arguments.retry_for,
        idle_timeout: arguments.idle_timeout,
        allowances: allowances.collect::<Result<_, _>>()?,
    };
    tokio::select! {
        result = sanderling_worker::serve(&options) => result?,
        () = interrupted() => tracing::info!("leaving"),
    }
    Ok(Finish::Done)
}
