//! The threads that execute leases, whoever hands them over.

use std::collections::HashMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, Weak, mpsc};
use std::time::{Duration, Instant};

use sanderling_engines::{Executor, Space};
use sanderling_job::{ENGINE_VERSION, Hello, Job, LeaseId, Order, Report, RunId, STACK_BYTES};

use crate::Allowance;

/// Its threads end soon after it is dropped.
pub struct Worker {
    threads: u32,
    runs: HashMap<RunId, Arc<Run>>,
    queue: mpsc::Sender<Lease>,
    allowances: Vec<Allowance>,
    /// Set for as long as a run that may have started a program is in use.
    external: Vec<Weak<Run>>,
}

struct Run {
    job: Arc<Job>,
    /// Compiled by the first thread that needs it.
    executor: OnceLock<Result<Box<dyn Executor>, String>>,
    forgotten: Arc<AtomicBool>,
    /// If the job names something external, and that is allowed.
    space: Option<Space>,
}

struct Lease {
    id: LeaseId,
    /// `None` if the run was never loaded.
    run: Option<Arc<Run>>,
    payload: Vec<u8>,
}

impl Worker {
    /// Starts the threads, which call `report` at the end of each lease.
    pub fn start(
        threads: u32,
        report: impl Fn(Report) + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let (queue, leases) = mpsc::channel();
        let shared = Arc::new((Mutex::new(leases), report));
        for number in 0..threads {
            let shared = shared.clone();
            std::thread::Builder::new()
                .name(format!("worker-{number}"))
                .stack_size(STACK_BYTES)
                .spawn(move || {
                    let (leases, report) = &*shared;
                    while let Some(lease) = leases.lock().ok().and_then(|leases| leases.recv().ok())
                    {
                        execute(lease).into_iter().for_each(report);
                    }
                })?;
        }
        Ok(Self {
            threads,
            runs: HashMap::new(),
            queue,
            allowances: Vec::new(),
            external: Vec::new(),
        })
    }

    /// Lets it serve the runs that name something external. Call it before the hello is sent.
    pub fn allow(&mut self, allowance: Allowance) {
        self.allowances.push(allowance);
    }

    pub fn hello(&self) -> Hello {
        let name = format!("{}:{}", gethostname::gethostname().display(), std::process::id());
        let externals = self.allowances.iter().map(|allowance| allowance.name.clone()).collect();
        Hello { name, threads: self.threads, engine_version: ENGINE_VERSION.into(), externals }
    }

    /// Returns at once; a lease waits for a thread.
    pub fn obey(&mut self, order: Order) {
        match order {
            Order::Load { run, job } => {
                tracing::info!(%run, model = job.input.model.name, "loading a run");
                let (forgotten, named) =
                    (Arc::<AtomicBool>::default(), job.settings.paths.external.as_ref());
                let allowance = named
                    .and_then(|named| self.allowances.iter().find(|own| own.name == named.command));
                let space = allowance.map(|allowance| allowance.open(&job, forgotten.clone()));
                let loaded = Arc::new(Run { job, executor: OnceLock::new(), forgotten, space });
                self.external.retain(|run| run.strong_count() > 0);
                self.external.extend(allowance.map(|_| Arc::downgrade(&loaded)));
                self.runs.insert(run, loaded);
            }
            Order::Lease { lease, run, payload } => {
                // The threads hold the other end for as long as this one is open.
                let _ = self.queue.send(Lease {
                    id: lease,
                    run: self.runs.get(&run).cloned(),
                    payload,
                });
            }
            Order::Forget { run } => {
                if let Some(run) = self.runs.remove(&run) {
                    run.forgotten.store(true, Ordering::Relaxed);
                }
            }
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.runs.drain().for_each(|(_, run)| run.forgotten.store(true, Ordering::Relaxed));
        // A program that hangs would outlive this process, unless the threads get to end it.
        let start = Instant::now();
        while self.external.iter().any(|run| run.strong_count() > 0)
            && start.elapsed().as_millis() < 500
        {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

/// `None` if the run is over.
fn execute(Lease { id, run, payload }: Lease) -> Option<Report> {
    let Some(run) = run else {
        return Some(Report {
            lease: id,
            result: Err("the run was never loaded".into()),
            busy: Duration::ZERO,
        });
    };
    let wanted = || !run.forgotten.load(Ordering::Relaxed);
    let mut busy = Duration::ZERO;
    let attempt = AssertUnwindSafe(|| {
        let executor = run.executor.get_or_init(|| compile(&run)).as_ref().map_err(Clone::clone)?;
        let start = Instant::now();
        let result = executor.execute(&payload, &run.forgotten);
        busy = start.elapsed();
        result.map_err(|error| error.to_string())
    });
    let result = wanted().then(|| {
        catch_unwind(attempt).unwrap_or_else(|_| Err("an internal error; see its log".into()))
    })?;
    tracing::debug!(lease = %id, ?busy, "lease done");
    wanted().then_some(Report { lease: id, result, busy })
}

fn compile(Run { job, space, .. }: &Run) -> Result<Box<dyn Executor>, String> {
    let start = Instant::now();
    let prepared = job.clone().prepare().map_err(|failure| failure.to_string())?;
    let mut problem = Arc::unwrap_or_clone(prepared.problem);
    problem.space.clone_from(space);
    let executor =
        prepared.method.executor(Arc::new(problem)).map_err(|error| error.to_string())?;
    tracing::info!(method = prepared.method.name(), took = ?start.elapsed(), "compiled the model to machine code");
    Ok(executor)
}
