//! A run on this machine: the cluster's coordinator with one worker in the same process.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use sanderling_coordinator::Hub;
use sanderling_job::{Document, Failure, Job, RunId, RunStatus, STACK_BYTES, WorkerId};
use sanderling_worker::Worker;

/// A run that has started. Its threads stop when this is dropped.
pub struct Local {
    hub: Hub,
    worker: WorkerId,
    run: RunId,
}

impl Local {
    /// Reads the job and starts it on `threads` threads.
    pub fn start(job: Job, threads: u32) -> Result<Self, Failure> {
        let no_threads = |error| Failure::environment(format!("cannot start a thread: {error}"));
        let reader =
            std::thread::Builder::new().stack_size(STACK_BYTES).spawn(|| Arc::new(job).prepare());
        let prepared = reader
            .map_err(no_threads)?
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;

        let (hub, id) = (Hub::default(), Arc::new(OnceLock::new()));
        let (reports, reporter) = (hub.clone(), id.clone());
        let worker = Worker::start(threads, move |report| {
            reports.with(|scheduler, now| scheduler.report(*reporter.wait(), report, now));
        });
        let mut worker = worker.map_err(no_threads)?;
        let joined =
            hub.join(worker.hello(), move |order| worker.obey(order)).map_err(Failure::input)?;
        let worker = *id.get_or_init(|| joined);
        let run = hub
            .with(|scheduler, now| scheduler.submit(prepared, now))
            .map_err(Failure::environment)?;
        Ok(Self { hub, worker, run })
    }

    /// The status, as soon as the run has ended or `wait` has passed. A limit on time is enforced
    /// only while this is awaited.
    pub async fn watch(&self, wait: Duration) -> Result<RunStatus, Failure> {
        tokio::select! {
            status = self.hub.watch(self.run, wait) => status.map_err(Failure::environment),
            never = self.hub.keep_time() => match never {},
        }
    }

    /// Ends the run with what there is.
    pub fn cancel(&self) -> Result<RunStatus, Failure> {
        self.hub
            .with(|scheduler, now| scheduler.cancel(self.run, now))
            .map_err(Failure::environment)
    }

    /// The results; before the end, what there is so far.
    pub fn results(&self) -> Result<Document, Failure> {
        self.hub
            .with(|scheduler, now| scheduler.results(self.run, now))
            .map_err(Failure::environment)?
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        self.hub.leave(self.worker);
    }
}

/// Runs a job to its end on `threads` threads. From async code, use [`Local`].
pub fn run(job: Job, threads: u32) -> Result<Document, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .map_err(Failure::environment)?;
    let local = Local::start(job, threads)?;
    runtime.block_on(local.watch(Duration::MAX))?;
    local.results()
}
