//! Rewards at and up to given times, by uniformization. All terms are positive, so a tiny result keeps
//! its relative accuracy.
//!
//! Two shortcuts save most of the work, and both are paid for in the bounds. States that have become
//! very improbable are dropped. And once a step only scales the distribution, to within a known error,
//! so do all later steps, which are then summed without being taken.

use super::bounds::{Bounds, ROUNDING, times};
use super::budget::{Budget, Spent};
use super::chain::{Chain, Start};
use super::dense;
use super::gather::Gather;
use super::poisson::{OUTSIDE, Weights};

/// Below this, probabilities are always dropped: smaller floats are slow.
const TINY: f64 = 1e-285;
/// More than all that can underflow in one sum.
pub(super) const UNDERFLOW: f64 = 1e-305;
/// The most steps for which rounding leaves an answer.
const MOST_STEPS: f64 = 1e14;

/// The states that earn something, in rising order, with their rates. None is negative.
pub(super) type Gauge = Vec<(u32, f64)>;

#[derive(Clone, Copy, Debug)]
pub(super) struct Ask {
    pub gauge: usize,
    pub time: f64,
    /// Whether it is about all that is earned up to the time, and not the rate then.
    pub is_total: bool,
    /// The most that any one trajectory adds.
    pub most: f64,
    /// A width that is narrow enough, however small the value.
    pub negligible: f64,
}

/// A chain whose last state stands for all that is of no more interest.
pub(super) struct Flow<'a> {
    pub chain: &'a Chain,
    pub start: &'a Start,
    pub gauges: &'a [Gauge],
    /// Whether the last state is such a one; otherwise the chain is closed.
    pub leaks: bool,
}

pub(super) struct Distribution {
    pub masses: Vec<f64>,
    /// What they may be off by in all, beside the relative `error` of each.
    pub missing: f64,
    pub error: f64,
}

/// The uniformized chain on its way.
struct Walk<'a> {
    chain: &'a Chain,
    rate: f64,
    /// The probabilities of staying, for each state, and of moving, for each rate.
    stays: Vec<f64>,
    moves: Vec<f64>,
    now: Vec<f64>,
    before: Vec<f64>,
    /// No later state has been reached.
    end: usize,
    /// The states whose targets that allows for.
    scouted: usize,
    leaks: bool,
    /// What the latest step has lost through the leak, and the probability that it started with.
    latest: (f64, f64),
    /// States below this are dropped.
    least: f64,
    dropped: f64,
    /// What would have been saved so far by gathering, and that way of stepping once it was tried.
    waste: usize,
    gather: Option<Option<Gather>>,
}

impl<'a> Walk<'a> {
    fn new(&Flow { chain, start, leaks, .. }: &Flow<'a>) -> Self {
        let exits: Vec<f64> = (0..chain.len()).map(|state| chain.exit(state)).collect();
        // A little more than the fastest, so that every state may stay, and nothing oscillates.
        let rate = (1.02 * exits.iter().copied().fold(0.0, f64::max)).max(1e-200);
        let (mut now, before) = (vec![0.0; chain.len()], vec![0.0; chain.len()]);
        start.iter().for_each(|&(state, mass)| now[state as usize] += mass);
        let (end, mass) = start
            .iter()
            .fold((0, 0.0), |(end, sum), own| (end.max(own.0 as usize + 1), sum + own.1));
        let stays = exits.into_iter().map(|exit| 1.0 - exit / rate).collect();
        let moves = chain.rates.iter().map(|own| own / rate).collect();
        Self {
            chain,
            rate,
            stays,
            moves,
            now,
            before,
            end,
            scouted: 0,
            leaks,
            latest: (0.0, mass),
            least: TINY,
            dropped: 0.0,
            waste: 0,
            gather: None,
        }
    }

    /// Takes a step that drops about `quota` of probability, and gives its work.
    fn step(&mut self, quota: f64) -> usize {
        std::mem::swap(&mut self.now, &mut self.before);
        if let Some(Some(gather)) = &self.gather {
            self.latest = gather.step(&self.before, &self.stays, TINY, &mut self.now);
            self.dropped += TINY * self.end as f64;
            return gather.work();
        }
        let (work, size) = (self.scatter(quota), self.chain.transitions() + 2 * self.chain.len());
        self.waste += work.saturating_sub(size);
        if self.gather.is_none() && self.waste > 20 * size {
            let (states, room) = (self.chain.len(), Gather::room(self.chain.len()));
            let sink = if self.leaks { states - 1 } else { usize::MAX };
            if self.gather.insert(Gather::new(self.chain, &self.moves, sink)).is_some() {
                // Fresh zeros take no memory until they are written.
                for old in [&mut self.now, &mut self.before, &mut self.stays] {
                    let mut new = vec![0.0; room];
                    new[..states].copy_from_slice(old);
                    *old = new;
                }
                self.end = states;
            }
        }
        work
    }

