//! Tries the methods in turn on the measures that are still open, each for a fixed amount of work.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use sanderling_stats::Guarantee;
use serde::{Deserialize, Serialize};

use super::{Forecast, Prospect, candidates};
use crate::sampled::Interruption;
use crate::verdict::{Assessment, Outlook};
use crate::{Demand, ExecuteError, Method, Problem, methods};

/// The work of a first pilot, in about nanoseconds.
const SHORT: u64 = 1 << 25;
/// The most work of a second pilot, for a method whose first showed nothing.
const LONG: u64 = 1 << 35;

/// What a method only hopes for is counted so many times.
const DOUBT: f64 = 1000.0;
/// More than a week of one core.
const ENDLESS: f64 = 1e15;

/// What is to be done about one measure.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Choice {
    /// Its number among the [`methods`].
    pub method: usize,
    pub reason: String,
    /// Bounds are as true however they came to be chosen, so those of a pilot need not be found again.
    pub result: Option<Assessment>,
    /// The work that is foreseen.
    pub cost: f64,
}

impl Choice {
    fn unrivalled(method: usize) -> Self {
        Self { method, reason: "no other method applies".into(), result: None, cost: f64::INFINITY }
    }
}

impl Prospect {
    fn cost(&self) -> f64 {
        match *self {
            Self::Solved(..) => 0.0,
            Self::Costs(cost) => cost,
            Self::Hopes(least) => DOUBT * least,
            _ => f64::INFINITY,
        }
    }

    /// What a second pilot of another method could save.
    fn stake(&self) -> f64 {
        if let Self::Hopes(least) = *self { least } else { self.cost() }
    }
}

/// The choices, if no measure has more than one method to choose from.
pub(crate) fn foregone(problem: &Problem) -> Option<Vec<Choice>> {
    let only = |own: &Vec<usize>| match own
        .iter()
        .filter(|&&at| methods()[at].has_forecast())
        .collect::<Vec<_>>()[..]
    {
        [] => own.first().copied(),
        [&only] => Some(only),
        _ => None,
    };
    candidates(problem).ok()?.iter().map(|own| only(own).map(Choice::unrivalled)).collect()
}

pub(crate) fn choose(
    problem: &Arc<Problem>,
    cancelled: &AtomicBool,
) -> Result<Vec<Choice>, Interruption> {
    // A choice that rested on the run's own samples would bias them.
    let mut trial = Problem::clone(problem);
    trial.settings.seed = !problem.settings.seed;
    let (trial, candidates) = (Arc::new(trial), candidates(problem)?);
    let mut known: Vec<Vec<(usize, Forecast)>> = candidates.iter().map(|_| Vec::new()).collect();
    let least = |own: &[(usize, Forecast)]| {
        own.iter().map(|each| each.1.prospect.cost()).fold(f64::INFINITY, f64::min)
    };
    // With a limit on time, a second pilot must leave most of it.
    let longest =
        problem.settings.max_time.map_or(LONG, |time| LONG.min((time.as_secs_f64() * 2e8) as u64));
    for is_second in [false, true] {
        for (number, method) in
            methods().iter().enumerate().filter(|(_, method)| method.has_forecast())
        {
            let is_due = |&index: &usize| {
                let is_unknown = |each: &(usize, Forecast)| {
                    each.0 == number && matches!(each.1.prospect, Prospect::Unknown)
                };
                candidates[index].contains(&number)
                    && least(&known[index]) > method.threshold()
                    && (!is_second || known[index].iter().any(is_unknown))
            };
            let open: Vec<usize> = (0..known.len()).filter(is_due).collect();
            // It may take half of what the best other method would.
            let stake = |&index: &usize| {
                known[index]
                    .iter()
                    .map(|each| each.1.prospect.stake())
                    .fold(f64::INFINITY, f64::min)
            };
            let at_stake = open.iter().map(stake).fold(0.0, f64::max);
            let effort = if is_second { longest.min((at_stake / 2.0) as u64) } else { SHORT };
            if open.is_empty() || (is_second && effort <= 2 * SHORT) {
                continue;
            }
            let forecasts = match method.forecast(&trial.part(&open), effort, cancelled) {
                // It may be a limit of this method, or an error in a marking that no other would meet.
                Err(Interruption::Fault(_)) => {
                    let note = format!("--method {} met an error", method.name());
                    open.iter()
                        .map(|_| Forecast { prospect: Prospect::Failed, note: note.clone() })
                        .collect()
                }
                other => other?,
            };
            for (index, forecast) in open.iter().zip(forecasts) {
                match known[*index].iter_mut().find(|each| each.0 == number) {
                    Some(earlier) => earlier.1 = forecast,
                    None => known[*index].push((number, forecast)),
                }
            }
        }
    }
    Ok(known
        .into_iter()
        .zip(&candidates)
        .enumerate()
        .map(|(index, (own, all))| decide(index, own, all[0]))
        .collect())
}

