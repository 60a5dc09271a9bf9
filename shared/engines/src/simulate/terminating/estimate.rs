//! From the tally of one measure to its interval, and to whether more replications would help.

use sanderling_model::{Measure, Threshold, Value};
use sanderling_stats::{Guarantee, Interval, proportion};

use super::message::{Knowledge, Tally};
use super::{NAME, stakes};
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
        if let Some(threshold) = self.details().threshold {
            self.answer(threshold, &mut assessment);
        }
        assessment
    }

    /// A threshold is done as soon as it is decided, unless the user asked for a precision.
    fn answer(&self, threshold: Threshold, Assessment { row, outlook, warning }: &mut Assessment) {
        let Interval { lower, upper, guarantee } = row.interval;
        let decision = threshold.decide(lower, upper);
        row.answer = Some(
            decision.map_or(Answer::Undecided, |yes| if yes { Answer::Yes } else { Answer::No }),
        );
        // An asymptotic interval is not made for repeated looks, so it must decide with room to spare.
        let margin = row.interval.half_width();
        let is_clear = match guarantee {
            Guarantee::Asymptotic => {
                self.seasoned
                    && self.doubt().is_none()
                    && threshold.decide(lower - margin, upper + margin).is_some()
            }
            _ => decision.is_some(),
        };
        if is_clear && (self.problem.settings.precision.is_none() || *outlook == Outlook::Blind) {
            *outlook = Outlook::Done;
            warning.take_if(|_| self.tally.undecided == 0 && self.knowledge == Knowledge::Nothing);
        }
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
        let (settings, trials, threshold) =
            (&self.problem.settings, self.replications, self.details().threshold);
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
        // Against a threshold of four nines, one percent of the probability would say nothing.
        let outlook = match threshold.is_some() && settings.precision.is_none() && estimate > 0.5 {
            true => self.outlook(
                1.0 - estimate,
                Interval { lower: 1.0 - interval.upper, upper: 1.0 - interval.lower, ..interval },
            ),
            false => self.outlook(estimate, interval),
        };
        let gap_decides =
            threshold.is_some_and(|it| it.decide(frequency, frequency + gap).is_some());
        let is_hopeless = outlook != Outlook::Done
            && undecided >= ENOUGH_UNDECIDED
            && gap / 2.0 > 0.9 * settings.target().tolerance(estimate)
            && !(gap_decides && settings.precision.is_none());
        let warning = if undecided > 0 {
            Some(self.truncation(
                "the interval allows for either outcome, and the estimate counts them half",
            ))
        } else if hits == 0 {
            let advice = if outlook == Outlook::Blind { "; --abs sets one to aim for" } else { "" };
            Some(format!(
                "no hit in {trials} replications, so only an upper limit is known{advice}"
            ))
        } else {
            (hits == trials).then(|| {
                format!("no miss in {trials} replications, so only a lower limit is known")
            })
        };
        let outlook = if is_hopeless { Outlook::Hopeless } else { outlook };
        Assessment { warning, ..self.assessment(Some(estimate), interval, outlook) }
    }

    fn truncation(&self, consequence: &str) -> String {
        let (undecided, all, limit) =
            (self.tally.undecided, self.replications, self.problem.settings.max_events);
        format!(
            "{undecided} of {all} replications were undecided after {limit} events (--max-events); {consequence}"
        )
    }

    /// Why Student's interval is not to be trusted yet, and the outlook of that changing.
    fn doubt(&self) -> Option<(String, Outlook)> {
        let (moments, settings) = (self.tally.moments, &self.problem.settings);
        if self.tally.undecided > 0 {
            return Some((
                self.truncation("the estimate counts only what they had earned by then"),
                Outlook::Hopeless,
            ));
        }
        if !moments.varies() {
            let warning =
                "the replications show no variation, so nothing is known about rare exceptions";
            return Some((warning.into(), Outlook::Blind));
        }
        // What has not happened in n replications may well have a probability of 3 / n.
        let stake =
            stakes::unseen(&self.problem.network, &self.details().query, moments.max - moments.min);
        if 3.0 * stake / moments.count as f64 > settings.target().tolerance(moments.mean) {
            let stake = Value::Real(stake);
            let warning = format!(
                "a reward worth up to {stake} has not shown in any replication, and may change the mean"
            );
            return Some((warning, Outlook::Blind));
        }
        let support = moments.support().min(moments.count as f64);
        (support < LEAST_SUPPORT).then(|| {
            let warning = format!("only about {support:.0} replications carry the variance, so the interval may be too narrow");
            (warning, Outlook::Converging(LEAST_SUPPORT / support))
        })
    }

    fn reward(&self) -> Assessment {
        let (moments, settings) = (self.tally.moments, &self.problem.settings);
        let (low, high) = stakes::extent(&self.problem.network, &self.details().query);
        if moments.count == 0 {
            return self.assessment(None, Interval::bound(low, high), Outlook::Blind);
        }
        let estimate = moments.mean.clamp(low, high);
        let any_distribution = moments.bernstein(settings.confidence, low, high);
        let student = if moments.varies() {
            moments.student(settings.confidence).within(low, high)
        } else {
            any_distribution
        };
        let (interval, outlook, warning) = match self.doubt() {
            Some((warning, Outlook::Hopeless)) => {
                let interval = Interval {
                    lower: if low >= 0.0 { student.lower } else { low },
                    upper: high,
                    ..student
                };
                (interval, Outlook::Hopeless, Some(warning))
            }
            Some(_)
                if moments.varies()
                    && self.outlook(estimate, any_distribution) == Outlook::Done =>
            {
                (any_distribution, Outlook::Done, None)
            }
            Some((warning, Outlook::Converging(factor))) => {
                (student, self.outlook(estimate, student).at_least(factor), Some(warning))
            }
            Some((warning, outlook)) if settings.replications.is_some() => {
                (student, outlook, Some(warning))
            }
            Some((warning, outlook)) => (any_distribution, outlook, Some(warning)),
            None => {
                let outlook = self.outlook(estimate, student);
                let warning = (outlook == Outlook::Blind && settings.replications.is_none())
                    .then(|| "the mean may be zero, so a relative precision may never be reached; use --abs".into());
                (student, outlook, warning)
            }
        };
        let outlook = if self.seasoned { outlook } else { outlook.at_least(2.0) };
        let warning = warning.or_else(|| {
            (self.knowledge == Knowledge::MayBeInfinite).then(|| {
                "this assumes that the target is always reached; it was in every replication, but the model is too large to prove it".into()
            })
        });
        Assessment { warning, ..self.assessment(Some(estimate), interval, outlook) }
    }
}

impl Outlook {
    /// The same, but with at least `factor` times the replications still to come.
    fn at_least(self, factor: f64) -> Self {
        match self {
            Self::Done => Self::Converging(factor),
            Self::Converging(own) => Self::Converging(own.max(factor)),
            other => other,
        }
    }
}
