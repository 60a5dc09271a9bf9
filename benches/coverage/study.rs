//! Runs a case with many seeds, and counts the intervals that hold the true value.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use sanderling::{Confidence, Document, Estimator, Guarantee, Job, Settings, Status};
use sanderling_engines::Demand;
use sanderling_stats::proportion;

use super::cases::Case;

/// One statistic of a case. The bins of a histogram count together.
pub struct Line {
    pub statistic: String,
    pub guarantee: Guarantee,
    /// For each estimator, if the case is one of the steady state.
    pub outcomes: Vec<Outcome>,
}

#[derive(Clone, Copy, Default)]
pub struct Outcome {
    covered: u64,
    intervals: u64,
    /// The intervals of runs that gave up.
    pub incomplete: u64,
}

impl Outcome {
    pub fn coverage(self) -> f64 {
        self.covered as f64 / self.intervals as f64
    }

    /// By a one-sided test at the 0.05% level.
    pub fn is_significantly_below(self, coverage: f64) -> bool {
        proportion::fixed(self.covered, self.intervals, Confidence::try_from(0.999).unwrap()).upper
            < coverage
    }
}

/// Runs a job's plan on this thread. A unit's result is a function of its payload, so estimators
/// that ask for the same trajectories share them through `done`.
fn solve(job: Job, done: &mut HashMap<Vec<u8>, Vec<u8>>) -> Document {
    let prepared = Arc::new(job).prepare().unwrap_or_else(|failure| panic!("{failure}"));
    let (mut plan, mut executor) = (prepared.method.plan(prepared.problem.clone()), None);
    while !plan.is_finished() {
        let unit = plan.next_unit(Demand { effort: 1 << 19, threads: 1 }).unwrap();
        let partial = done.entry(unit.payload.clone()).or_insert_with(|| {
            let executor = executor
                .get_or_insert_with(|| prepared.method.executor(prepared.problem.clone()).unwrap());
            executor.execute(&unit.payload, &AtomicBool::new(false)).unwrap()
        });
        plan.merge(&unit, partial).unwrap();
    }
    prepared.document(plan.conclude().unwrap(), Status::Limit, Duration::ZERO)
}

/// A document for each estimator.
fn documents(case: &Case, seed: u64) -> Vec<Document> {
    let estimators = if case.method == "simulate" && case.input.model.text.contains("steady(") {
        Estimator::all().map(Some).to_vec()
    } else {
        vec![None]
    };
    let mut done = HashMap::new();
    let run = |estimator| {
        let mut settings = Settings { method: case.method.into(), ..Settings::new(seed) };
        settings.steady.estimator = estimator;
        solve(
            Job { input: case.input.clone(), bindings: case.bindings.clone(), settings },
            &mut done,
        )
    };
    estimators.into_iter().map(run).collect()
}

/// Runs the seeds from 1 to `seeds` on all cores.
pub fn measure(case: &Case, seeds: u64) -> Vec<Line> {
    let next = AtomicU64::new(1);
    let share = || {
        std::iter::from_fn(|| {
            Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&seed| seed <= seeds)
        })
    };
    let runs: Vec<Vec<Document>> = std::thread::scope(|scope| {
        let threads = 0..std::thread::available_parallelism().map_or(1, Into::into);
        let threads: Vec<_> = threads
            .map(|_| scope.spawn(|| share().map(|seed| documents(case, seed)).collect::<Vec<_>>()))
            .collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });

    let mut lines: Vec<Line> = Vec::new();
    for (column, document) in runs.iter().flat_map(|run| run.iter().enumerate()) {
        assert_eq!(document.results.len(), case.values.len());
        for (row, &value) in document.results.iter().zip(&case.values) {
            let statistic = format!(
                "{} {}",
                row.statistic,
                row.percent.map(|percent| percent.to_string()).unwrap_or_default()
            );
            let statistic = statistic.trim_end().to_owned();
            let index =
                lines.iter().position(|line| line.statistic == statistic).unwrap_or_else(|| {
                    lines.push(Line {
                        statistic,
                        guarantee: row.guarantee,
                        outcomes: vec![Outcome::default(); runs[0].len()],
                    });
                    lines.len() - 1
                });
            let outcome = &mut lines[index].outcomes[column];
            outcome.intervals += 1;
            outcome.covered += u64::from(row.lower.0 <= value && value <= row.upper.0);
            outcome.incomplete += u64::from(document.status != Status::Complete);
        }
    }
    lines
}
