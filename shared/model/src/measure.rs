//! Rewards, and the questions that are asked of a model.

use std::fmt;

use crate::{ActivityId, EventId, Expr, Goals, RewardId, Span};

#[derive(Clone, Debug)]
pub struct Reward {
    /// The name by which a property refers to it.
    pub name: Option<String>,
    /// Earned per unit of time; a real.
    pub rate: Expr,
    pub impulses: Vec<Impulse>,
}

/// A reward that is earned at once.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Impulse {
    pub on: Occasion,
    /// A real, read in the marking before the completion. It may use the indices of the instance.
    pub value: Expr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Occasion {
    Event(EventId),
    /// Each time an instance of the activity takes part in an event.
    Activity(ActivityId),
    /// The same, with one of its cases.
    Case(ActivityId, usize),
}

/// `T` is the type of its constants: [`Expr`] in a model, `f64` in a network.
#[derive(Clone, Debug)]
pub struct Measure<T = f64> {
    pub name: String,
    /// Tells apart the points of a curve, which share a name.
    pub time: Option<T>,
    pub query: Query<T>,
    pub threshold: Option<Threshold<T>>,
    pub goals: Goals<T>,
    pub span: Span,
}

impl Measure {
    /// The name, with the time if it is a point of a curve.
    pub fn title(&self) -> String {
        match self.time {
            Some(time) => format!("{} at {}", self.name, crate::Value::Real(time)),
            None => self.name.clone(),
        }
    }
}

impl Measure<Expr> {
    /// Calls `visit` on every outermost expression, but for those of the reward.
    pub(crate) fn expressions<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        let own = match &self.query {
            Query::Until { holds, target, from, to, .. } => vec![holds, target, from, to],
            Query::Instant { time, .. } => vec![time],
            Query::Accumulated { from, to, .. } => vec![from, to],
            Query::RewardUntil { target, .. } => vec![target],
            Query::Between { first, second, .. } => vec![first, second],
            Query::Steady { .. } | Query::SteadyBetween { .. } => Vec::new(),
        };
        let bound = self.threshold.iter().map(|threshold| &threshold.bound);
        let Goals { statistics, relative, absolute, confidence } = &self.goals;
        let goals = statistics
            .iter()
            .flat_map(|statistic| statistic.parts().1)
            .chain(relative)
            .chain(absolute)
            .chain(confidence);
        own.into_iter().chain(&self.time).chain(bound).chain(goals).for_each(visit);
    }
}

/// A random variable on trajectories. Only stable markings count, and the marking at a time is
/// the one after everything that completes at that time.
#[derive(Clone, Debug)]
pub enum Query<T = f64> {
    /// Whether `target` holds at some time in `from..=to`, and `holds` at all times before that.
    Until {
        holds: Expr,
        target: Expr,
        from: T,
        to: T,
        /// Whether `from` and `to` themselves are left out. Binding moves them inward instead.
        open: [bool; 2],
        /// Asks for the opposite.
        negated: bool,
    },
    /// The rate reward at a time, plus the impulse of the latest completion if `with_impulse`.
    Instant { reward: RewardId, time: T, with_impulse: bool },
    /// The reward earned after `from` and up to `to`, divided by that length if `averaged`.
    /// From 0, it includes what completes at 0.
    Accumulated { reward: RewardId, from: T, to: T, averaged: bool },
    /// The reward earned until `target` first holds; infinite if it never does.
    RewardUntil { reward: RewardId, target: Expr },
    /// The time between the `first`-th and the `second`-th unit impulse of `counter`. The 0th is
    /// the start.
    Between { counter: RewardId, first: T, second: T },
    /// In the long run: the reward per unit of time, and the distribution of its rate.
    Steady { reward: RewardId },
    /// In the long run: the time from one unit impulse of `counter` to the next.
    SteadyBetween { counter: RewardId },
}

impl<T> Query<T> {
    pub fn reward(&self) -> Option<RewardId> {
        match *self {
            Self::Until { .. } => None,
            Self::Instant { reward, .. }
            | Self::Accumulated { reward, .. }
            | Self::RewardUntil { reward, .. }
            | Self::Between { counter: reward, .. }
            | Self::Steady { reward }
            | Self::SteadyBetween { counter: reward } => Some(reward),
        }
    }

    pub fn is_steady(&self) -> bool {
        matches!(self, Self::Steady { .. } | Self::SteadyBetween { .. })
    }

    /// Whether the variable is 0 or 1, so that its mean is a probability.
    pub fn is_probability(&self) -> bool {
        matches!(self, Self::Until { .. })
    }
}

/// Asks whether the mean lies on one side of a bound.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Threshold<T = f64> {
    pub comparison: Comparison,
    pub bound: T,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Below,
    AtMost,
    AtLeast,
    Above,
}

impl Threshold {
    /// The answer, if it is the same for every value in `lower..=upper`.
    pub fn decide(self, lower: f64, upper: f64) -> Option<bool> {
        let holds = |value: f64| match self.comparison {
            Comparison::Below => value < self.bound,
            Comparison::AtMost => value <= self.bound,
            Comparison::AtLeast => value >= self.bound,
            Comparison::Above => value > self.bound,
        };
        (holds(lower) == holds(upper)).then(|| holds(lower))
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Below => "<",
            Self::AtMost => "<=",
            Self::AtLeast => ">=",
            Self::Above => ">",
        })
    }
}
