//! Terminating simulation by independent replications. All measures share the trajectories.

mod estimate;
mod executor;
mod message;
mod plan;
mod sampler;
mod script;
mod stakes;
mod survey;
mod trace;

use std::sync::Arc;

use sanderling_model::Diagnostic;

pub use self::trace::{Course, Pending, Step, trace};
use crate::{ExecuteError, Executor, Method, Plan, Problem};

const NAME: &str = "simulate";

pub(crate) struct Simulate;

impl Method for Simulate {
    fn name(&self) -> &'static str {
        NAME
    }

    fn objections(&self, Problem { settings, .. }: &Problem) -> Vec<Diagnostic> {
        let mut objections = Vec::new();
        if settings.cutoff.is_some() {
            let objection = Diagnostic::new("--cutoff has no meaning for simulation");
            objections.push(objection.hint("use --rel, --abs or --replications"));
        }
        if settings.replications.is_some() && settings.precision.is_some() {
            let objection =
                Diagnostic::new("--replications leaves nothing for --rel or --abs to decide");
            objections
                .push(objection.hint("give a number of replications or a precision, not both"));
        }
        if settings.replications == Some(0) || settings.max_events == 0 {
            objections.push(Diagnostic::new("--replications and --max-events must be at least 1"));
        }
        objections
    }

    fn plan(&self, problem: Arc<Problem>) -> Box<dyn Plan> {
        Box::new(plan::Replications::new(problem))
    }

    fn executor(&self, problem: Arc<Problem>) -> Result<Box<dyn Executor>, ExecuteError> {
        Ok(Box::new(executor::Replicator::new(problem)?))
    }
}
