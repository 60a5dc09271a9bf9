//! The connected workers: what each holds, and how fast it is.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::time::Duration;

use sanderling_job::{Hello, LeaseId, Report, RunId, WorkerId, WorkerStatus};

use super::run::TicketId;

/// How long a lease should keep one thread busy.
const LEASE_SECONDS: f64 = 0.1;
/// The effort of a first lease.
const FIRST_EFFORT: u64 = 1 << 17;
/// A thread has a second lease waiting, so that it does not idle while its report travels.
const LEASES_PER_THREAD: u64 = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Lease {
    pub run: RunId,
    pub ticket: TicketId,
    pub effort: u64,
}

/// The effort per second of one thread of a worker on one run, once it has been measured.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pace {
    speed: Option<f64>,
    largest: u64,
}

impl Pace {
    /// The effort to ask for. It grows by steps, in case a short lease was timed badly.
    pub fn effort(self) -> u64 {
        self.speed.map_or(FIRST_EFFORT, |speed| {
            ((speed * LEASE_SECONDS) as u64).min(self.largest.saturating_mul(8))
        })
    }

    /// How long a lease may take before it is given to another worker as well.
    pub fn patience(self, effort: u64) -> Duration {
        let expected = self.speed.filter(|_| effort > 0).map_or(1.0, |speed| effort as f64 / speed);
        Duration::from_secs_f64((2.0 + 8.0 * expected).min(1e6))
    }

    fn observe(&mut self, effort: u64, busy: Duration) {
        if effort > 0 {
            let speed = effort as f64 / busy.as_secs_f64().max(1e-6);
            // Averaging the time per effort makes it quick to notice a slowdown.
            self.speed = Some(self.speed.map_or(speed, |old| 2.0 / (1.0 / old + 1.0 / speed)));
            self.largest = self.largest.max(effort);
        }
    }
}

struct Worker {
    name: String,
    threads: u32,
    externals: Vec<String>,
    leases: BTreeMap<LeaseId, Lease>,
    /// For each run that it has loaded.
    paces: BTreeMap<RunId, Pace>,
    leases_done: u64,
    busy: Duration,
}

/// The leases per thread in thousandths, and the worker.
pub(super) type Load = (u64, WorkerId);

impl Worker {
    /// `None` if it has no room.
    fn load(&self, id: WorkerId) -> Option<Load> {
        let (leases, threads) = (self.leases.len() as u64, u64::from(self.threads));
        (leases < LEASES_PER_THREAD * threads).then(|| (1000 * leases / threads, id))
    }
}

#[derive(Default)]
pub(super) struct Roster {
    workers: BTreeMap<WorkerId, Worker>,
    with_room: BTreeSet<Load>,
    threads: u64,
    joined: u64,
}

impl Roster {
    pub fn threads(&self) -> u64 {
        self.threads
    }

    pub fn join(&mut self, hello: &Hello) -> WorkerId {
        self.joined += 1;
        let id = WorkerId(self.joined);
        let worker = Worker {
            name: hello.name.clone(),
            threads: hello.threads,
            externals: hello.externals.clone(),
            leases: BTreeMap::new(),
            paces: BTreeMap::new(),
            leases_done: 0,
            busy: Duration::ZERO,
        };
        self.threads += u64::from(hello.threads);
        self.with_room.extend(worker.load(id));
        self.workers.insert(id, worker);
        id
    }

    /// Returns the leases that the worker held.
    pub fn leave(&mut self, id: WorkerId) -> Vec<Lease> {
        let Some(worker) = self.workers.remove(&id) else { return Vec::new() };
        self.threads -= u64::from(worker.threads);
        worker.load(id).inspect(|load| _ = self.with_room.remove(load));
        worker.leases.into_values().collect()
    }

    /// The least loaded worker with room that comes `after` another.
    pub fn next_with_room(&self, after: Option<Load>) -> Option<Load> {
        self.with_room
            .range((after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded))
            .next()
            .copied()
    }

    /// Whether a worker may run a command; any may serve a run that has none.
    pub fn allows(&self, worker: WorkerId, command: Option<&String>) -> bool {
        let allowed =
            |command| self.workers.get(&worker).is_some_and(|it| it.externals.contains(command));
        command.is_none_or(allowed)
    }

    /// Whether there are workers, and none may run the command.
    pub fn all_refuse(&self, command: Option<&String>) -> bool {
        !self.workers.is_empty() && self.workers.keys().all(|&worker| !self.allows(worker, command))
    }

    pub fn pace(&self, worker: WorkerId, run: RunId) -> Pace {
        self.workers
            .get(&worker)
            .and_then(|worker| worker.paces.get(&run))
            .copied()
            .unwrap_or_default()
    }

    /// Changes a worker, and keeps its place in the order of load.
    fn change<T>(
        &mut self,
        id: WorkerId,
        change: impl FnOnce(&mut Worker) -> Option<T>,
    ) -> Option<T> {
        let worker = self.workers.get_mut(&id)?;
        worker.load(id).inspect(|load| _ = self.with_room.remove(load));
        let result = change(worker);
        self.with_room.extend(worker.load(id));
        result
    }

    /// Notes a lease, and says whether the worker has yet to load its run.
    pub fn grant(&mut self, worker: WorkerId, id: LeaseId, lease: Lease) -> bool {
        let first = self.change(worker, |worker| {
            worker.leases.insert(id, lease);
            let first = !worker.paces.contains_key(&lease.run);
            worker.paces.entry(lease.run).or_default();
            Some(first)
        });
        first == Some(true)
    }

    /// Ends the lease of a report, if the worker holds it.
    pub fn settle(&mut self, worker: WorkerId, report: &Report) -> Option<Lease> {
        self.change(worker, |worker| {
            let lease = worker.leases.remove(&report.lease)?;
            if report.result.is_ok() {
                worker.leases_done += 1;
                worker.busy = worker.busy.saturating_add(report.busy);
                worker.paces.entry(lease.run).or_default().observe(lease.effort, report.busy);
            }
            Some(lease)
        })
    }

    /// Drops the leases of a run, and returns the workers that had loaded it.
    pub fn forget(&mut self, run: RunId) -> Vec<WorkerId> {
        let ids: Vec<WorkerId> = self.workers.keys().copied().collect();
        let had_loaded = |&id: &WorkerId| {
            let pace = self.change(id, |worker| {
                worker.leases.retain(|_, lease| lease.run != run);
                worker.paces.remove(&run)
            });
            pace.is_some()
        };
        ids.into_iter().filter(had_loaded).collect()
    }

    pub fn statuses(&self) -> Vec<WorkerStatus> {
        let status = |(&id, worker): (&WorkerId, &Worker)| WorkerStatus {
            worker: id,
            name: worker.name.clone(),
            threads: worker.threads,
            leases: worker.leases.len() as u64,
            leases_done: worker.leases_done,
            busy_seconds: worker.busy.as_secs_f64(),
        };
        self.workers.iter().map(status).collect()
    }
}
