//! Between the wire's messages and ours. What comes in is checked.

use std::sync::Arc;
use std::time::Duration;

use sanderling_engines::{
    External, Objective, PathSettings, Settings, SteadySettings, SweepSettings,
};
use sanderling_formats::{File, Input};
use sanderling_job::{
    Document, Estimate, Failure, Hello, Job, LeaseId, Number, Order, Report, RunId, RunState,
    RunStatus, WorkerId, WorkerStatus,
};
use sanderling_stats::{Confidence, Precision};

use crate::wire::{self, from_worker, order, outcome, run_status};

impl From<&File> for wire::File {
    fn from(file: &File) -> Self {
        Self { name: file.name.clone(), text: file.text.clone() }
    }
}

impl From<wire::File> for File {
    fn from(file: wire::File) -> Self {
        Self::new(file.name, file.text)
    }
}

fn to_wire(bindings: &[(String, String)]) -> Vec<wire::Binding> {
    bindings.iter().cloned().map(|(name, value)| wire::Binding { name, value }).collect()
}

fn from_wire(bindings: Vec<wire::Binding>) -> Vec<(String, String)> {
    bindings.into_iter().map(|each| (each.name, each.value)).collect()
}

impl From<&Job> for wire::Job {
    fn from(Job { input, bindings, settings }: &Job) -> Self {
        let (external, sweep) = (settings.paths.external.as_ref(), &settings.sweep);
        let objective = |maximized| {
            sweep.objective.clone().filter(|it| it.is_maximized == maximized).map(|it| it.measure)
        };
        Self {
            model: Some((&input.model).into()),
            imports: input.imports.iter().map(Into::into).collect(),
            properties_file: input.properties_file.as_ref().map(Into::into),
            properties: input.properties.clone(),
            measures: input.measures.clone(),
            bindings: to_wire(bindings),
            sweeps: sweep.sweeps.clone(),
            configurations: sweep
                .configurations
                .clone()
                .map(|(name, text)| wire::File { name, text }),
            sweep_mode: sweep.mode.map(|mode| mode.to_string()),
            baseline: sweep
                .baseline
                .as_deref()
                .map(|named| wire::Baseline { bindings: to_wire(named) }),
            maximize: objective(true),
            minimize: objective(false),
            seed: settings.seed,
            method: Some(settings.method.clone()),
            confidence: settings.confidence.map(Confidence::get),
            statistics: settings.statistics.iter().map(ToString::to_string).collect(),
            estimator: settings.steady.estimator.map(|estimator| estimator.to_string()),
            warm_up: settings.steady.warm_up,
            batch_length: settings.steady.batch_length,
            trajectories: settings.steady.trajectories,
            relative: settings.precision.and_then(Precision::relative),
            absolute: settings.precision.and_then(Precision::absolute),
            replications: settings.replications,
            cutoff: settings.cutoff,
            top: settings.paths.top,
            without: settings.paths.without.iter().map(ToString::to_string).collect(),
            external: external.map(|external| external.command.clone()),
            external_timeout_seconds: external.map(|external| external.timeout.as_secs_f64()),
            time: settings.time,
            max_events: Some(settings.max_events),
            max_seconds: settings.max_time.map(|time| time.as_secs_f64()),
        }
    }
}

impl TryFrom<wire::Job> for Job {
    type Error = Failure;

    fn try_from(job: wire::Job) -> Result<Self, Failure> {
        let defaults = Settings::new(job.seed);
        let duration = |seconds: Option<f64>| {
            seconds.map(Duration::try_from_secs_f64).transpose().map_err(Failure::input)
        };
        let timeout = duration(job.external_timeout_seconds)?.unwrap_or(External::DEFAULT_TIMEOUT);
        let without = job.without.iter().map(|name| name.parse()).collect::<Result<_, _>>();
        let settings = Settings {
            paths: PathSettings {
                top: job.top,
                without: without.map_err(Failure::input)?,
                external: job.external.map(|command| External { command, timeout }),
            },
            time: job.time,
            sweep: SweepSettings {
                sweeps: job.sweeps,
                configurations: job.configurations.map(|file| (file.name, file.text)),
                mode: job
                    .sweep_mode
                    .map(|name| name.parse())
                    .transpose()
                    .map_err(Failure::input)?,
                baseline: job.baseline.map(|baseline| from_wire(baseline.bindings)),
                objective: Objective::of(job.maximize, job.minimize).map_err(Failure::input)?,
            },
            method: job.method.unwrap_or(defaults.method),
            seed: job.seed,
            confidence: job
                .confidence
                .map(Confidence::try_from)
                .transpose()
                .map_err(Failure::input)?,
            statistics: job
                .statistics
                .iter()
                .map(|text| text.parse())
                .collect::<Result<_, _>>()
                .map_err(Failure::input)?,
            steady: SteadySettings {
                estimator: job
                    .estimator
                    .map(|name| name.parse())
                    .transpose()
                    .map_err(Failure::input)?,
                warm_up: job.warm_up,
                batch_length: job.batch_length,
                trajectories: job.trajectories,
            },
            precision: Precision::new(job.relative, job.absolute).map_err(Failure::input)?,
            replications: job.replications,
            cutoff: job.cutoff,
            max_events: job.max_events.unwrap_or(defaults.max_events),
            max_time: duration(job.max_seconds)?,
        };
        let input = Input {
            model: job.model.ok_or_else(|| Failure::input("the job has no model"))?.into(),
            properties_file: job.properties_file.map(Into::into),
            properties: job.properties,
            measures: job.measures,
            imports: job.imports.into_iter().map(Into::into).collect(),
        };
        Ok(Self { input, bindings: from_wire(job.bindings), settings })
    }
}