    /// A step in which each state that is probable enough hands on its shares.
    fn scatter(&mut self, quota: f64) -> usize {
        let (end, mut work, mut mass, mut furthest) = (self.end, 0, 0.0, 0);
        let (next, moves, least, mut dropped) =
            (&mut self.now[..], &self.moves[..], self.least.max(quota / end as f64), 0.0);
        for ((own, before), stay) in
            next[..end].iter_mut().zip(&mut self.before[..end]).zip(&self.stays)
        {
            let is_kept = *before >= least;
            dropped += if is_kept { 0.0 } else { *before };
            *before = if is_kept { *before } else { 0.0 };
            *own = *before * stay;
        }
        self.dropped += dropped;
        self.least = (least * if dropped < quota { 1.25 } else { 0.5 }).min(quota).max(TINY);
        let sink = if self.leaks { next.len() - 1 } else { usize::MAX };
        for (state, &own) in self.before[..end].iter().enumerate().filter(|(_, own)| **own > 0.0) {
            let edges = self.chain.edges(state);
            for edge in edges {
                next[edge.to as usize] += own * moves[edge.rate as usize];
            }
            (work, mass, furthest) = (work + 3 + edges.len(), mass + own, state);
        }
        for state in self.scouted..=furthest {
            let targets = self
                .chain
                .edges(state)
                .iter()
                .map(|edge| edge.to as usize)
                .filter(|&to| to != sink);
            (self.end, self.scouted) =
                (targets.fold(self.end, |end, to| end.max(to + 1)), state + 1);
        }
        self.latest = (next.get_mut(sink).map_or(0.0, std::mem::take), mass);
        2 * (work + end) + 50
    }

    fn read(&self, gauge: &Gauge) -> f64 {
        let reached = gauge.iter().take_while(|own| (own.0 as usize) < self.end);
        reached.fold(0.0, |sum, &(state, value)| sum + self.now[state as usize] * value)
    }

    /// The share of the probability that the latest step has kept, less 1; and the probability that it
    /// moved beyond scaling each state by that, give or take `slack`.
    fn drift(&self, slack: f64) -> (f64, f64) {
        let change = -self.latest.0 / self.latest.1;
        let pairs = self.now[..self.end].iter().zip(&self.before);
        let excess = |(now, before): (&f64, &f64)| {
            ((now - before - change * before).abs() - slack * before).max(0.0)
        };
        (change, pairs.map(excess).sum())
    }
}

/// The sum for one ask, as far as it has come.
struct Series {
    ask: Ask,
    weights: Weights,
    sum: f64,
    found: Option<Bounds>,
}

impl Series {
    /// `reading` is the gauge at the step that comes next, and its total before that. At most `mass` is
    /// still under way.
    fn so_far(&self, reading: (f64, f64), mass: f64) -> Bounds {
        let ((least, most), settled) =
            (self.weights.tail(), if self.ask.is_total { reading.1 } else { 0.0 });
        Bounds::new(
            self.sum + least * settled,
            self.sum + most * (settled + times(mass, self.ask.most)),
        )
    }

    /// The reading `steps` later, if each step changes the distribution by the share `change`.
    fn later((rate, total): (f64, f64), change: f64, steps: f64, clock: f64) -> (f64, f64) {
        let exponent = times(steps, libm::log1p(change));
        let sum = if change == 0.0 { steps } else { libm::expm1(exponent) / change };
        (rate * libm::exp(exponent), total + rate * sum / clock)
    }

    fn term(&self, reading: (f64, f64)) -> f64 {
        if self.ask.is_total { reading.1 } else { reading.0 }
    }

    /// The whole sum under the same assumption, from `step` on.
    fn extrapolate(&self, step: u64, reading: (f64, f64), change: f64, clock: f64) -> f64 {
        let (mut weights, mut sum) = (self.weights, self.sum);
        let mut reading = Self::later(reading, change, (weights.index - step) as f64, clock);
        while weights.index <= weights.last {
            sum += weights.weight * self.term(reading);
            reading = (reading.0 + change * reading.0, reading.1 + reading.0 / clock);
            weights.advance();
        }
        sum
    }
}

