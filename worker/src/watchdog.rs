//! The thread that sends heartbeats, and stops units that take too long or too much memory.
//!
//! It counts its own rounds and not the clock, so the time that a process was suspended is no unit's.

use std::time::Duration;

use bytesize::ByteSize;
use sanderling_job::{Delivery, Failure, HEARTBEAT, Notice, Report, RunId};
use sysinfo::{Pid, Process, ProcessRefreshKind, ProcessesToUpdate, System};

use crate::Capacity;
use crate::threads::{Floor, Running, State};

const ROUND: Duration = Duration::from_millis(50);
/// How long a unit may take to stop, and memory to come free.
const GRACE: Duration = Duration::from_secs(10);

/// The memory of this process.
pub(crate) struct Gauge(System);

impl Gauge {
    pub fn new() -> Option<Self> {
        System::new().ok().map(Self)
    }

    fn process(&mut self) -> Option<&Process> {
        let (id, wanted) = (
            Pid::from_u32(std::process::id()),
            ProcessRefreshKind::nothing().with_memory().without_tasks(),
        );
        self.0.refresh_processes_specifics(ProcessesToUpdate::Some(&[id]), false, wanted);
        self.0.process(id)
    }

    pub fn used(&mut self) -> u64 {
        self.process().map_or(0, Process::memory)
    }

    /// Of the machine, or of the container or job if that has less.
    fn allowed(&mut self) -> Option<u64> {
        self.0.refresh_memory();
        let group =
            self.process().and_then(Process::cgroup_limits).map(|limits| limits.total_memory);
        [Some(self.0.total_memory()), group].into_iter().flatten().filter(|&bytes| bytes > 0).min()
    }
}

/// Returns when the worker is dropped.
pub(crate) fn watch(floor: &Floor, capacity: Capacity) {
    // The shortest runs are over before anything is measured.
    std::thread::sleep(ROUND);
    let mut gauge = Gauge::new();
    let limit =
        capacity.memory.or_else(|| Some(gauge.as_mut()?.allowed()? / 10 * 9)).unwrap_or(u64::MAX);
    let (mut memory, mut silence) = (Memory { limit, ..Memory::default() }, Duration::ZERO);
    loop {
        let used = gauge.as_mut().map_or(0, Gauge::used);
        let mut state = floor.lock();
        if state.is_closed {
            return;
        }
        stop_the_slow(&mut state, capacity.unit_time);
        memory.look(&mut state, used);
        let mut notices = give_up_on_the_stuck(&mut state);
        silence += ROUND;
        if silence >= HEARTBEAT {
            let held = state.waiting.iter().map(|lease| &lease.id).chain(state.running.keys());
            notices.push(Notice::Heartbeat(held.copied().collect()));
            silence = Duration::ZERO;
        }
        drop(state);
        notices.into_iter().for_each(&floor.notify);
        std::thread::sleep(ROUND);
    }
}

fn stop_the_slow(state: &mut State, most: Duration) {
    let mut slow: Vec<RunId> = Vec::new();
    for running in state.running.values_mut() {
        running.age += ROUND;
        if running.age > most && running.verdict.is_none() {
            let reason = format!(
                "the model was stopped: one unit of work, such as a single replication, took more than {most:?}\n  = hint: look for a rate that is far too high for the time asked about, or raise --unit-timeout"
            );
            running.verdict = Some((Delivery::Fatal(Failure::input(reason)), running.age));
            slow.push(running.run);
        }
    }
    slow.into_iter().for_each(|run| state.unload(run));
}

/// The allocator keeps some of what is freed, to use it again. So a process can stay past its limit
/// after a model was stopped, and the next must not be blamed for that.
#[derive(Default)]
struct Memory {
    limit: u64,
    /// The least that the process has held since units were last stopped.
    kept: u64,
    is_freeing: bool,
    /// The latest run that was stopped with no other at work. It gets no allowance for what was kept.
    culprit: Option<RunId>,
    /// How long it has held far too much with nothing to do.
    wasted: Duration,
}

impl Memory {
    fn look(&mut self, state: &mut State, used: u64) {
        if state.running.values().any(|running| running.verdict.is_some()) {
            return;
        }
        self.kept = if std::mem::take(&mut self.is_freeing) { used } else { self.kept.min(used) };
        let is_wasting = state.running.is_empty() && used / 2 > self.limit;
        self.wasted = if is_wasting { self.wasted + ROUND } else { Duration::ZERO };
        if self.wasted > GRACE {
            state.breakdown = Some(format!("it holds {} with nothing to do", ByteSize(used)));
        }
        let has_culprit = state.running.values().any(|running| Some(running.run) == self.culprit);
        let allowance = if has_culprit { 0 } else { self.kept + self.limit / 8 };
        if used > self.limit.max(allowance) {
            self.free(state);
        }
    }

    /// There is no telling whose memory it is, so everything stops, and the coordinator tries each alone.
    fn free(&mut self, state: &mut State) {
        let reason = format!(
            "the model was stopped: it needs more than the {} of memory that a worker may use\n  = hint: raise --max-memory, or use fewer --threads",
            ByteSize(self.limit)
        );
        let mut runs = state.running.values().map(|running| running.run);
        self.culprit = runs.next().filter(|&first| runs.all(|run| run == first)).or(self.culprit);
        for running in state.running.values_mut() {
            running.verdict = Some((Delivery::OutOfMemory(reason.clone()), running.age));
        }
        state.unload_all();
        self.is_freeing = true;
    }
}

/// A thread cannot be killed, so one that does not stop ends its run, and then the process.
fn give_up_on_the_stuck(state: &mut State) -> Vec<Notice> {
    let stuck = state.running.extract_if(.., |_, running| {
        running.verdict.as_ref().is_some_and(|(_, since)| running.age > *since + GRACE)
    });
    let report = |(lease, running): (_, Running)| {
        let delivery = match running.verdict?.0 {
            Delivery::OutOfMemory(reason) => Delivery::Fatal(Failure::environment(reason)),
            other => other,
        };
        Some(Notice::Report(Report { lease, delivery, busy: running.age }))
    };
    let reports: Vec<Notice> = stuck.filter_map(report).collect();
    if !reports.is_empty() {
        state.breakdown = Some("a unit of work cannot be stopped".into());
    }
    reports
}
