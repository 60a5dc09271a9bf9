//! From samples to an interval, and whether it can be trusted.

use std::sync::Arc;

use sanderling_stats::{Guarantee, Interval, Merge, Moments, PowerSums, t_quantile};
use serde::{Deserialize, Serialize};

use super::NAME;
use super::brief::{Brief, Findings, Verdict};
use super::question::{Ask, Question};
use super::walk::Leg;
use crate::sampled::Estimation;
use crate::verdict::{Assessment, LEAST_SUPPORT, Outlook, complement, no_variation, thin_support};
use crate::{Aspect, Malformed, Problem, Weights, Work};

/// A run does not end with a smaller effective sample size, or while one sample has a larger share.
const LEAST_EFFECTIVE: f64 = 400.0;
const MOST_SHARE: f64 = 0.02;
/// With fewer, nothing is known of the upper end.
const FEW_EFFECTIVE: f64 = 20.0;

/// The gain and the base of each leg, and their sum, which gives their covariance.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Summary {
    samples: u64,
    events: u64,
    legs: [[Moments; 3]; 2],
    is_stuck: bool,
    is_endless: bool,
}

impl Merge for Summary {
    fn merge(&mut self, later: &Self) {
        self.samples += later.samples;
        self.events = self.events.saturating_add(later.events);
        let pairs = self.legs.as_flattened_mut().iter_mut().zip(later.legs.as_flattened());
        pairs.for_each(|(own, later)| own.merge(later));
        self.is_stuck |= later.is_stuck;
        self.is_endless |= later.is_endless;
    }
}

/// For each leg, the units in which its gain and its base are counted. They keep fourth powers in range.
pub(super) type Units = [[f64; 2]; 2];

/// Makes a summary, sample by sample.
#[derive(Default)]
pub(super) struct Tally {
    sums: [[PowerSums; 3]; 2],
    summary: Summary,
}

impl Tally {
    pub fn push(&mut self, legs: [Leg; 2], units: &Units) {
        for ((sums, leg), units) in self.sums.iter_mut().zip(legs).zip(units) {
            let (gain, base) = (leg.gain / units[0], leg.base / units[1]);
            let values = [gain, base, gain + base].map(|value| value.clamp(-1e150, 1e150));
            sums.iter_mut().zip(values).for_each(|(sums, value)| sums.push(value));
            self.summary.is_stuck |= leg.is_stuck;
            self.summary.is_endless |= leg.is_endless;
        }
        self.summary.samples += 1;
    }

    pub fn is_spoilt(&self) -> bool {
        self.summary.is_stuck || self.summary.is_endless
    }

    pub fn summary(self, events: u64) -> Summary {
        Summary {
            events,
            legs: self.sums.map(|leg| leg.map(|sums| sums.moments())),
            ..self.summary
        }
    }
}

/// An estimate, and what its error is made of. All but the value are in parts of that.
pub(super) struct Estimate {
    pub value: f64,
    /// Of one sample.
    variance: f64,
    /// About how many samples carry that.
    support: f64,
    pub weights: Weights,
}

