//! From the tally of one measure to its interval, and to whether more replications would help.

use sanderling_model::{Measure, Network, Query, Range};
use sanderling_stats::{Guarantee, Interval, proportion};

use super::NAME;
use super::message::{Knowledge, Tally};
use crate::{Answer, Problem, Row};

/// Student's interval is trusted once the variance rests on this many values.
const LEAST_SUPPORT: f64 = 40.0;
/// With this many replications cut short, it is clear how much they matter.
const ENOUGH_UNDECIDED: u64 = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outlook {
    Done,
    /// It should be done with this many times the replications so far.
    Converging(f64),
    /// Nothing shows yet that it will ever be done.
    Blind,
    /// More replications cannot help.
    Hopeless,
}

#[derive(Clone, Debug)]
pub(super) struct Assessment {
    pub row: Row,
    pub outlook: Outlook,
    pub warning: Option<String>,
}

/// All that is known of one measure.
pub(super) struct Evidence<'a> {
    pub problem: &'a Problem,
    pub measure: usize,
    pub knowledge: Knowledge,
    pub tally: Tally,
    pub replications: u64,
    /// Whether there are enough replications to have shown most of what the model does.
    pub seasoned: bool,
}

impl Evidence<'_> {
    fn details(&self) -> &Measure {
        &self.problem.network.measures[self.measure]
    }

    pub fn assess(&self) -> Assessment {
        let mut assessment = match self.knowledge {
            Knowledge::Value(value) => self.certain(value),
            _ if self.details().query.is_probability() => self.probability(),
            _ if self.tally.hits > 0 => self.certain(f64::INFINITY),
            _ => self.reward(),
        };
        let Interval { lower, upper, guarantee } = assessment.row.interval;
        if let Some(threshold) = self.details().threshold {
            let decision = threshold.decide(lower, upper);
            assessment.row.answer = Some(
                decision
                    .map_or(Answer::Undecided, |yes| if yes { Answer::Yes } else { Answer::No }),
            );
            // Only an interval that is valid under repeated looks may stop as soon as it decides.
            let wants_digits =
                self.problem.settings.precision.is_some() && assessment.outlook != Outlook::Blind;
            if decision.is_some() && guarantee != Guarantee::Asymptotic && !wants_digits {
                assessment.outlook = Outlook::Done;
            }
        }
        assessment
    }

    fn assessment(
        &self,
        estimate: Option<f64>,
        interval: Interval,
        outlook: Outlook,
    ) -> Assessment {
        let row = Row {
            measure: self.measure,
            method: NAME,
            estimate,
            interval,
            samples: self.replications,
            answer: None,
        };
        Assessment { row, outlook, warning: None }
    }

    fn certain(&self, value: f64) -> Assessment {
        let mut assessment =
            self.assessment(Some(value), Interval::bound(value, value), Outlook::Done);
        if value == f64::INFINITY {
            assessment.warning =
                Some("it is infinite, because what it waits for may never come".into());
        }
        assessment
    }

    /// The outlook of an interval whose width falls with the square root of the replications.
    fn outlook(&self, estimate: f64, interval: Interval) -> Outlook {
        let target = self.problem.settings.target();
        if target.is_met(estimate, interval) {
            return Outlook::Done;
        }
        let excess = interval.half_width() / target.tolerance(estimate);
        let may_be_zero = interval.contains(0.0) && target.absolute().is_none();
        if may_be_zero || !excess.is_finite() {
            Outlook::Blind
        } else {
            Outlook::Converging(excess * excess)
        }
    }

    fn probability(&self) -> Assessment {
        let (settings, trials) = (&self.problem.settings, self.replications);
        let Tally { hits, undecided, .. } = self.tally;
        let binomial = |hits| match settings.replications {
            Some(fixed) if fixed == trials => proportion::fixed(hits, trials, settings.confidence),
            _ => proportion::sequential(hits, trials, settings.confidence, settings.target()),
        };
        // A replication that was cut short may have gone either way.
        let mut interval = binomial(hits);
        if undecided > 0 {
            interval.upper = binomial(hits + undecided).upper;
        }
        if trials == 0 {
            return self.assessment(None, interval, Outlook::Blind);
        }
        let (gap, frequency) = (undecided as f64 / trials as f64, hits as f64 / trials as f64);
        let estimate = frequency + gap / 2.0;
        let outlook = match self.outlook(estimate, interval) {
            Outlook::Done => Outlook::Done,
            _ if undecided >= ENOUGH_UNDECIDED && gap > settings.target().tolerance(estimate) => {
                Outlook::Hopeless
            }
            outlook => outlook,
        };
        let warning = match (undecided, hits) {
            (1.., _) => Some(self.truncation("the interval allows for either outcome of them")),
            (0, 0) if outlook == Outlook::Blind => Some(format!(
                "no hit in {trials} replications, so only an upper limit is known; --abs sets one to aim for"
            )),
            _ => None,
        };
        Assessment { warning, ..self.assessment(Some(estimate), interval, outlook) }
    }

    fn truncation(&self, consequence: &str) -> String {
        let (undecided, all, limit) =
            (self.tally.undecided, self.replications, self.problem.settings.max_events);
        format!(
            "{undecided} of {all} replications were undecided after {limit} events (--max-events); {consequence}"
        )
    }

    fn reward(&self) -> Assessment {
        let (moments, confidence) = (self.tally.moments, self.problem.settings.confidence);
        let (low, high) = extent(&self.problem.network, &self.details().query);
        if moments.count == 0 {
            return self.assessment(None, Interval::bound(low, high), Outlook::Blind);
        }
        let estimate = moments.mean.clamp(low, high);
        let any_distribution = moments.bernstein(confidence, low, high);
        let student = || moments.student(confidence).within(low, high);
        if self.tally.undecided > 0 {
            let lower = if low >= 0.0 && moments.varies() { student().lower } else { low };
            let interval = Interval { lower, upper: high, guarantee: Guarantee::Asymptotic };
            let warning =
                Some(self.truncation("the estimate counts only what they had earned by then"));
            return Assessment {
                warning,
                ..self.assessment(Some(estimate), interval, Outlook::Hopeless)
            };
        }
        let (interval, outlook, warning) = if !moments.varies() {
            let warning = "all replications gave the same value, so nothing is known about rare exceptions to it";
            (any_distribution, Outlook::Blind, Some(warning.into()))
        } else if moments.support() < LEAST_SUPPORT {
            let warning = format!(
                "only about {:.0} replications carry the variance, so the interval may be too narrow",
                moments.support().ceil()
            );
            match self.outlook(estimate, any_distribution) {
                Outlook::Done => (any_distribution, Outlook::Done, None),
                _ => (
                    student(),
                    self.at_least(
                        LEAST_SUPPORT / moments.support(),
                        self.outlook(estimate, student()),
                    ),
                    Some(warning),
                ),
            }
        } else {
            let interval = student();
            let outlook = self.outlook(estimate, interval);
            let warning = (outlook == Outlook::Blind
                && self.problem.settings.replications.is_none())
            .then(|| {
                "the mean may be zero, so a relative precision may never be reached; use --abs"
                    .into()
            });
            (interval, outlook, warning)
        };
        let outlook = if self.seasoned { outlook } else { self.at_least(2.0, outlook) };
        let warning = warning.or_else(|| {
            (self.knowledge == Knowledge::MayBeInfinite).then(|| {
                "this assumes that the target is always reached; it was in every replication, but the model is too large to prove it".into()
            })
        });
        Assessment { warning, ..self.assessment(Some(estimate), interval, outlook) }
    }

    fn at_least(&self, factor: f64, outlook: Outlook) -> Outlook {
        match outlook {
            Outlook::Done => Outlook::Converging(factor),
            Outlook::Converging(own) => Outlook::Converging(own.max(factor)),
            other => other,
        }
    }
}

