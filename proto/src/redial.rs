//! Dialling again when a coordinator is lost.

use std::path::PathBuf;
use std::time::Duration;

use sanderling_job::{Failure, RunId, RunStatus};
use tokio::time::{Instant, sleep};

use crate::{Client, ClientError, Role};

const PAUSES: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(2));

/// The attempts since a coordinator last answered.
pub struct Redial {
    patience: Duration,
    /// When the first failed, and the next pause.
    outage: Option<(Instant, Duration)>,
}

impl Redial {
    pub fn new(patience: Duration) -> Self {
        Self { patience, outage: None }
    }

    /// Waits before another attempt, unless that cannot help or patience has run out.
    pub async fn pause(&mut self, error: ClientError) -> Result<(), Failure> {
        let ClientError::Unreachable(reason) = &error else { return Err(error.into()) };
        let (since, pause) = self.outage.unwrap_or((Instant::now(), PAUSES.0));
        let left = self.patience.saturating_sub(since.elapsed());
        if left.is_zero() {
            return Err(error.into());
        }
        if self.outage.replace((since, PAUSES.1.min(2 * pause))).is_none() {
            let reason = reason.lines().next().unwrap_or_default();
            tracing::warn!("{reason}; trying again for {:?}", self.patience);
        }
        sleep(pause.min(left)).await;
        Ok(())
    }
}

/// A client that follows one run across restarts of its coordinator.
pub struct Session {
    /// Read anew at each attempt, since the address may have changed.
    file: PathBuf,
    patience: Duration,
    client: Client,
    /// The run as it was first seen.
    followed: Option<RunStatus>,
}

impl Session {
    /// A coordinator that was started just now gets a moment; `patience` is for one that is lost later.
    pub async fn open(file: PathBuf, patience: Duration) -> Result<Self, Failure> {
        let mut redial = Redial::new(patience.min(Duration::from_secs(2)));
        loop {
            match Client::open(&file, Role::Client).await {
                Ok(client) => return Ok(Self { file, patience, client, followed: None }),
                Err(error) => redial.pause(error).await?,
            }
        }
    }

    /// Notes the run, so that another journal's run of the same number is never taken for it.
    pub fn follow(&mut self, run: RunStatus) -> RunId {
        self.followed.insert(run).run
    }

    /// From now on, a lost coordinator is not waited for.
    pub fn hurry(&mut self) {
        self.patience = Duration::ZERO;
    }

    /// Makes a call that is safe to repeat.
    pub async fn call<T>(
        &mut self,
        call: impl AsyncFn(&Client) -> Result<T, ClientError>,
    ) -> Result<T, Failure> {
        let (mut redial, mut reply) = (Redial::new(self.patience), call(&self.client).await);
        loop {
            match reply {
                Ok(reply) => return Ok(reply),
                Err(error) => redial.pause(error).await?,
            }
            reply = match self.reopen().await {
                Ok(()) => call(&self.client).await,
                Err(error) => Err(error),
            };
        }
    }

    async fn reopen(&mut self) -> Result<(), ClientError> {
        let client = Client::open(&self.file, Role::Client).await?;
        if let Some(&RunStatus { run, submitted, .. }) = self.followed.as_ref()
            && client.watch(run, Duration::ZERO).await?.submitted != submitted
        {
            let reason = format!(
                "the coordinator has another journal now, in which run {run} is a different one"
            );
            return Err(Failure::environment(reason).into());
        }
        self.client = client;
        Ok(())
    }
}
