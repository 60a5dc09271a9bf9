//! An active run: its plan, and the units that are out. Each unit is merged exactly once, however
//! often it is leased.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use sanderling_engines::{Demand, Plan, Unit};
use sanderling_job::{
    Document, Estimate, Failure, Job, Number, Prepared, RunId, RunState, RunStatus, Status,
    WorkerId,
};

/// A run fails when workers have failed on one of its units this often.
const ATTEMPTS: u32 = 3;

/// How long a run waits for a worker that allows its external command, while there are others.
const GRACE: [Duration; 2] = [Duration::from_secs(3), Duration::from_secs(300)];

/// A unit that has left the plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct TicketId(u64);

struct Ticket {
    unit: Unit,
    holders: Vec<WorkerId>,
    /// When it is overdue.
    due: Duration,
    failures: u32,
}

pub(super) struct Run {
    id: RunId,
    prepared: Prepared,
    plan: Box<dyn Plan>,
    submitted: Duration,
    tickets: BTreeMap<TicketId, Ticket>,
    /// The tickets to lease again. The oldest holds up the most.
    queued: BTreeSet<TicketId>,
    issued: u64,
    /// Since when all workers have been unwilling to run its external command.
    refused_since: Option<Duration>,
}

impl Run {
    pub fn new(id: RunId, prepared: Prepared, submitted: Duration) -> Self {
        let plan = prepared.method.plan(prepared.problem.clone());
        Self {
            id,
            prepared,
            plan,
            submitted,
            tickets: BTreeMap::new(),
            queued: BTreeSet::new(),
            issued: 0,
            refused_since: None,
        }
    }

    pub fn job(&self) -> Arc<Job> {
        self.prepared.job.clone()
    }

    /// The external command that a worker must allow to serve this run.
    pub fn command(&self) -> Option<&String> {
        self.prepared.job.settings.paths.external.as_ref().map(|external| &external.command)
    }

    /// Notes whether all workers refuse the run's command. The error ends the run: soon if it never
    /// started, and otherwise once a lost worker has had time to come back.
    pub fn note_refusal(&mut self, is_refused: bool, now: Duration) -> Result<(), Failure> {
        self.refused_since = is_refused.then(|| self.refused_since.unwrap_or(now));
        match self.refused_since.zip(self.command()) {
            Some((since, command)) if now >= since + GRACE[usize::from(self.issued > 0)] => {
                Err(Failure::environment(format!(
                    "no worker is allowed to run the external command {command:?}\n  = hint: start workers with --allow-external and the very same text"
                )))
            }
            _ => Ok(()),
        }
    }

    /// The number of units that are being worked on.
    pub fn load(&self) -> usize {
        self.tickets.len() - self.queued.len()
    }

    pub fn has_queued(&self) -> bool {
        !self.queued.is_empty()
    }

    pub fn is_finished(&self) -> bool {
        self.plan.is_finished()
    }

    pub fn is_out_of_time(&self, now: Duration) -> bool {
        self.prepared
            .job
            .settings
            .max_time
            .is_some_and(|limit| now.saturating_sub(self.submitted) >= limit)
    }

    /// A unit for `worker`: one that is to be leased again, or else a new one.
    pub fn issue(
        &mut self,
        worker: WorkerId,
        demand: Demand,
        due: impl FnOnce(&Unit) -> Duration,
    ) -> Option<(TicketId, &Unit)> {
        let again =
            self.queued.iter().copied().find(|id| !self.tickets[id].holders.contains(&worker));
        let id = again.or_else(|| {
            let unit = self.plan.next_unit(demand)?;
            self.issued += 1;
            self.tickets.insert(
                TicketId(self.issued),
                Ticket { unit, holders: Vec::new(), due: Duration::ZERO, failures: 0 },
            );
            Some(TicketId(self.issued))
        })?;
        self.queued.remove(&id);
        let ticket = self.tickets.get_mut(&id)?;
        ticket.holders.push(worker);
        // A unit that is slow in itself should not end up on every worker.
        ticket.due = if ticket.holders.len() < 3 { due(&ticket.unit) } else { Duration::MAX };
        Some((id, &ticket.unit))
    }

    /// `worker` no longer works on a ticket.
    pub fn release(&mut self, id: TicketId, worker: WorkerId) {
        if let Some(ticket) = self.tickets.get_mut(&id) {
            ticket.holders.retain(|&holder| holder != worker);
            self.queued.insert(id);
        }
    }

    pub fn requeue_overdue(&mut self, now: Duration) {
        self.queued
            .extend(self.tickets.iter().filter(|(_, ticket)| ticket.due <= now).map(|(&id, _)| id));
    }

    /// Merges a result, unless another worker was quicker. The error ends the run.
    pub fn accept(
        &mut self,
        id: TicketId,
        worker: WorkerId,
        result: Result<Vec<u8>, String>,
    ) -> Result<(), Failure> {
        let Some(ticket) = self.tickets.get_mut(&id) else { return Ok(()) };
        let merged = result.and_then(|partial| {
            self.plan.merge(&ticket.unit, &partial).map_err(|error| error.to_string())
        });
        let Err(reason) = merged else {
            self.tickets.remove(&id);
            self.queued.remove(&id);
            return Ok(());
        };
        tracing::warn!(run = %self.id, %worker, reason, "a lease failed");
        ticket.failures += 1;
        if ticket.failures >= ATTEMPTS {
            return Err(Failure::environment(format!(
                "a unit of work failed {ATTEMPTS} times, last on worker {worker}: {reason}"
            )));
        }
        self.release(id, worker);
        Ok(())
    }

    pub fn document(&self, stopped: Status, now: Duration) -> Result<Document, Failure> {
        let conclusion = self.plan.conclude().map_err(|fault| self.prepared.job.explain(fault))?;
        Ok(self.prepared.document(conclusion, stopped, now.saturating_sub(self.submitted)))
    }

    pub fn status(&self, has_workers: bool, now: Duration) -> RunStatus {
        let (progress, seconds) =
            (self.plan.progress(), now.saturating_sub(self.submitted).as_secs_f64());
        let estimate = progress.laggard.and_then(|row| {
            Some(Estimate {
                measure: row.title(&self.prepared.problem.network),
                estimate: Number(row.estimate?),
                lower: Number(row.interval.lower),
                upper: Number(row.interval.upper),
            })
        });
        let by_time =
            self.prepared.job.settings.max_time.map(|limit| seconds / limit.as_secs_f64());
        RunStatus {
            run: self.id,
            model: self.prepared.job.input.model.name.clone(),
            state: if has_workers { RunState::Running } else { RunState::Waiting },
            seconds,
            fraction: progress
                .fraction
                .into_iter()
                .chain(by_time)
                .reduce(f64::max)
                .map(|share| share.min(1.0)),
            estimate,
        }
    }

    pub fn final_status(&self, result: &Result<Document, Failure>, now: Duration) -> RunStatus {
        let state = match result.as_ref().map(|document| document.status) {
            Ok(Status::Complete) => RunState::Complete,
            Ok(Status::Limit) => RunState::Limit,
            Ok(Status::Cancelled) => RunState::Cancelled,
            Err(_) => RunState::Failed,
        };
        let RunStatus { estimate, .. } = self.status(true, now);
        let fraction =
            if state == RunState::Complete { Some(1.0) } else { self.plan.progress().fraction };
        RunStatus {
            state,
            fraction,
            estimate: estimate.filter(|_| result.is_ok()),
            ..self.status(true, now)
        }
    }
}