/// The cheapest. If none shows an end: bounds that say something, else the method that will report an
/// error, else one that may yet get somewhere.
fn decide(index: usize, known: Vec<(usize, Forecast)>, fallback: usize) -> Choice {
    let rank = |prospect: &Prospect| match prospect {
        Prospect::Solved(..) | Prospect::Costs(..ENDLESS) | Prospect::Hopes(..ENDLESS) => 0,
        Prospect::Stuck(found) if found.row.estimate.is_some() => 1,
        Prospect::Failed => 2,
        Prospect::Costs(_) | Prospect::Hopes(_) => 3,
        Prospect::Unknown => 4,
        Prospect::Blind => 5,
        Prospect::Stuck(_) => 6,
    };
    let order = |&at: &usize| (rank(&known[at].1.prospect), known[at].1.prospect.cost().to_bits());
    let Some(best) = (0..known.len()).min_by_key(order) else {
        return Choice::unrivalled(fallback);
    };
    let (method, Forecast { prospect, note }) = &known[best];
    let others =
        known.iter().filter(|each| each.0 != *method && !matches!(prospect, Prospect::Solved(..)));
    let reason = [note]
        .into_iter()
        .chain(others.map(|each| &each.1.note))
        .cloned()
        .collect::<Vec<_>>()
        .join(", and ");
    let (result, cost) = match prospect {
        Prospect::Solved(found, spent) => (Some(found), *spent as f64),
        Prospect::Stuck(found) => (Some(found), f64::INFINITY),
        other => (None, other.stake()),
    };
    let own = |mut found: Assessment| {
        found.row.measure = index;
        found
    };
    Choice {
        method: *method,
        reason,
        result: result.map(|found| own(Assessment::clone(found))),
        cost,
    }
}

/// The forecast of a method whose units are short: its plan is run here until `effort` is spent. Each
/// unit of its own effort, or else each event, counts as `each`.
pub(crate) fn try_plan(
    method: &dyn Method,
    problem: &Arc<Problem>,
    (effort, each): (u64, u64),
    cancelled: &AtomicBool,
) -> Result<Vec<Forecast>, Interruption> {
    const MOST_UNITS: usize = 10_000;
    let failed = |error: ExecuteError| match error {
        ExecuteError::Cancelled => Interruption::Cancelled,
        other => sanderling_model::Diagnostic::new(other.to_string()).into(),
    };
    let (mut plan, executor) =
        (method.plan(problem.clone()), method.executor(problem.clone()).map_err(failed)?);
    let mut spent = 0;
    for _ in 0..MOST_UNITS {
        let Some(unit) = plan
            .next_unit(Demand { effort: 0, threads: 1 })
            .filter(|_| spent < effort && !plan.is_finished())
        else {
            break;
        };
        let partial = executor.execute(&unit.payload, cancelled).map_err(failed)?;
        plan.merge(&unit, &partial).map_err(|error| failed(error.into()))?;
        let work = plan.conclude().map_err(Interruption::Fault)?.work;
        spent = each * plan.effort().unwrap_or(work.events);
    }
    let (conclusion, name) = (plan.conclude().map_err(Interruption::Fault)?, method.name());
    let forecast = |index: usize| {
        let rows: Vec<_> = conclusion.rows.iter().filter(|row| row.measure == index).collect();
        match (&rows[..], plan.progress().fraction) {
            ([row], _) if conclusion.complete && row.interval.guarantee == Guarantee::Bound => {
                let found = Assessment {
                    row: (*row).clone(),
                    outlook: Outlook::Done,
                    warning: row.warning.clone(),
                };
                Forecast {
                    prospect: Prospect::Solved(Box::new(found), spent),
                    note: "a short search closed the bounds".into(),
                }
            }
            _ if conclusion.complete => Forecast::costing(name, spent as f64),
            (_, Some(done)) if !plan.is_finished() => Forecast::costing(name, spent as f64 / done),
            _ => Forecast::blind(&format!("{name} showed no end")),
        }
    };
    Ok((0..problem.network.measures.len()).map(forecast).collect())
}

impl Forecast {
    pub(crate) fn blind(note: &str) -> Self {
        Self { prospect: Prospect::Blind, note: note.into() }
    }

    pub(crate) fn costing(method: &str, cost: f64) -> Self {
        let time = match cost / 1e9 {
            ..2.0 => "a moment",
            ..120.0 => "seconds",
            ..7200.0 => "minutes",
            ..172_800.0 => "hours",
            _ => "days or more",
        };
        Self {
            prospect: Prospect::Costs(cost),
            note: format!("{method} should take {time} on one core"),
        }
    }
}
