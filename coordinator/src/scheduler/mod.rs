//! The scheduler, a state machine: events and the time go in, and decisions come out. Time is
//! measured from any fixed moment.

mod roster;
mod run;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use sanderling_engines::Demand;
use sanderling_job::{
    Document, ENGINE_VERSION, Failure, Hello, LeaseId, Order, Prepared, Report, RunId, RunStatus,
    Status, WorkerId, WorkerStatus,
};

use self::roster::{Lease, Roster};
use self::run::Run;

/// How many ended runs keep their results.
const KEPT: usize = 1000;
const MOST_ACTIVE: usize = 1000;
const MOST_THREADS: u32 = 4096;

#[derive(Clone, Debug, PartialEq)]
pub enum Decision {
    Send(WorkerId, Order),
    Ended(RunId),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error(
        "it runs engine version {ENGINE_VERSION}, and this worker {0}; they would not give the same digits"
    )]
    Version(String),
    #[error("a worker has between 1 and {MOST_THREADS} threads")]
    Threads,
    #[error("it has {MOST_ACTIVE} active runs already")]
    Busy,
    #[error("there is no run {0}; `sanderling status` lists them")]
    NoSuchRun(RunId),
}

#[derive(Default)]
pub struct Scheduler {
    active: BTreeMap<RunId, Run>,
    ended: BTreeMap<RunId, (RunStatus, Result<Document, Failure>)>,
    /// Those runs in the order in which they ended.
    oldest: VecDeque<RunId>,
    roster: Roster,
    decisions: VecDeque<Decision>,
    runs: u64,
    leases: u64,
}

impl Scheduler {
    /// The next thing to do. Call it until it gives `None` after every event.
    pub fn poll(&mut self) -> Option<Decision> {
        self.decisions.pop_front()
    }

    pub fn submit(&mut self, prepared: Prepared, now: Duration) -> Result<RunId, Refusal> {
        if self.active.len() >= MOST_ACTIVE {
            return Err(Refusal::Busy);
        }
        self.runs += 1;
        let run = RunId(self.runs);
        tracing::info!(%run, model = prepared.job.input.model.name, method = prepared.method.name(), "run submitted");
        self.active.insert(run, Run::new(run, prepared, now));
        self.dispatch(now);
        Ok(run)
    }

    /// Ends a run with what there is. One that has ended stays as it is.
    pub fn cancel(&mut self, run: RunId, now: Duration) -> Result<RunStatus, Refusal> {
        self.end(run, Ok(Status::Cancelled), now);
        self.dispatch(now);
        self.status(run, now)
    }

    pub fn join(&mut self, hello: Hello, now: Duration) -> Result<WorkerId, Refusal> {
        if hello.engine_version != ENGINE_VERSION {
            return Err(Refusal::Version(hello.engine_version));
        }
        if !(1..=MOST_THREADS).contains(&hello.threads) {
            return Err(Refusal::Threads);
        }
        let worker = self.roster.join(&hello);
        tracing::info!(%worker, name = hello.name, threads = hello.threads, "worker joined");
        self.dispatch(now);
        Ok(worker)
    }

    /// A worker is gone, and what it held is issued again.
    pub fn leave(&mut self, worker: WorkerId, now: Duration) {
        let lost = self.roster.leave(worker);
        tracing::info!(%worker, leases_lost = lost.len(), "worker left");
        for Lease { run, ticket, .. } in lost {
            self.active.entry(run).and_modify(|run| run.release(ticket, worker));
        }
        self.dispatch(now);
    }

    /// A report of a lease that the worker does not hold is ignored.
    pub fn report(&mut self, worker: WorkerId, report: Report, now: Duration) {
        let Some(lease) = self.roster.settle(worker, &report) else { return };
        if let Some(run) = self.active.get_mut(&lease.run) {
            match run.accept(lease.ticket, worker, report.result) {
                Ok(()) if run.is_finished() => self.end(lease.run, Ok(Status::Limit), now),
                Ok(()) => {}
                Err(failure) => self.end(lease.run, Err(failure), now),
            }
        }
        self.dispatch(now);
    }

    /// Time has passed. Call it many times a second.
    pub fn tick(&mut self, now: Duration) {
        let over = self.active.iter_mut().filter_map(|(&id, run)| {
            match run.note_refusal(self.roster.all_refuse(run.command()), now) {
                Ok(()) => run.is_out_of_time(now).then_some((id, Ok(Status::Limit))),
                Err(failure) => Some((id, Err(failure))),
            }
        });
        over.collect::<Vec<_>>().into_iter().for_each(|(run, how)| self.end(run, how, now));
        self.active.values_mut().for_each(|run| run.requeue_overdue(now));
        self.dispatch(now);
    }

