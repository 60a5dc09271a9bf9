//! The two halves of `--method components`, for one measure.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use sanderling_stats::{BlockId, Guarantee, Interval, Merge, Moments, PowerSums, Stream};
use serde::{Deserialize, Serialize};

use super::cache::Cache;
use super::horizon::{Horizon, Quiet};
use super::sample::Drawer;
use super::system::System;
use super::{Errand, SAMPLING, Wish};
use crate::method::decode;
use crate::sampled::{BLOCK_EFFORT, Estimation, Interruption, Task, reply, run_blocks};
use crate::verdict::{Assessment, LEAST_SUPPORT, Outlook, complement, no_variation};
use crate::{Aspect, ExecuteError, Executor, Malformed, Problem, Work};

/// The nanoseconds in a unit of a plan's effort.
const UNIT: u64 = 30;
/// With fewer samples, the bounds are the result.
const FEWEST: u64 = 20;
/// About the most that one sample can weigh, against the mean.
const HEAVIEST: f64 = 4.0;
/// The most samples in the pilot, and the nanoseconds after which it begins no more.
const PILOT: (u64, u64) = (400, 1 << 27);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Findings {
    quiet: Quiet,
    /// About the mean reward of the paths with an offer. Samples are taken from it.
    centre: f64,
    samples_each: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Summary {
    /// In parts of the probability of an offer.
    moments: Moments,
    steps: u64,
}

impl Merge for Summary {
    fn merge(&mut self, later: &Self) {
        self.moments.merge(&later.moments);
        self.steps = self.steps.saturating_add(later.steps);
    }
}

impl Findings {
    fn value(&self, [reward, mass]: [f64; 2]) -> f64 {
        if mass > 0.0 { (reward - self.centre * mass) / self.quiet.rest } else { 0.0 }
    }
}

pub(super) fn assess(
    problem: &Problem,
    findings: Option<&Findings>,
    total: &Summary,
    seasoned: bool,
) -> Assessment {
    let (measure, goal, moments) = (&problem.network.measures[0], problem.goal(0), total.moments);
    let blank = Assessment::blank(
        SAMPLING,
        0,
        Aspect::Mean,
        goal,
        moments.count,
        crate::simulate::extent(&problem.network, &measure.query),
    );
    let Some(&Findings { quiet, centre, .. }) = findings else {
        return blank.answer(measure.threshold, goal, false);
    };
    let is_negated = Wish::of(&problem.network, 0).is_ok_and(|wish| wish.negated);
    let row = |estimate: f64, interval: Interval| {
        let (estimate, interval) =
            if is_negated { complement(estimate, interval) } else { (estimate, interval) };
        let outlook = match measure.query.is_probability() {
            true => Outlook::of_probability(goal, measure.threshold.is_some(), estimate, interval),
            false => Outlook::of(goal, estimate, interval),
        };
        blank.clone().with(estimate, interval, outlook)
    };
    let (lower, upper) = quiet.bounds();
    let sure = row(lower.midpoint(upper), Interval::bound(lower, upper)).answer(
        measure.threshold,
        goal,
        true,
    );
    let is_spent = quiet.rest * (quiet.extent.1 - quiet.extent.0)
        <= quiet.error.0 * upper.abs() + quiet.error.1;
    if sure.outlook == Outlook::Done && (is_spent || problem.settings.replications.is_none()) {
        return sure;
    }
    if is_spent {
        let warning = "rounding allows no narrower bounds; if it may be zero, use --abs".to_owned();
        return Assessment { outlook: Outlook::Hopeless, ..sure }.warn(warning);
    }
    if moments.count < FEWEST {
        return Assessment { outlook: Outlook::Blind, ..sure };
    }
    // Where a few paths carry the variance, there may be a kind that has not come yet. It would have, if it
    // were more likely than this.
    let (count, is_thin) = (moments.count as f64, moments.support() < LEAST_SUPPORT);
    let unseen = if is_thin { -HEAVIEST * libm::log(goal.confidence.tail()) / count } else { 0.0 };
    let spread = if moments.varies() { moments.student(goal.confidence).half_width() } else { 0.0 };
    let value = quiet.reward + quiet.rest * (centre + moments.mean);
    let half = quiet.rest * (spread + unseen * (quiet.extent.1 - quiet.extent.0));
    let (low, high) = quiet.widen((value - half, value + half));
    let interval = Interval { lower: low, upper: high, guarantee: Guarantee::Asymptotic };
    let mut sampled = row(value.clamp(lower, upper), interval.within(lower, upper));
    sampled.outlook = match sampled.outlook {
        // That part of the width falls with the samples, and not with their root.
        Outlook::Converging(factor) if is_thin => Outlook::Converging(factor.sqrt().max(1.1)),
        outlook => outlook,
    };
    sampled.outlook = if seasoned { sampled.outlook } else { sampled.outlook.at_least(1.1) };
    let is_blind = sampled.outlook == Outlook::Blind && !moments.varies();
    sampled.warn(is_blind.then(|| no_variation("sampled paths"))).answer(
        measure.threshold,
        goal,
        seasoned,
    )
}

pub(super) struct Estimates {
    pub problem: Arc<Problem>,
    pub findings: Option<Findings>,
}

impl Estimation for Estimates {
    type Pilot = Findings;
    type Brief = Findings;
    type Summary = Summary;

    fn begin(&mut self, findings: Findings) -> Result<(u64, Findings), Malformed> {
        let (lower, upper) = findings.quiet.bounds();
        if !(findings.samples_each > 0 && findings.centre.is_finite() && lower <= upper) {
            return Err(Malformed);
        }
        Ok((findings.samples_each, *self.findings.insert(findings)))
    }

    fn measures(&self) -> usize {
        1
    }

    fn size(summary: &Summary) -> (u64, Work) {
        (summary.moments.count, Work { events: summary.steps, path_records: 0 })
    }

    fn is_plausible(&self, summary: &Summary) -> bool {
        summary.moments.is_plausible()
    }

    fn assess(&self, total: &Summary, _: usize, seasoned: bool) -> Vec<Assessment> {
        vec![assess(&self.problem, self.findings.as_ref(), total, seasoned)]
    }
}

/// The findings, with the pilot's own samples and the nanoseconds that they took.
pub(super) fn pilot(
    problem: &Problem,
    (system, horizon): (&Arc<System>, &Horizon),
    cancelled: &AtomicBool,
) -> Result<(Findings, Summary, u64), Interruption> {
    let mut findings = Findings { quiet: horizon.quiet, centre: 0.0, samples_each: 1 << 10 };
    let outlook = assess(problem, Some(&findings), &Summary::default(), false).outlook;
    if matches!(outlook, Outlook::Done | Outlook::Hopeless) {
        return Ok((findings, Summary::default(), 0));
    }
    let stream = Stream::new(problem.settings.seed, 1, BlockId(0));
    let (mut drawer, mut samples) =
        (Drawer::new(system, horizon, Cache::new(system.clone()), stream, cancelled), Vec::new());
    while (samples.len() as u64) < PILOT.0 && drawer.effort() < PILOT.1 {
        samples.push(drawer.sample()?);
    }
    let [reward, mass] = [0, 1].map(|at| samples.iter().map(|sample| sample[at]).sum::<f64>());
    findings.centre = if mass > 0.0 { reward / mass } else { 0.0 };
    findings.samples_each =
        (BLOCK_EFFORT * UNIT * samples.len() as u64 / drawer.effort().max(1)).max(1);
    let moments = samples.iter().map(|&sample| findings.value(sample)).collect();
    Ok((findings, Summary { moments, steps: drawer.steps }, drawer.effort()))
}

pub(super) struct Sampler(pub Errand);

impl Executor for Sampler {
    fn execute(&self, payload: &[u8], cancelled: &AtomicBool) -> Result<Vec<u8>, ExecuteError> {
        let (Errand { problem, shelf, .. }, task) = (&self.0, decode::<Task<Findings>>(payload)?);
        let ready = self.0.prepare(cancelled);
        let Task::Blocks { blocks, samples_each, brief } = task else {
            return reply(ready.and_then(|(system, horizon)| {
                Ok(pilot(problem, (&system, horizon), cancelled)?.0)
            }));
        };
        let (system, horizon) = match ready {
            Ok(ready) => ready,
            Err(Interruption::Cancelled) => return Err(ExecuteError::Cancelled),
            Err(Interruption::Fault(_)) => return Err(Malformed.into()),
        };
        let stream = |block| Stream::new(problem.settings.seed, 0, block);
        let mut drawer =
            Drawer::new(&system, horizon, self.0.cache(&system), stream(BlockId(0)), cancelled);
        let result = run_blocks(&problem.settings, blocks, samples_each, |block, numbers| {
            (drawer.stream, drawer.steps) = (stream(block), 0);
            let mut sums = PowerSums::default();
            for _ in numbers {
                sums.push(if brief.quiet.rest > 0.0 { brief.value(drawer.sample()?) } else { 0.0 });
            }
            Ok(Summary { moments: sums.moments(), steps: drawer.steps })
        });
        shelf.put(drawer.cache);
        result
    }
}