/// The least and the greatest value that a reward measure can take.
fn extent(network: &Network, query: &Query) -> (f64, f64) {
    // The range of an unbounded integer stands for no bound.
    let unbounded = |end: f64| if end.abs() < 9e18 { end } else { end * f64::INFINITY };
    let ends = |range: Range| (unbounded(range.low), unbounded(range.high));
    let open_ended = |(low, high): (f64, f64)| {
        (
            if low < 0.0 { f64::NEG_INFINITY } else { 0.0 },
            if high > 0.0 { f64::INFINITY } else { 0.0 },
        )
    };
    let Some(reward) = query.reward().map(|id| &network.rewards[id.0]) else { return (0.0, 1.0) };
    let rate = ends(reward.rate.range());
    let impulses = reward
        .impulses
        .iter()
        .map(|impulse| impulse.value.range())
        .fold(Range::point(0.0), Range::hull);
    let (fixed, open) = match *query {
        Query::Instant { with_impulse: false, .. } => return rate,
        Query::Accumulated { from, to, .. } if from == to => ((0.0, 0.0), impulses),
        Query::Accumulated { from, to, averaged: false, .. } => {
            ((rate.0 * (to - from), rate.1 * (to - from)), impulses)
        }
        Query::Instant { .. } | Query::Accumulated { .. } => (rate, impulses),
        Query::RewardUntil { .. } => {
            return (open_ended(ends(impulses.hull(reward.rate.range()))).0, f64::INFINITY);
        }
        Query::Until { .. } | Query::Between { .. } => return (0.0, f64::INFINITY),
    };
    let open = open_ended(ends(open));
    (fixed.0 + open.0, fixed.1 + open.1)
}
