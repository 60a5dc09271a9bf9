//! The state of the cluster for Prometheus.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use prometheus::{CounterVec, GaugeVec, Opts, Registry, TEXT_FORMAT, TextEncoder};
use sanderling_coordinator::Hub;
use sanderling_job::{ENGINE_VERSION, RunState, RunStatus, WorkerStatus};

/// The values of its labels, and its own.
type Sample<const N: usize> = ([String; N], f64);

struct Sheet(Registry);

impl Sheet {
    /// A name that ends in `_total` is a counter's.
    fn add<const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        samples: impl IntoIterator<Item = Sample<N>>,
    ) -> prometheus::Result<()> {
        let options = Opts::new(name, help).namespace("sanderling");
        if name.ends_with("_total") {
            let family = CounterVec::new(options, &labels)?;
            samples
                .into_iter()
                .for_each(|(labels, value)| family.with_label_values(&labels).inc_by(value));
            return self.0.register(Box::new(family));
        }
        let family = GaugeVec::new(options, &labels)?;
        samples
            .into_iter()
            .for_each(|(labels, value)| family.with_label_values(&labels).set(value));
        self.0.register(Box::new(family))
    }
}

pub(super) fn metrics(hub: &Hub) -> Response {
    let (runs, workers) = hub.with(|scheduler, now| (scheduler.runs(now), scheduler.workers(now)));
    match text(&runs, &workers, hub.trouble().is_some()) {
        Ok(text) => ([(header::CONTENT_TYPE, TEXT_FORMAT)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

fn text(
    runs: &[RunStatus],
    workers: &[WorkerStatus],
    has_trouble: bool,
) -> prometheus::Result<String> {
    use RunState::{Cancelled, Complete, Failed, Limit, Running, Waiting};
    let sheet = Sheet(Registry::new());
    sheet.add("info", "The engine version.", ["version"], [([ENGINE_VERSION.into()], 1.0)])?;
    sheet.add(
        "journal_failing",
        "1 if runs are not being saved.",
        [],
        [([], u8::from(has_trouble).into())],
    )?;
    let count = |state: RunState| {
        ([state.to_string()], runs.iter().filter(|run| run.state == state).count() as f64)
    };
    sheet.add(
        "runs",
        "Runs in each state.",
        ["state"],
        [Waiting, Running, Complete, Limit, Cancelled, Failed].map(count),
    )?;

    let active = |value: fn(&RunStatus) -> Option<f64>| {
        let active = runs.iter().filter(|run| !run.state.has_ended());
        active.filter_map(move |run| Some(([run.run.to_string(), run.model.clone()], value(run)?)))
    };
    const RUN: [&str; 2] = ["run", "model"];
    sheet.add(
        "run_elapsed_seconds",
        "How long an active run has had.",
        RUN,
        active(|run| Some(run.seconds)),
    )?;
    sheet.add(
        "run_progress_ratio",
        "The share of its work that is done, if that is known.",
        RUN,
        active(|run| run.fraction),
    )?;
    sheet.add(
        "run_remaining_seconds",
        "How long it should still take.",
        RUN,
        active(RunStatus::seconds_left),
    )?;

    let each = |value: fn(&WorkerStatus) -> f64| {
        workers.iter().map(move |it| ([it.worker.to_string(), it.name.clone()], value(it)))
    };
    const WORKER: [&str; 2] = ["worker", "name"];
    sheet.add("workers", "Connected workers.", [], [([], workers.len() as f64)])?;
    sheet.add(
        "worker_threads",
        "The threads of a worker.",
        WORKER,
        each(|it| it.threads.into()),
    )?;
    sheet.add("worker_leases", "The leases that it holds.", WORKER, each(|it| it.leases as f64))?;
    sheet.add(
        "worker_leases_total",
        "The leases that it has finished.",
        WORKER,
        each(|it| it.leases_done as f64),
    )?;
    sheet.add(
        "worker_busy_seconds_total",
        "The time that its threads have worked.",
        WORKER,
        each(|it| it.busy_seconds),
    )?;
    sheet.add(
        "worker_events_per_second",
        "Its recent work, counted as simulated events.",
        WORKER,
        each(|it| it.events_per_second),
    )?;
    sheet.add(
        "worker_silent_seconds",
        "The time since it was last heard.",
        WORKER,
        each(|it| it.silent_seconds),
    )?;
    TextEncoder::new().encode_to_string(&sheet.0.gather())
}