impl Flow<'_> {
    /// Bounds on each ask. `visits` is made proportional to the time in each state, if that comes cheap.
    pub fn solve(
        &self,
        asks: &[Ask],
        aim: f64,
        budget: &mut Budget,
        mut visits: Option<&mut Vec<f64>>,
    ) -> Vec<Bounds> {
        let mut found: Vec<Bounds> = asks.iter().map(|ask| Bounds::new(0.0, ask.most)).collect();
        let mut spare = aim;
        let squaring = dense::cost(self, &dense::distinct_times(asks))
            .filter(|&cost| cost < budget.left() / 2);
        loop {
            let allowance = squaring.unwrap_or(u64::MAX);
            let walk = |budget: &mut Budget| {
                self.walk(asks, aim, spare, &mut found, budget, visits.as_deref_mut())
            };
            let dropped = match budget.allow(allowance, walk) {
                Ok(dropped) => dropped,
                Err(Spent) => {
                    let squared = squaring.and_then(|_| dense::solve(self, asks, budget).ok());
                    found
                        .iter_mut()
                        .zip(squared.into_iter().flatten())
                        .for_each(|(own, new)| *own = new.within(*own));
                    return found;
                }
            };
            // How many times too much was dropped for the most delicate ask.
            let excess = |(ask, own): (&Ask, &Bounds)| {
                times(dropped, ask.most) / (aim * own.lower).max(ask.negligible)
            };
            let excess = asks.iter().zip(&found).map(excess).fold(0.0, f64::max);
            if excess <= 0.5 || spare <= TINY {
                return found;
            }
            spare = (0.1 * dropped / excess).min(0.01 * spare).max(spare * spare * spare);
        }
    }

    /// Narrows `found`. It drops what the values seem to allow, but about `spare` at most, and gives how much.
    fn walk(
        &self,
        asks: &[Ask],
        aim: f64,
        spare: f64,
        found: &mut [Bounds],
        budget: &mut Budget,
        mut visits: Option<&mut Vec<f64>>,
    ) -> Result<f64, Spent> {
        budget.spend(10 * self.chain.len() + 2 * self.chain.transitions())?;
        let mut walk = Walk::new(self);
        let clock = walk.rate;
        let horizon = asks.iter().map(|ask| clock * ask.time).fold(0.0, f64::max);
        if horizon > MOST_STEPS {
            return Err(Spent);
        }
        budget.spend(asks.iter().map(|ask| Weights::cost(clock * ask.time)).sum())?;
        let series = |&ask: &Ask| Series {
            ask,
            weights: Weights::new(clock * ask.time),
            sum: 0.0,
            found: None,
        };
        let mut all: Vec<Series> = asks.iter().map(series).collect();
        let mut readings: Vec<(f64, f64)> =
            self.gauges.iter().map(|gauge| (walk.read(gauge), 0.0)).collect();
        let reading_work: usize = self.gauges.iter().map(Vec::len).sum::<usize>() + 2 * asks.len();
        visits.iter_mut().for_each(|visits| **visits = vec![0.0; self.chain.len()]);
        let (mut step, mut next_look, mut quota, mut spent) = (0u64, 0, 0.0, Ok(()));
        loop {
            if step == next_look || spent.is_err() {
                let settle = |own: &Series, bounds: Bounds, steps: u64| {
                    let unseen = times(walk.dropped + 2.0 * OUTSIDE, own.ask.most).max(UNDERFLOW);
                    let lost = Bounds::new(
                        0.0,
                        if own.ask.time > 0.0 && own.ask.most > 0.0 { unseen } else { 0.0 },
                    );
                    (bounds + lost).widened(16.0 * ROUNDING * (steps + 100) as f64)
                };
                for own in all.iter_mut().filter(|own| own.found.is_none()) {
                    let bounds = own.so_far(readings[own.ask.gauge], walk.latest.1);
                    let is_narrow =
                        bounds.meets(aim / 16.0) || bounds.width() <= own.ask.negligible / 16.0;
                    own.found = (is_narrow || step > own.weights.last || spent.is_err())
                        .then(|| settle(own, bounds, step));
                }
                let open = || all.iter().filter(|own| own.found.is_none());
                let ahead = open().map(|own| (own.weights.last - step) as f64).fold(0.0, f64::max);
                let share = |own: &Series| {
                    let steps = (clock * own.ask.time - step as f64).max(0.0);
                    own.term(Series::later(readings[own.ask.gauge], 0.0, steps, clock))
                        / own.ask.most
                };
                let delicate = open().map(share).fold(1.0, f64::min).max(1e-30);
                quota = spare.min(aim * delicate / 64.0) / (1.1 * horizon + 100.0);
                if step > 0 && ahead > 500.0 {
                    let slack = (aim / 16.0 / ahead).max(8.0 * ROUNDING);
                    let (change, moved) = walk.drift(slack);
                    let stray = 2.0 * (ahead + 1.0) * moved;
                    let is_small = |own: &Series| {
                        let steps = (clock * own.ask.time - step as f64).max(0.0);
                        let value = own.term(Series::later(
                            readings[own.ask.gauge],
                            change - slack,
                            steps,
                            clock,
                        ));
                        times(stray, own.ask.most) <= (aim * value).max(own.ask.negligible) / 8.0
                    };
                    if open().all(is_small) {
                        for own in all.iter_mut().filter(|own| own.found.is_none()) {
                            let [lower, upper] = [-slack, slack].map(|side| {
                                own.extrapolate(step, readings[own.ask.gauge], change + side, clock)
                            });
                            let stray = times(stray, own.ask.most);
                            own.found = Some(settle(
                                own,
                                Bounds::new(lower - stray, upper + stray),
                                own.weights.last,
                            ));
                        }
                    }
                }
                if all.iter().all(|own| own.found.is_some()) {
                    break;
                }
                next_look = step + 4 + (step / 64).min(horizon.sqrt() as u64);
            }
            for own in all.iter_mut().filter(|own| own.weights.index == step) {
                own.sum += own.weights.weight * own.term(readings[own.ask.gauge]);
                own.weights.advance();
            }
            if let Some(visits) = visits.as_mut().filter(|_| step as f64 <= horizon + 1.0) {
                visits.iter_mut().zip(&walk.now[..walk.end]).for_each(|(sum, now)| *sum += now);
            }
            spent = budget.spend(walk.step(quota) + reading_work);
            for (reading, gauge) in readings.iter_mut().zip(self.gauges) {
                *reading = (walk.read(gauge), reading.1 + reading.0 / clock);
            }
            step += 1;
        }
        for (known, own) in found.iter_mut().zip(all) {
            *known = own.found.map_or(*known, |new| new.within(*known));
        }
        spent.map(|()| walk.dropped)
    }

    /// The distribution at a time.
    pub fn distribution(
        &self,
        time: f64,
        aim: f64,
        budget: &mut Budget,
    ) -> Result<Distribution, Spent> {
        let squaring = dense::cost(self, &[time]).filter(|&cost| cost < budget.left() / 2);
        let walked =
            budget.allow(squaring.unwrap_or(u64::MAX), |budget| self.walk_to(time, aim, budget));
        walked.or_else(|_| {
            squaring.ok_or(Spent).and_then(|_| dense::distribution(self, time, budget))
        })
    }

    fn walk_to(&self, time: f64, aim: f64, budget: &mut Budget) -> Result<Distribution, Spent> {
        /// Nothing shows how small the value will be, so next to nothing may stray.
        const NEGLIGIBLE: f64 = 1e-60;
        let (mut walk, mut masses) = (Walk::new(self), vec![0.0; self.chain.len()]);
        let mean = Some(walk.rate * time).filter(|&mean| mean <= MOST_STEPS).ok_or(Spent)?;
        budget.spend(Weights::cost(mean))?;
        let (mut weights, mut missing) = (Weights::new(mean), 2.0 * OUTSIDE);
        let mut error = 16.0 * ROUNDING * (weights.last + 100) as f64;
        for step in 0..=weights.last {
            let ahead = (weights.last - step) as f64;
            let slack = (aim / 16.0 / ahead).max(8.0 * ROUNDING);
            let drift = (step % 64 == 63 && ahead > 500.0).then(|| walk.drift(slack));
            let steady = drift.filter(|&(_, moved)| ahead * moved < NEGLIGIBLE);
            let ask = Ask { gauge: 0, time, is_total: false, most: 1.0, negligible: 0.0 };
            let rest = steady.map(|(change, _)| {
                Series { ask, weights, sum: 0.0, found: None }.extrapolate(
                    step,
                    (1.0, 0.0),
                    change,
                    walk.rate,
                )
            });
            if let Some(weight) = rest.or((step == weights.index).then_some(weights.weight)) {
                masses
                    .iter_mut()
                    .zip(&walk.now[..walk.end])
                    .for_each(|(sum, now)| *sum += weight * now);
                weights.advance();
            }
            if let Some((change, moved)) = steady {
                (missing, error) =
                    (missing + 2.0 * ahead * moved, error + 2.0 * ahead * slack / (1.0 + change));
                break;
            }
            budget.spend(walk.step(0.0) + walk.end)?;
        }
        Ok(Distribution { masses, missing: missing + walk.dropped, error })
    }
}
