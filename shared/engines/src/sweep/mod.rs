//! Sweeps: one question, asked of many configurations.
//!
//! The configurations are sorted into *groups*, each of which is a problem of its own for the method
//! that runs: a single configuration, or a subset that is simulated on one clock.

mod decide;
mod design;
mod executor;
mod plan;
mod subset;
mod survey;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use sanderling_model::{Binding, Diagnostic, Network};
use serde::{Deserialize, Serialize};

pub use self::design::{Factor, Sweep};
pub(crate) use self::subset::Subset;
use crate::auto::Auto;
use crate::{ExecuteError, Executor, Method, Plan, Problem};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SweepSettings {
    /// Each as typed: `NAME=VALUES`.
    pub sweeps: Vec<String>,
    /// The name and the text of a CSV file of configurations.
    pub configurations: Option<(String, String)>,
    /// `None` leaves it to the run.
    pub mode: Option<SweepMode>,
    /// Swept parameters that it does not name have their defaults.
    pub baseline: Option<Vec<Binding>>,
    pub objective: Option<Objective>,
}

impl SweepSettings {
    /// The measures that --maximize and --minimize name.
    pub fn goals(&self) -> [Option<String>; 2] {
        [true, false].map(|maximized| {
            self.objective.clone().filter(|it| it.is_maximized == maximized).map(|it| it.measure)
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SweepMode {
    Simultaneous,
    Separate,
}

impl fmt::Display for SweepMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

impl FromStr for SweepMode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let found =
            [Self::Simultaneous, Self::Separate].into_iter().find(|mode| mode.to_string() == text);
        found.ok_or("write simultaneous or separate")
    }
}

/// The measure by which the best configuration is sought.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Objective {
    pub measure: String,
    pub is_maximized: bool,
}

impl Objective {
    /// From the measures that --maximize and --minimize name.
    pub fn of(
        maximize: Option<String>,
        minimize: Option<String>,
    ) -> Result<Option<Self>, &'static str> {
        if maximize.is_some() && minimize.is_some() {
            return Err("give --maximize or --minimize, not both");
        }
        let is_maximized = maximize.is_some();
        Ok(maximize.or(minimize).map(|measure| Self { measure, is_maximized }))
    }
}

/// What else a problem is solved with.
#[derive(Clone, Debug)]
pub(crate) enum Company {
    None,
    Sweep(Arc<Sweep>),
    /// Its samples are paired with those of this network, where its method can.
    Baseline(Arc<Network>),
    /// Its network is a template.
    Subset(Arc<Subset>),
}

/// The method of a sweep, which runs another on each group.
pub(crate) struct Sweeping;

impl Method for Sweeping {
    fn name(&self) -> &'static str {
        "sweep"
    }

    fn objections(&self, _: &Problem) -> Vec<Diagnostic> {
        Vec::new()
    }

    fn plan(&self, problem: Arc<Problem>) -> Box<dyn Plan> {
        Box::new(plan::Manager::new(Groups::new(problem)))
    }

    fn executor(&self, problem: Arc<Problem>) -> Result<Box<dyn Executor>, ExecuteError> {
        Ok(Box::new(executor::Dispatcher::new(Groups::new(problem))))
    }
}

/// The configurations of a group. A single one runs by itself.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Group {
    Alone(usize),
    /// The same, but with `auto`.
    Choosing(usize),
    Subset(Vec<usize>),
}

impl Group {
    fn members(&self) -> &[usize] {
        match self {
            Self::Alone(only) | Self::Choosing(only) => std::slice::from_ref(only),
            Self::Subset(all) => all,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Task {
    Survey,
    /// The number of a group, its configurations, and a unit of its own plan.
    Of(usize, Group, Vec<u8>),
}

/// Makes the problems of groups, in the same way for the coordinator and for a worker.
struct Groups {
    problem: Arc<Problem>,
    sweep: Arc<Sweep>,
}

impl Groups {
    fn new(problem: Arc<Problem>) -> Self {
        Self { sweep: problem.sweep().expect("chosen only for a sweep").clone(), problem }
    }

    fn method(&self, group: &Group) -> &'static dyn Method {
        if matches!(group, Group::Choosing(_)) { &Auto } else { self.sweep.method }
    }

    fn problem(&self, group: &Group) -> Result<Arc<Problem>, Diagnostic> {
        let (sweep, baseline) = (&self.sweep, self.sweep.baseline());
        let (network, company) = match group {
            Group::Alone(only) | Group::Choosing(only) => {
                let other = baseline
                    .filter(|baseline| baseline != only)
                    .map(|at| sweep.network(at))
                    .transpose()?;
                (
                    sweep.network(*only)?,
                    other.map_or(Company::None, |other| Company::Baseline(other.into())),
                )
            }
            Group::Subset(all) => {
                let members: Vec<usize> = all.iter().copied().chain(baseline).collect();
                let mut network = sweep.template().map_err(Diagnostic::new)?.network.clone();
                network.measures = members.iter().flat_map(|_| network.measures.clone()).collect();
                let subset =
                    Subset { sweep: sweep.clone(), members, has_baseline: baseline.is_some() };
                (network, Company::Subset(subset.into()))
            }
        };
        let (settings, space) = (sweep.settings.clone(), self.problem.space.clone());
        Ok(Arc::new(Problem { network, settings, space, company }))
    }
}
