//! What a reward could be, judged from the model alone.

use sanderling_model::{Binary, Domain, Expr, Kind, Network, Query, Range, Unary};
use sanderling_stats::Moments;

use crate::problem::Goal;

/// The least and the greatest value that a reward measure can take.
pub(crate) fn extent(network: &Network, query: &Query) -> (f64, f64) {
    let Some(reward) = query.reward().map(|id| &network.rewards[id.0]) else { return (0.0, 1.0) };
    // The range of a place without bounds stands for none, however the reward scales it.
    let mut largest = 9e18;
    reward.rate.reads(&mut |read| {
        if matches!(network.place(read.place).domain, Domain::Int | Domain::Real) {
            largest = 1e6;
        }
    });
    let unbounded = |end: f64| if end.abs() < largest { end } else { end * f64::INFINITY };
    let ends = |range: Range| (unbounded(range.low), unbounded(range.high));
    let open_ended = |(low, high): (f64, f64)| {
        (
            if low < 0.0 { f64::NEG_INFINITY } else { 0.0 },
            if high > 0.0 { f64::INFINITY } else { 0.0 },
        )
    };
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
        Query::Instant { .. } | Query::Accumulated { .. } | Query::Steady { .. } => {
            (rate, impulses)
        }
        Query::RewardUntil { .. } => {
            return (open_ended(ends(impulses.hull(reward.rate.range()))).0, f64::INFINITY);
        }
        Query::Until { .. } | Query::Between { .. } | Query::SteadyBetween { .. } => {
            return (0.0, f64::INFINITY);
        }
    };
    let open = open_ended(ends(open));
    (fixed.0 + open.0, fixed.1 + open.1)
}

/// The largest fixed amount that the reward pays on some condition, if the values of a sample are
/// so close together that the condition evidently never changed, and the amount could matter.
/// `batch_time` is the time in one value of a steady-state sample.
pub(super) fn unseen(
    network: &Network,
    query: &Query,
    batch_time: f64,
    sample: &Moments,
    goal: Goal,
) -> Option<f64> {
    let (reward, spread) = (&network.rewards[query.reward()?.0], sample.max - sample.min);
    let amount = |impulse: &Expr| fixed(impulse).map_or_else(|| largest_step(impulse), size);
    let impulse = reward.impulses.iter().map(|impulse| amount(&impulse.value)).fold(0.0, f64::max);
    let (rate, range) = (largest_step(&reward.rate), reward.rate.range());
    // Over time, a rate that is paid only briefly also leaves the values close together. So it counts
    // only if it dwarfs other rates, which could account for the values by themselves.
    let others = range.high - range.low - rate;
    let lasting =
        if others > 1e18 || (0.0 < others && 100.0 * others <= rate) { rate } else { 0.0 };
    let (at_once, over_time) = match *query {
        Query::Instant { with_impulse, .. } => {
            (if with_impulse { rate.max(impulse) } else { rate }, 0.0)
        }
        Query::Accumulated { from, to, averaged: true, .. } => (impulse / (to - from), lasting),
        Query::Accumulated { from, to, .. } => (impulse, lasting * (to - from)),
        Query::RewardUntil { .. } => (impulse, 0.0),
        Query::Steady { .. } => (impulse / batch_time, lasting),
        _ => (0.0, 0.0),
    };
    let unseen =
        |stake: f64, least_share: f64| if spread < least_share * stake { stake } else { 0.0 };
    let stake = unseen(at_once, 0.1).max(unseen(over_time, 1e-4));
    // What has not happened in n tries may well have a probability of 3 / n.
    (3.0 * stake / sample.count as f64 > goal.target().tolerance(sample.mean)).then_some(stake)
}

/// The range of a constant, or of an amount that only a swept parameter changes.
fn fixed(expr: &Expr) -> Option<Range> {
    let is_fixed = expr.value().is_some() || (!expr.reads_marking() && expr.has_parameters());
    Some(expr.range()).filter(|range| is_fixed && range.is_finite())
}

fn size(range: Range) -> f64 {
    range.high.max(-range.low)
}

/// The largest difference that one condition makes to a sum of terms like `if c then 5 else 0`.
fn largest_step(expr: &Expr) -> f64 {
    match expr.kind() {
        Kind::Unary(Unary::Require(_) | Unary::ToReal | Unary::Negate, inner) => {
            largest_step(inner)
        }
        Kind::Binary(Binary::Add | Binary::Subtract, a, b) => largest_step(a).max(largest_step(b)),
        Kind::Binary(Binary::Multiply, a, b) => match (fixed(a), fixed(b)) {
            (Some(factor), _) => size(factor) * largest_step(b),
            (_, Some(factor)) => size(factor) * largest_step(a),
            _ => 0.0,
        },
        Kind::If(_, a, b) => match fixed(a).zip(fixed(b)) {
            Some((a, b)) => (a.high - b.low).max(b.high - a.low),
            None => largest_step(a).max(largest_step(b)),
        },
        Kind::Fold(fold) if fold.op == Binary::Add => largest_step(&fold.term),
        _ => 0.0,
    }
}
