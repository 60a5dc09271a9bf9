//! A run on this machine: the cluster's coordinator with one worker in the same process.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use sanderling_coordinator::Hub;
use sanderling_engines::{External, Settings, Space};
use sanderling_formats::{File, Input};
use sanderling_job::{Document, Failure, Job, RunId, RunStatus, STACK_BYTES, WorkerId};
use sanderling_worker::{Allowance, Worker};

/// A run that has started. Its threads stop when this is dropped.
pub struct Local {
    hub: Hub,
    worker: WorkerId,
    run: RunId,
}

impl Local {
    /// Reads the job and starts it on `threads` threads. If it names an external command, that is run.
    pub fn start(job: Job, threads: u32) -> Result<Self, Failure> {
        let external = job.settings.paths.external.as_ref();
        let allowance =
            external.map(|external| Allowance::command(&external.command)).transpose()?;
        Self::start_with(job, allowance, threads)
    }

    /// Starts on a state space in the place of a model. See [`explore`].
    pub fn explore(space: Space, mut settings: Settings, threads: u32) -> Result<Self, Failure> {
        const NAME: &str = "state space";
        settings.paths.external =
            Some(External { command: NAME.into(), timeout: External::DEFAULT_TIMEOUT });
        let job = Job { input: Input::new(File::new(NAME, "")), bindings: Vec::new(), settings };
        Self::start_with(job, Some(Allowance::space(NAME, space)), threads)
    }

    fn start_with(job: Job, allowance: Option<Allowance>, threads: u32) -> Result<Self, Failure> {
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
        allowance.into_iter().for_each(|allowance| worker.allow(allowance));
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
    finish(Local::start(job, threads)?)
}

/// Runs a path method on a [`StateSpace`](crate::StateSpace) of your own. `settings.time` is the
/// mission time. The first result is the unreliability, and one follows for each notable condition.
///
/// ```
/// use sanderling::{Settings, Space, SpaceError, StateSpace, Transition};
///
/// /// Three pumps, of which one must work. A state is the number that do.
/// struct Pumps;
///
/// impl StateSpace for Pumps {
///     type State = u8;
///
///     fn initial(&mut self) -> Result<u8, SpaceError> {
///         Ok(3)
///     }
///
///     fn is_dead(&mut self, working: &u8) -> Result<bool, SpaceError> {
///         Ok(*working == 0)
///     }
///
///     fn successors(&mut self, working: &u8) -> Result<Vec<Transition<u8>>, SpaceError> {
///         let rate = 1e-4 * f64::from(*working);
///         Ok(vec![Transition { rate, state: working - 1, name: "pump.fail".into() }])
///     }
/// }
///
/// let settings = Settings { time: Some(10.0), ..Settings::new(1) };
/// let document = sanderling::explore(Space::new(|| Ok(Pumps)), settings, 2)?;
/// let (row, exact) = (&document.results[0], 9.985_012_492_503_58e-10);
/// assert!(row.lower.0 <= exact && exact <= row.upper.0 && row.upper.0 < 1.03 * row.lower.0);
/// # Ok::<(), sanderling::Failure>(())
/// ```
pub fn explore(space: Space, settings: Settings, threads: u32) -> Result<Document, Failure> {
    finish(Local::explore(space, settings, threads)?)
}

fn finish(local: Local) -> Result<Document, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .map_err(Failure::environment)?;
    runtime.block_on(local.watch(Duration::MAX))?;
    local.results()
}