impl Summary {
    /// The first leg's gain, and its chance of coming home times the cycles' gain over their base. The
    /// error is that of the linear part (the delta method). `None` if nothing has been seen.
    pub fn estimate(&self, ask: Ask, units: &Units, has_home: bool) -> Option<Estimate> {
        let mean = |leg: usize, at: usize| self.legs[leg][at].mean * units[leg][at];
        let (first, homing) =
            if ask == Ask::LongRun { (0.0, 1.0) } else { (mean(0, 0), mean(0, 1)) };
        // The base of a probability is the other way for a cycle to end for good.
        let whole = mean(1, 1) + if ask == Ask::Ever { mean(1, 0) } else { 0.0 };
        let later = if has_home && homing > 0.0 { homing * (mean(1, 0) / whole) } else { 0.0 };
        let value = Some(first + later).filter(|value| value.is_normal() && self.samples > 1)?;
        let swing = if later == 0.0 { 0.0 } else { later * (mean(1, 1) / whole) };
        if later != 0.0 && swing == 0.0 {
            return None;
        }
        // How much the value changes if each mean is doubled, to the first order.
        let parts = [[first, if ask == Ask::LongRun { 0.0 } else { later }], [swing, -swing]];
        let (count, mut variance, mut square) = (self.samples as f64, 0.0, 0.0);
        let (mut largest, mut noisiest) = (0.0f64, (0.0, 0.0));
        for (leg, parts) in self.legs.iter().zip(parts) {
            let slopes = [0, 1]
                .map(|at| if parts[at] == 0.0 { 0.0 } else { parts[at] / value / leg[at].mean });
            variance +=
                slopes[0] * slopes[1] * (leg[2].variance() - leg[0].variance() - leg[1].variance());
            let mut heaviest = 0.0f64;
            for (own, slope) in leg.iter().zip(slopes).filter(|(own, _)| own.varies()) {
                let noise = slope * slope * own.variance();
                (variance, heaviest) = (variance + noise, heaviest.max(noise));
                largest = largest.max(slope.abs() * own.max.max(-own.min) / count);
                noisiest = if noise > noisiest.0 { (noise, own.support()) } else { noisiest };
            }
            square += heaviest;
        }
        // Kish's effective sample size, of the weights that vary the most in each leg.
        let effective_samples = count / (1.0 + square * (count - 1.0) / count);
        let weights = Weights { effective_samples, largest_share: largest.clamp(1.0 / count, 1.0) };
        // What two nearly equal variances leave is rounding.
        Some(Estimate {
            value,
            variance: variance.max(1e-9 * square),
            support: noisiest.1,
            weights,
        })
    }
}

pub(super) struct Estimates {
    problem: Arc<Problem>,
    findings: Option<Findings>,
}

impl Estimates {
    /// Of a problem with one measure.
    pub fn new(problem: Arc<Problem>) -> Self {
        Self { problem, findings: None }
    }
}

impl Estimation for Estimates {
    type Pilot = Findings;
    type Brief = Brief;
    type Summary = Summary;

    fn begin(&mut self, findings: Findings) -> Result<(u64, Brief), Malformed> {
        if !findings.is_sound(&self.problem.network) {
            return Err(Malformed);
        }
        let findings = self.findings.insert(findings);
        Ok((findings.samples_each, findings.brief.clone()))
    }

    fn measures(&self) -> usize {
        1
    }

    fn size(summary: &Summary) -> (u64, Work) {
        (summary.samples, Work { events: summary.events, path_records: 0 })
    }

    fn pilot_events(&self) -> u64 {
        self.findings.as_ref().map_or(0, |findings| findings.events)
    }

    fn is_plausible(&self, summary: &Summary) -> bool {
        summary
            .legs
            .as_flattened()
            .iter()
            .all(|own| own.count == summary.samples && own.is_plausible())
    }

    fn assess(&self, total: &Summary, _: usize, seasoned: bool) -> Vec<Assessment> {
        vec![assess(&self.problem, self.findings.as_ref(), total, seasoned)]
    }
}

const NO_HOME: &str = "no marking came back often enough, with no general delay running, to start cycles from; use --method simulate";
const STUCK: &str = "the model can come to a marking that it never leaves, so cycles cannot give the long run; use --method numeric";
const ENDLESS: &str = "a cycle neither ended nor came back within --max-events, as after a failure that is never repaired; raise that, or use --method numeric";
const UNSEEN: &str = "no sample has reached the condition, or none has failed to, which may be impossible; --importance can show the way";