    pub fn status(&self, run: RunId, now: Duration) -> Result<RunStatus, Refusal> {
        let active = self.active.get(&run).map(|run| run.status(self.roster.threads() > 0, now));
        active.or_else(|| Some(self.ended.get(&run)?.0.clone())).ok_or(Refusal::NoSuchRun(run))
    }

    /// The results of a run; of an active one, what there is so far.
    pub fn results(&self, run: RunId, now: Duration) -> Result<Result<Document, Failure>, Refusal> {
        let interim = self.active.get(&run).map(|run| {
            let mut document = run.document(Status::Limit, now)?;
            document.warnings.push("the run is still going; this is what there is so far".into());
            Ok(document)
        });
        interim.or_else(|| Some(self.ended.get(&run)?.1.clone())).ok_or(Refusal::NoSuchRun(run))
    }

    pub fn runs(&self, now: Duration) -> Vec<RunStatus> {
        let mut all: Vec<RunId> = self.ended.keys().chain(self.active.keys()).copied().collect();
        all.sort_unstable();
        all.into_iter().filter_map(|run| self.status(run, now).ok()).collect()
    }

    pub fn workers(&self) -> Vec<WorkerStatus> {
        self.roster.statuses()
    }

    pub fn is_active(&self, run: RunId) -> bool {
        self.active.contains_key(&run)
    }

    /// The number of runs ever submitted, and whether all have ended.
    pub fn activity(&self) -> (u64, bool) {
        (self.runs, self.active.is_empty())
    }

    /// `how` is the status if the run is not complete, or why it has no results.
    fn end(&mut self, id: RunId, how: Result<Status, Failure>, now: Duration) {
        let Some(run) = self.active.remove(&id) else { return };
        let result = how.and_then(|status| run.document(status, now));
        let status = run.final_status(&result, now);
        tracing::info!(run = %id, state = %status.state, seconds = status.seconds, "run ended");
        self.ended.insert(id, (status, result));
        self.oldest.push_back(id);
        if self.oldest.len() > KEPT {
            self.oldest.pop_front().and_then(|oldest| self.ended.remove(&oldest));
        }
        let orders = self
            .roster
            .forget(id)
            .into_iter()
            .map(|worker| Decision::Send(worker, Order::Forget { run: id }));
        self.decisions.extend(orders.chain([Decision::Ended(id)]));
    }

    /// Gives leases to the workers that have room, the least loaded first.
    fn dispatch(&mut self, now: Duration) {
        let mut passed_over = None;
        while let Some(candidate @ (_, worker)) = self.roster.next_with_room(passed_over) {
            if !self.lease_to(worker, now) {
                // Another worker can get only a unit that this one holds already, or may not run.
                let is_open =
                    |run: &Run| run.has_queued() || !self.roster.allows(worker, run.command());
                if !self.active.values().any(is_open) {
                    return;
                }
                passed_over = Some(candidate);
            }
        }
    }

    /// Leases a unit of the run that has the fewest out, so that runs share the workers evenly.
    fn lease_to(&mut self, worker: WorkerId, now: Duration) -> bool {
        let threads = self.roster.threads().div_ceil(self.active.len().max(1) as u64);
        let mut runs: Vec<(&RunId, &mut Run)> = self.active.iter_mut().collect();
        runs.retain(|(_, run)| self.roster.allows(worker, run.command()));
        runs.sort_by_key(|(_, run)| run.load());
        for (&id, run) in runs {
            let pace = self.roster.pace(worker, id);
            let Some((ticket, unit)) =
                run.issue(worker, Demand { effort: pace.effort(), threads }, |unit| {
                    now + pace.patience(unit.effort)
                })
            else {
                continue;
            };
            let (effort, payload) = (unit.effort, unit.payload.clone());
            self.leases += 1;
            let lease = LeaseId(self.leases);
            if self.roster.grant(worker, lease, Lease { run: id, ticket, effort }) {
                self.decisions
                    .push_back(Decision::Send(worker, Order::Load { run: id, job: run.job() }));
            }
            self.decisions
                .push_back(Decision::Send(worker, Order::Lease { lease, run: id, payload }));
            return true;
        }
        false
    }
}