const STATES: [(RunState, run_status::State); 6] = [
    (RunState::Waiting, run_status::State::Waiting),
    (RunState::Running, run_status::State::Running),
    (RunState::Complete, run_status::State::Complete),
    (RunState::Limit, run_status::State::Limit),
    (RunState::Cancelled, run_status::State::Cancelled),
    (RunState::Failed, run_status::State::Failed),
];

impl From<RunStatus> for wire::RunStatus {
    fn from(RunStatus { run, model, state, seconds, fraction, estimate }: RunStatus) -> Self {
        let state = STATES.iter().find(|pair| pair.0 == state).map_or(0, |pair| pair.1.into());
        let estimate = estimate.map(|Estimate { measure, estimate, lower, upper }| {
            run_status::Estimate { measure, estimate: estimate.0, lower: lower.0, upper: upper.0 }
        });
        Self { run: run.0, model, state, seconds, fraction, estimate }
    }
}

impl From<wire::RunStatus> for RunStatus {
    fn from(status: wire::RunStatus) -> Self {
        let state = STATES
            .iter()
            .find(|pair| pair.1 == status.state())
            .map_or(RunState::Waiting, |pair| pair.0);
        let estimate = status.estimate.map(|each| Estimate {
            measure: each.measure,
            estimate: Number(each.estimate),
            lower: Number(each.lower),
            upper: Number(each.upper),
        });
        Self {
            run: RunId(status.run),
            model: status.model,
            state,
            seconds: status.seconds,
            fraction: status.fraction,
            estimate,
        }
    }
}

impl From<WorkerStatus> for wire::WorkerStatus {
    fn from(
        WorkerStatus { worker, name, threads, leases, leases_done, busy_seconds }: WorkerStatus,
    ) -> Self {
        Self { worker: worker.0, name, threads, leases, leases_done, busy_seconds }
    }
}

impl From<wire::WorkerStatus> for WorkerStatus {
    fn from(
        wire::WorkerStatus { worker, name, threads, leases, leases_done, busy_seconds }: wire::WorkerStatus,
    ) -> Self {
        Self { worker: WorkerId(worker), name, threads, leases, leases_done, busy_seconds }
    }
}

impl From<Result<Document, Failure>> for wire::Outcome {
    fn from(result: Result<Document, Failure>) -> Self {
        let json = result
            .and_then(|document| serde_json::to_string(&document).map_err(Failure::environment));
        let outcome = match json {
            Ok(json) => outcome::Outcome::Json(json),
            Err(Failure::Input(text)) => outcome::Outcome::InputError(text),
            Err(Failure::Environment(text)) => outcome::Outcome::EnvironmentError(text),
        };
        Self { outcome: Some(outcome) }
    }
}

impl From<wire::Outcome> for Result<Document, Failure> {
    fn from(outcome: wire::Outcome) -> Self {
        match outcome.outcome {
            Some(outcome::Outcome::Json(json)) => serde_json::from_str(&json).map_err(|error| {
                Failure::environment(format!("cannot read the coordinator's results: {error}"))
            }),
            Some(outcome::Outcome::InputError(text)) => Err(Failure::Input(text)),
            Some(outcome::Outcome::EnvironmentError(text)) => Err(Failure::Environment(text)),
            None => Err(Failure::environment("the coordinator sent no results")),
        }
    }
}

impl From<Hello> for wire::FromWorker {
    fn from(Hello { name, threads, engine_version, externals }: Hello) -> Self {
        Self {
            message: Some(from_worker::Message::Hello(from_worker::Hello {
                name,
                threads,
                engine_version,
                externals,
            })),
        }
    }
}

impl From<from_worker::Hello> for Hello {
    fn from(
        from_worker::Hello { name, threads, engine_version, externals }: from_worker::Hello,
    ) -> Self {
        Self { name, threads, engine_version, externals }
    }
}

impl From<Report> for wire::FromWorker {
    fn from(Report { lease, result, busy }: Report) -> Self {
        let result =
            Some(result.map_or_else(
                from_worker::report::Result::Error,
                from_worker::report::Result::Partial,
            ));
        let report = from_worker::Report {
            lease: lease.0,
            busy_microseconds: busy.as_micros() as u64,
            result,
        };
        Self { message: Some(from_worker::Message::Report(report)) }
    }
}

impl From<from_worker::Report> for Report {
    fn from(report: from_worker::Report) -> Self {
        let result = match report.result {
            Some(from_worker::report::Result::Partial(partial)) => Ok(partial),
            Some(from_worker::report::Result::Error(error)) => Err(error),
            None => Err("its report is empty".into()),
        };
        Self {
            lease: LeaseId(report.lease),
            result,
            busy: Duration::from_micros(report.busy_microseconds),
        }
    }
}

impl From<Order> for wire::Order {
    fn from(order: Order) -> Self {
        let (run, order) = match order {
            Order::Load { run, job } => (run, order::Order::Load(Box::new((&*job).into()))),
            Order::Lease { lease, run, payload } => {
                (run, order::Order::Lease(order::Lease { lease: lease.0, payload }))
            }
            Order::Forget { run } => (run, order::Order::Forget(wire::Empty {})),
        };
        Self { run: run.0, order: Some(order) }
    }
}

impl TryFrom<wire::Order> for Order {
    type Error = Failure;

    fn try_from(order: wire::Order) -> Result<Self, Failure> {
        let run = RunId(order.run);
        Ok(
            match order
                .order
                .ok_or_else(|| Failure::environment("the coordinator sent an empty order"))?
            {
                order::Order::Load(job) => Self::Load { run, job: Arc::new((*job).try_into()?) },
                order::Order::Lease(order::Lease { lease, payload }) => {
                    Self::Lease { lease: LeaseId(lease), run, payload }
                }
                order::Order::Forget(_) => Self::Forget { run },
            },
        )
    }
}