pub(super) fn assess(
    problem: &Problem,
    findings: Option<&Findings>,
    total: &Summary,
    seasoned: bool,
) -> Assessment {
    let (measure, goal) = (&problem.network.measures[0], problem.goal(0));
    let question = Question::of(&problem.network, 0).expect("the method applies");
    let (least, most) = match question.ask {
        Ask::Reward => crate::extent::of(&problem.network, &measure.query),
        _ => (0.0, 1.0),
    };
    let blank = Assessment::blank(NAME, 0, Aspect::Mean, goal, total.samples, (least, most));
    let answered = |row: Assessment, is_trusted| row.answer(measure.threshold, goal, is_trusted);
    let hopeless = |row, why: &str| {
        answered(Assessment { outlook: Outlook::Hopeless, ..row }.warn(why.to_owned()), false)
    };
    let Some(Findings { verdict, brief, least_samples, .. }) = findings else {
        return answered(blank, false);
    };
    match *verdict {
        Some(Verdict::Certain(value)) => return answered(blank.certain(value), true),
        Some(Verdict::NoHome) => return hopeless(blank, NO_HOME),
        _ if total.is_stuck && question.ask == Ask::Reward => {
            return answered(blank.certain(f64::INFINITY), true);
        }
        _ if total.is_stuck || *verdict == Some(Verdict::Stuck) => return hopeless(blank, STUCK),
        _ if total.is_endless || *verdict == Some(Verdict::Endless) => {
            return hopeless(blank, ENDLESS);
        }
        _ => {}
    }
    let estimate = total.estimate(question.ask, &brief.units, brief.home.is_some());
    let Some(Estimate { value, variance, support, weights }) = estimate else {
        return answered(blank.warn((total.samples > 1).then(|| UNSEEN.to_owned())), false);
    };
    let Weights { effective_samples: effective, largest_share: share } = weights;
    let count = total.samples as f64;
    let half =
        t_quantile(goal.confidence.tail(), count - 1.0) * (variance / count).sqrt() * value.abs();
    // A variance that rests on few samples is more often too small than too large.
    let half = half * (LEAST_SUPPORT / support).clamp(1.0, LEAST_SUPPORT).sqrt();
    let mut interval = Interval::around(value, half, Guarantee::Asymptotic).within(least, most);
    if variance == 0.0 {
        interval = Interval::bound(least, most);
    } else if effective < FEW_EFFECTIVE {
        // The next sample may be worth more than all of these.
        interval.upper = most;
        interval.lower = if question.ask == Ask::Reward { least } else { interval.lower };
    }
    let mut asked = (value.clamp(least, most), interval);
    if question.negated != brief.is_opposite {
        asked = complement(asked.0, asked.1);
    }
    let outlook = match question.ask {
        Ask::Reward => Outlook::of(goal, asked.0, asked.1),
        _ => Outlook::of_probability(goal, measure.threshold.is_some(), asked.0, asked.1),
    };
    let carried = (LEAST_EFFECTIVE / effective).max(share / MOST_SHARE);
    let lack = carried.max(LEAST_SUPPORT / support).max(*least_samples as f64 / count);
    let is_trusted = seasoned && lack <= 1.0;
    let (outlook, warning) = match () {
        _ if variance == 0.0 => (Outlook::Blind, Some(no_variation("samples"))),
        _ if is_trusted => (outlook, None),
        _ if carried > 1.0 => {
            let warning = format!(
                "a few samples carry the estimate (they count as {effective:.0}, and the largest is {:.0}% of it), so the interval may be too narrow",
                100.0 * share
            );
            (
                if effective < FEW_EFFECTIVE { Outlook::Blind } else { outlook.at_least(lack) },
                Some(warning),
            )
        }
        _ if support < 5.0 => (Outlook::Blind, Some(thin_support(support, "samples"))),
        _ => (
            outlook.at_least(lack.max(1.1)),
            (support < LEAST_SUPPORT).then(|| thin_support(support, "samples")),
        ),
    };
    let mut row = blank.with(asked.0, asked.1, outlook).warn(warning);
    row.row.weights = Some(weights);
    answered(row, is_trusted)
}
