//! The scheduler with simulated workers, in virtual time. The units are really executed, but how
//! long each takes, and which worker fails, is made up.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use sanderling_coordinator::{Decision, Refusal, Scheduler};
use sanderling_engines::{Executor, Settings};
use sanderling_formats::{File, Input};
use sanderling_job::{
    Document, ENGINE_VERSION, Failure, Hello, Job, Order, Prepared, Report, RunId, RunState,
    Status, WorkerId,
};
use sanderling_stats::{BlockId, Precision, Stream};

const QUEUE: &str = "ctmc
    module queue n : [0..20]; [] n<20 -> 3 : (n'=n+1); [] n>0 -> 4 : (n'=n-1); endmodule
    rewards true : n; endrewards";

fn job(change: impl FnOnce(&mut Settings)) -> Prepared {
    let mut input = Input::new(File::new("queue.prism", QUEUE));
    input.properties = vec!["R=? [ C<=5 ]".into(), "P=? [ F<=5 n=4 ]".into()];
    let mut settings = Settings::new(7);
    change(&mut settings);
    Arc::new(Job { input, bindings: Vec::new(), settings }).prepare().unwrap()
}

fn hello() -> Hello {
    Hello {
        name: "simulated".into(),
        threads: 1,
        engine_version: ENGINE_VERSION.into(),
        externals: Vec::new(),
    }
}

struct Worker {
    /// Virtual seconds for a million events or so; infinite for a worker that hangs.
    slowness: f64,
    free_at: Duration,
    garbles: bool,
}

#[derive(Default)]
struct Cluster {
    scheduler: Scheduler,
    now: Duration,
    workers: BTreeMap<WorkerId, Worker>,
    executors: BTreeMap<RunId, Box<dyn Executor>>,
    /// By the time at which each arrives.
    reports: BTreeMap<(Duration, u64), (WorkerId, Report)>,
    /// The worker, the run and the blocks of every lease.
    leases: Vec<(WorkerId, RunId, u64)>,
}

impl Cluster {
    fn join(&mut self, slowness: f64) -> WorkerId {
        let id = self.scheduler.join(hello(), self.now).unwrap();
        self.workers.insert(id, Worker { slowness, free_at: self.now, garbles: false });
        id
    }

    fn submit(&mut self, prepared: Prepared) -> RunId {
        let executor = prepared.method.executor(prepared.problem.clone()).unwrap();
        let run = self.scheduler.submit(prepared, self.now).unwrap();
        self.executors.insert(run, executor);
        run
    }

    /// Carries out the decisions, and then delivers one report or lets a tenth of a second pass.
    fn step(&mut self) {
        while let Some(decision) = self.scheduler.poll() {
            let Decision::Send(id, Order::Lease { lease, run, payload }) = decision else {
                continue;
            };
            let Some(worker) =
                self.workers.get_mut(&id).filter(|worker| worker.slowness.is_finite())
            else {
                continue;
            };
            let mut partial =
                self.executors[&run].execute(&payload, &AtomicBool::new(false)).unwrap();
            partial.truncate(partial.len() - usize::from(worker.garbles));
            // The one thing that is known here about a method: how its units list their blocks.
            let (_, first, end) = postcard::from_bytes::<(u8, u64, u64)>(&payload)
                .ok()
                .filter(|task| task.0 == 1 && task.1 < task.2)
                .unwrap_or((0, 0, 1));
            let busy = Duration::from_secs_f64(worker.slowness * (end - first) as f64 / 32.0);
            worker.free_at = worker.free_at.max(self.now) + busy;
            self.reports.insert(
                (worker.free_at, lease.0),
                (id, Report { lease, result: Ok(partial), busy }),
            );
            self.leases.push((id, run, end - first));
        }
        let tick = self.now + Duration::from_millis(100);
        match self
            .reports
            .first_entry()
            .filter(|entry| entry.key().0 <= tick)
            .map(|entry| entry.remove_entry())
        {
            Some(((time, _), (worker, report))) => {
                self.now = time.max(self.now);
                self.scheduler.report(worker, report.clone(), self.now);
                // A duplicate must be harmless.
                self.scheduler.report(worker, report, self.now);
            }
            None => self.now = tick,
        }
        self.scheduler.tick(self.now);
    }

    fn finish(&mut self, run: RunId) -> Result<Document, Failure> {
        while self.scheduler.is_active(run) {
            assert!(self.now < Duration::from_secs(3600), "the run hangs");
            self.step();
        }
        self.scheduler.results(run, self.now).unwrap()
    }
}

