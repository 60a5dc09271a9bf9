//! A worker that dials a coordinator, and dials again when the connection is lost.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use sanderling_job::{Failure, Order};
use sanderling_proto::{Access, AccessError, Client, ClientError};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};
use tokio_stream::wrappers::UnboundedReceiverStream;

use crate::{Allowance, Worker};

#[derive(Clone)]
pub struct Options {
    /// Read anew at each attempt, since a coordinator that restarts writes a new one.
    pub access: PathBuf,
    pub threads: u32,
    /// How long to keep dialling a coordinator that does not answer.
    pub patience: Duration,
    /// Leave after this long without a run.
    pub idle_timeout: Option<Duration>,
    pub allowances: Vec<Allowance>,
}

enum Ending {
    /// The coordinator was reached, and then lost.
    Lost(Failure),
    Unreached(Failure),
    Fatal(Failure),
}

impl From<ClientError> for Ending {
    fn from(error: ClientError) -> Self {
        match error {
            ClientError::Unreachable { .. } => Self::Unreached(error.into()),
            _ => Self::Fatal(error.into()),
        }
    }
}

/// Works until it has been idle for too long, which is no failure, or cannot go on.
pub async fn serve(options: &Options) -> Result<(), Failure> {
    const PAUSES: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(2));
    let (mut last_contact, mut pause) = (Instant::now(), PAUSES.0);
    loop {
        let failure = match session(options).await {
            Ok(()) => return Ok(()),
            Err(Ending::Fatal(failure)) => return Err(failure),
            Err(Ending::Unreached(failure)) => failure,
            Err(Ending::Lost(failure)) => {
                (last_contact, pause) = (Instant::now(), PAUSES.0);
                failure
            }
        };
        let left = options.patience.saturating_sub(last_contact.elapsed());
        if left.is_zero() {
            return Err(failure);
        }
        if pause == PAUSES.0 {
            let reason = failure.to_string();
            let reason = reason.lines().next().unwrap_or_default().trim_start_matches("error: ");
            tracing::warn!("{reason}; trying again for {:?}", options.patience);
        }
        sleep(pause.min(left)).await;
        pause = PAUSES.1.min(2 * pause);
    }
}

async fn session(options: &Options) -> Result<(), Ending> {
    let access = Access::load(&options.access).map_err(|error| match error {
        AccessError::Unreadable(..) => Ending::Unreached(Failure::environment(error)),
        AccessError::Malformed(_) => Ending::Fatal(Failure::input(error)),
    })?;
    let mut client = Client::connect(&access).await?;

    let (sender, outgoing) = mpsc::unbounded_channel();
    let reports = sender.clone();
    // A report that finds the connection gone is of no use to anyone.
    let mut worker = Worker::start(options.threads, move |report| _ = reports.send(report.into()))
        .map_err(|error| {
            Ending::Fatal(Failure::environment(format!("cannot start the threads: {error}")))
        })?;
    options.allowances.iter().cloned().for_each(|allowance| worker.allow(allowance));
    let _ = sender.send(worker.hello().into());
    let mut orders = client.work(UnboundedReceiverStream::new(outgoing)).await?;
    tracing::info!(address = access.address, threads = options.threads, "connected");

    let mut runs = HashSet::new();
    loop {
        let limit = options.idle_timeout.filter(|_| runs.is_empty()).unwrap_or(Duration::MAX);
        let Ok(message) = timeout(limit, orders.message()).await else {
            tracing::info!("no run has come for {limit:?}; leaving");
            return Ok(());
        };
        let message = message.map_err(|status| Ending::Lost(client.error(status).into()))?;
        let message = message
            .ok_or_else(|| Ending::Lost(Failure::environment("the coordinator has stopped")))?;
        let order = Order::try_from(message).map_err(Ending::Fatal)?;
        match order {
            Order::Load { run, .. } => _ = runs.insert(run),
            Order::Forget { run } => _ = runs.remove(&run),
            Order::Lease { .. } => {}
        }
        worker.obey(order);
    }
}
