//! The runs and the workers of a cluster.

use sanderling_job::{Estimate, RunStatus, WorkerStatus};

use super::digits;
use super::grid::{self, csv_text, optional};
use crate::cli::args::Format;

pub(super) fn estimate(Estimate { measure, estimate, lower, upper }: &Estimate) -> String {
    let [estimate, lower, upper] = digits::interval(estimate.0, lower.0, upper.0);
    format!("{estimate} in [{lower}, {upper}] for {measure}")
}

pub(in crate::cli) fn runs(runs: &[RunStatus], format: Format) -> String {
    match format {
        Format::Json => grid::json(&serde_json::json!({ "runs": runs })),
        Format::Csv => grid::csv(
            ["run", "model", "state", "seconds", "fraction", "submitted"],
            runs.iter().map(|run| {
                [
                    run.run.to_string(),
                    csv_text(&run.model),
                    run.state.to_string(),
                    run.seconds.to_string(),
                    optional(run.fraction),
                    humantime::format_rfc3339_millis(run.submitted).to_string(),
                ]
            }),
        ),
        Format::Table if runs.is_empty() => "no runs\n".into(),
        Format::Table => {
            let cells = |run: &RunStatus| {
                [
                    run.run.to_string(),
                    run.model.clone(),
                    run.state.to_string(),
                    humantime::format_rfc3339_seconds(run.submitted).to_string(),
                    digits::seconds(run.seconds),
                    optional(run.fraction.map(|share| format!("{:.0}%", (100.0 * share).floor()))),
                    optional(run.estimate.as_ref().map(estimate)),
                ]
            };
            grid::table(
                ["run", "model", "state", "submitted", "time", "done", "estimate"],
                &runs.iter().map(cells).collect::<Vec<_>>(),
            )
        }
    }
}

pub(in crate::cli) fn workers(workers: &[WorkerStatus], format: Format) -> String {
    let cells = |worker: &WorkerStatus, name: String, busy: String| {
        let WorkerStatus { worker, threads, leases, leases_done, .. } = worker;
        [
            worker.to_string(),
            name,
            threads.to_string(),
            leases.to_string(),
            leases_done.to_string(),
            busy,
        ]
    };
    match format {
        Format::Json => grid::json(&serde_json::json!({ "workers": workers })),
        Format::Csv => grid::csv(
            ["worker", "name", "threads", "leases", "leases_done", "busy_seconds"],
            workers
                .iter()
                .map(|each| cells(each, csv_text(&each.name), each.busy_seconds.to_string())),
        ),
        Format::Table if workers.is_empty() => "no workers\n".into(),
        Format::Table => {
            let rows: Vec<_> = workers
                .iter()
                .map(|each| cells(each, each.name.clone(), digits::seconds(each.busy_seconds)))
                .collect();
            grid::table(["worker", "name", "threads", "leases", "done", "busy"], &rows)
        }
    }
}