fn undisturbed(prepared: Prepared) -> Document {
    let mut cluster = Cluster::default();
    cluster.join(0.1);
    let run = cluster.submit(prepared);
    cluster.finish(run).unwrap()
}

#[test]
fn workers_that_join_leave_and_hang_change_no_bit() {
    let expected = undisturbed(job(|_| {}));
    assert_eq!(expected.status, Status::Complete);
    for schedule in 0..30 {
        let (mut dice, mut cluster) = (Stream::new(schedule, 0, BlockId(0)), Cluster::default());
        let run = cluster.submit(job(|_| {}));
        for _ in 0..60 {
            let some_worker = cluster.workers.keys().nth((dice.uniform() * 4.0) as usize).copied();
            match (dice.uniform(), some_worker) {
                (..0.2, _) => _ = cluster.join(0.01 + dice.exponential()),
                (..0.25, _) => _ = cluster.join(f64::INFINITY),
                (..0.45, Some(worker)) => {
                    cluster.workers.remove(&worker);
                    cluster.scheduler.leave(worker, cluster.now);
                }
                _ => cluster.step(),
            }
        }
        cluster.join(0.3);
        let found = cluster.finish(run).unwrap();
        assert_eq!(
            (&found.results, found.work.events),
            (&expected.results, expected.work.events),
            "schedule {schedule}"
        );
    }
}

#[test]
fn a_thousand_workers_give_the_bits_of_one() {
    let mut cluster = Cluster::default();
    (0..1000).for_each(|number| _ = cluster.join(1.0 + f64::from(number % 7)));
    let run = cluster.submit(job(|_| {}));
    assert_eq!(cluster.finish(run).unwrap().results, undisturbed(job(|_| {})).results);
}

#[test]
fn leases_are_sized_to_each_workers_speed() {
    let mut cluster = Cluster::default();
    let (fast, slow) = (cluster.join(0.1), cluster.join(1.0));
    let run = cluster.submit(job(|settings| settings.replications = Some(500_000)));
    assert_eq!(cluster.finish(run).unwrap().results[0].samples, 500_000);
    let largest = |worker| {
        cluster.leases.iter().skip(10).filter(|lease| lease.0 == worker).map(|lease| lease.2).max()
    };
    // A tenth of a second each.
    assert!(matches!((largest(fast), largest(slow)), (Some(31..=32), Some(3))));
}

#[test]
fn a_short_run_does_not_wait_for_a_long_one() {
    let mut cluster = Cluster::default();
    cluster.join(1.0);
    let long = cluster
        .submit(job(|settings| settings.precision = Precision::new(Some(1e-6), None).unwrap()));
    (0..10).for_each(|_| cluster.step());
    let short = cluster.submit(job(|_| {}));
    assert_eq!(cluster.finish(short).unwrap().results, undisturbed(job(|_| {})).results);

    assert_eq!(cluster.scheduler.cancel(long, cluster.now).unwrap().state, RunState::Cancelled);
    let partial = cluster.finish(long).unwrap();
    assert!(partial.status == Status::Cancelled && partial.results[0].samples > 0);
}

#[test]
fn a_run_without_workers_ends_at_its_time_limit() {
    let mut cluster = Cluster::default();
    let run = cluster.submit(job(|settings| settings.max_time = Some(Duration::from_secs(90))));
    assert_eq!(cluster.scheduler.status(run, cluster.now).unwrap().state, RunState::Waiting);
    let document = cluster.finish(run).unwrap();
    assert_eq!((document.status, document.work.seconds), (Status::Limit, 90.0));
    let row = &document.results[1];
    assert_eq!((row.estimate, row.lower.0, row.upper.0), (None, 0.0, 1.0));
}

#[test]
fn malformed_results_fail_the_run() {
    let mut cluster = Cluster::default();
    let worker = cluster.join(0.1);
    cluster.workers.get_mut(&worker).unwrap().garbles = true;
    let run = cluster.submit(job(|_| {}));
    assert!(
        matches!(cluster.finish(run), Err(Failure::Environment(text)) if text.contains("malformed"))
    );
}

#[test]
fn a_worker_of_another_version_is_refused() {
    let other = Hello { engine_version: "0.0.0+0".into(), ..hello() };
    assert_eq!(
        Scheduler::default().join(other, Duration::ZERO),
        Err(Refusal::Version("0.0.0+0".into()))
    );
}
