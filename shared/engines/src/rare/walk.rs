//! One sample: a particle that moves at tilted rates, and all that split from it.
//!
//! A particle's *importance* is its weight times the height of its marking, and starts at 1. With a true
//! guide it would stay there. Where it grows the particle is split, and where it fades the particle plays
//! Russian roulette (weight windows, as in particle transport). Beside that, *scouts* take the failures that
//! the guide neglects, each with an even share, which is balanced failure biasing (Shahabuddin, 1994).

use std::f64::consts::SQRT_2;
use std::sync::atomic::{AtomicBool, Ordering};

use sanderling_model::Diagnostic;
use sanderling_stats::Stream;

use super::atlas::{Atlas, Station};
use super::clocks::Clocks;
use super::guide::LOWEST;
use super::question::Ask;
use super::tilt::Tilt;
use crate::simulate::{STANDSTILL, time_has_stopped};
use crate::trajectory::Halt;

/// Below the first importance a particle is killed or raised to the second, and above the third it is split.
const WINDOW: (f64, f64, f64) = (0.1, 0.3, 3.0);
/// A sample stops splitting at this many particles.
const MOST_PARTICLES: u32 = 2048;
/// No marking is taken to be lower than this, against the start.
const LEAST_HEIGHT: f64 = 1e-6;
/// The scouts that a sample sends for each step that it is hastened into, before it has sent any.
const SCOUTING: f64 = 0.5;

/// What one leg of a sample has found.
///
/// | Ask | `gain` | `base` in a cycle | `base` on the way to the first |
/// |---|---|---|---|
/// | A probability | Reached the target | Ended for good | Came home |
/// | A reward | The reward | Reached the target | Came home |
/// | The long run | The time in the target | All the time | |
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Leg {
    pub gain: f64,
    pub base: f64,
    /// Whether a particle came to a marking that nothing leaves, short of the target.
    pub is_stuck: bool,
    /// Whether it took too many events, and was given up.
    pub is_endless: bool,
}

#[derive(Clone)]
struct Scout {
    /// That of the particle that sent it, until it has a `bonus`.
    importance: Option<f64>,
    /// The factor on its importance at roulette.
    bonus: f64,
    /// It is a scout until repairs have brought it back to this distance.
    distance: u64,
    steps: f64,
}

#[derive(Clone)]
struct Particle {
    at: usize,
    /// Whether it has just come there.
    is_new: bool,
    time: f64,
    rung: usize,
    weight: f64,
    clocks: Clocks,
    scout: Option<Scout>,
}

pub(super) struct Walker<'a> {
    pub atlas: Atlas,
    pub stream: Stream,
    pub events: u64,
    /// The time that all particles have covered.
    pub time: f64,
    /// The effort at which a sample is given up.
    pub limit: u64,
    /// In a pilot, the stations that the atlas had to forget.
    pub forgotten: Option<Vec<Station>>,
    /// The marking at which cycles start.
    home: Option<&'a [i64]>,
    home_station: Option<usize>,
    ask: Ask,
    max_events: u64,
    cancelled: &'a AtomicBool,
    /// The height at which the leg started.
    unit: f64,
    is_cycle: bool,
    leg: Leg,
    legs: u64,
    waiting: Vec<Particle>,
    particles: u32,
    scouts: f64,
}

impl<'a> Walker<'a> {
    pub fn new(
        atlas: Atlas,
        home: Option<&'a [i64]>,
        stream: Stream,
        max_events: u64,
        cancelled: &'a AtomicBool,
    ) -> Self {
        Self {
            ask: atlas.subject.question.ask,
            atlas,
            stream,
            events: 0,
            time: 0.0,
            limit: u64::MAX,
            forgotten: None,
            home,
            home_station: None,
            max_events,
            cancelled,
            unit: 0.0,
            is_cycle: false,
            leg: Leg::default(),
            legs: 0,
            waiting: Vec::new(),
            particles: 0,
            scouts: 0.0,
        }
    }

    /// In about nanoseconds.
    pub fn effort(&self) -> u64 {
        self.atlas.expander.effort
    }

    /// The leg from the initial marking, and a cycle from home if there is one.
    pub fn sample(&mut self) -> Result<[Leg; 2], Halt> {
        self.home_station = self.home.map(|home| self.atlas.station(home)).transpose()?;
        let subject = self.atlas.subject.clone();
        let start = self.atlas.station(subject.network.initial())?;
        let first = self.run(start, false)?;
        let cycle =
            self.home_station.filter(|_| !first.is_endless).map(|home| self.run(home, true));
        Ok([first, cycle.transpose()?.unwrap_or_default()])
    }

    /// What the leg that was interrupted had found.
    pub fn so_far(&self) -> Leg {
        self.leg
    }

    fn run(&mut self, at: usize, is_cycle: bool) -> Result<Leg, Halt> {
        let rung = self.atlas.guide.as_ref().map_or(0, |guide| guide.top());
        (self.is_cycle, self.leg, self.legs) = (is_cycle, Leg::default(), self.legs + 1);
        (self.particles, self.scouts, self.unit) = (0, 0.0, 0.0);
        let (station, origin) = (&self.atlas.stations[at], self.home_station.unwrap_or(at));
        if !(station.is_barred || (station.is_target && self.ask.ends_at_target())) {
            self.atlas.prepare(origin, rung)?;
            self.unit = 1.0;
            let tilt = self.atlas.view(origin, rung).1;
            self.unit = if tilt.height > 0.0 { self.height(tilt, rung, 0.0) } else { 0.0 };
        }
        let clocks = Clocks::default();
        self.waiting.clear();
        self.waiting.push(Particle {
            at,
            is_new: !is_cycle,
            time: 0.0,
            rung,
            weight: 1.0,
            clocks,
            scout: None,
        });
        let last = if self.ask.deadline().is_some() {
            u64::MAX
        } else {
            self.events.saturating_add(self.max_events)
        };
        while !self.leg.is_endless
            && let Some(particle) = self.waiting.pop()
        {
            self.follow(particle, last)?;
        }
        Ok(self.leg)
    }

    /// Until it ends, or the count of events is `last`.
    fn follow(&mut self, mut particle: Particle, last: u64) -> Result<(), Halt> {
        let (has_timers, mut still) = (!self.atlas.subject.timers.is_empty(), 0);
        loop {
            self.tend(&mut particle)?;
            if self.events > last {
                self.leg.is_endless = true;
                return Ok(());
            }
            let (at, rung, before) = (particle.at, particle.rung, particle.time);
            if !self.atlas.stations[at].is_stable {
                self.atlas.prepare(at, rung)?;
                let steps = 0..self.atlas.view(at, rung).0.racing;
                self.complete(&mut particle, steps)?;
            } else {
                if has_timers && particle.is_new {
                    self.atlas.prepare(at, rung)?;
                    particle.clocks.review(
                        &self.atlas.view(at, rung).0.alarms,
                        before,
                        &mut self.stream,
                    )?;
                }
                // The markings between tied completions do not count.
                if particle.clocks.first().1 > before && self.has_ended(&particle) {
                    return Ok(());
                }
                particle.is_new = false;
                self.atlas.prepare(at, rung)?;
                let Some(importance) = self.weigh(&mut particle) else { return Ok(()) };
                if !self.advance(&mut particle, importance)? {
                    return Ok(());
                }
            }
            still = if particle.time > before { 0 } else { still + 1 };
            if still > STANDSTILL {
                return Err(Box::new(self.standstill(&particle)).into());
            }
        }
    }

    #[inline]
    fn tend(&mut self, particle: &mut Particle) -> Result<(), Halt> {
        self.atlas.expander.effort += 90 + 200 * particle.clocks.len() as u64;
        if self.cancelled.load(Ordering::Relaxed) {
            return Err(Halt::Cancelled);
        }
        if self.effort() > self.limit {
            return Err(Halt::Exhausted);
        }
        if self.atlas.is_full() {
            let old = self.atlas.clear();
            let live = self.waiting.iter_mut().chain([particle]).map(|each| &mut each.at);
            for at in live.chain(&mut self.home_station) {
                *at = self.atlas.station(&old[*at].marking)?;
            }
            if let Some(forgotten) = &mut self.forgotten {
                *forgotten = old;
            }
        }
        Ok(())
    }

    #[cold]
    fn standstill(&mut self, particle: &Particle) -> Diagnostic {
        let Atlas { subject, stations, expander, .. } = &mut self.atlas;
        let marking = &stations[particle.at].marking;
        match expander.is_stable(subject, marking) {
            Ok(false) => expander.never_settles(subject, marking),
            _ => time_has_stopped(&subject.network, particle.time, marking),
        }
    }

    /// Whether a particle ends where it is. If so, it is counted.
    #[inline]
    fn has_ended(&mut self, particle: &Particle) -> bool {
        let (station, weight, leg) =
            (&mut self.atlas.stations[particle.at], particle.weight, &mut self.leg);
        if particle.is_new && self.forgotten.is_some() {
            let (returns, latest) = &mut station.stay.returns;
            *returns += u64::from(latest.replace(self.legs) == Some(self.legs));
        }
        let is_late = self.ask.deadline().is_some_and(|deadline| particle.time >= deadline);
        if station.is_target && (is_late || self.ask.ends_at_target()) {
            leg.gain += if self.ask == Ask::Reward { 0.0 } else { weight };
            leg.base += if self.is_cycle { weight } else { 0.0 };
        } else if station.is_barred || is_late {
            leg.base += if self.is_cycle { weight } else { 0.0 };
        } else if particle.is_new && self.home_station == Some(particle.at) {
            leg.base += if self.is_cycle || self.ask == Ask::LongRun { 0.0 } else { weight };
        } else {
            return false;
        }
        true
    }

    /// Against that at the start.
    #[inline]
    fn height(&self, tilt: &Tilt, rung: usize, time: f64) -> f64 {
        let Some(guide) = self.atlas.guide.as_ref().filter(|_| self.unit > 0.0) else { return 1.0 };
        let left = self
            .ask
            .deadline()
            .map_or(1.0, |deadline| ((deadline - time) / guide.times[rung]).max(0.5));
        // The fraction is nearly the logarithm.
        tilt.height / self.unit * libm::exp(tilt.slope * 2.0 * (left - 1.0) / (left + 1.0))
    }

    #[inline]
    fn importance(&self, particle: &Particle) -> f64 {
        let tilt = self.atlas.view(particle.at, particle.rung).1;
        particle.weight * self.height(tilt, particle.rung, particle.time).max(LEAST_HEIGHT)
    }

    /// Brings a particle's importance into the window. `None` if that kills it.
    #[inline]
    fn weigh(&mut self, particle: &mut Particle) -> Option<f64> {
        let (importance, distance) =
            (self.importance(particle), self.atlas.stations[particle.at].distance);
        particle.scout.take_if(|scout| distance <= scout.distance && scout.importance.is_none());
        let bonus = particle.scout.as_mut().map_or(1.0, |scout| {
            scout.bonus =
                scout.importance.take().map_or(scout.bonus, |due| (due / importance).max(1.0));
            scout.bonus
        });
        let factor = if importance * bonus < WINDOW.0 {
            let survival = importance * bonus / WINDOW.1;
            (self.stream.uniform() < survival).then_some(1.0 / survival)?
        } else if importance > WINDOW.2 && self.particles < MOST_PARTICLES {
            let copies = (importance as u32).min(16);
            self.particles += copies;
            let copy = Particle { weight: particle.weight / f64::from(copies), ..particle.clone() };
            self.waiting.extend(std::iter::repeat_n(copy, copies as usize - 1));
            1.0 / f64::from(copies)
        } else {
            return Some(importance * bonus);
        };
        particle.weight *= factor;
        Some(importance * bonus * factor)
    }

    /// Waits for the next event, and takes it. False if none can ever come.
    #[inline]
    fn advance(&mut self, particle: &mut Particle, importance: f64) -> Result<bool, Halt> {
        let (at, rung) = (particle.at, particle.rung);
        let ((exits, tilt), times) =
            (self.atlas.view(at, rung), self.atlas.guide.as_ref().map(|it| &it.times));
        let scouting = match times {
            Some(times) if !exits.failures.is_empty() => {
                let own =
                    particle.scout.as_ref().map_or(0.0, |it| exits.pace / (it.steps * it.steps));
                let sent = 1.0 + self.scouts;
                SCOUTING / (sent * sent) * (tilt.excess + own + 1.0 / times[times.len() - 1])
            }
            _ => 0.0,
        };
        let deadline = self.ask.deadline().unwrap_or(f64::INFINITY);
        let edge = times
            .filter(|_| rung > LOWEST)
            .map_or(deadline, |times| deadline - times[rung] / SQRT_2);
        let ((first, due), gain) = (particle.clocks.first(), tilt.rate() - exits.rate);
        let (until, total) = (due.min(edge).max(particle.time), tilt.rate() + scouting);
        let racing = if total > 0.0 { self.stream.exponential() / total } else { f64::INFINITY };
        // The weight is looked at before it has grown much.
        let mut wait = (until - particle.time).min(racing).min(1.0 / gain.max(0.0).abs());
        let winner = particle.clocks.race(&tilt.hastes, &mut wait, &mut self.stream);
        if wait.is_infinite() {
            self.leg.is_stuck |= self.ask != Ask::Ever;
            self.leg.base +=
                if self.is_cycle && self.ask == Ask::Ever { particle.weight } else { 0.0 };
            return Ok(false);
        }

        // The weight at a random moment of the wait stands for its mean.
        let is_timed = matches!(self.ask, Ask::Reward | Ask::LongRun) || self.forgotten.is_some();
        let moment = if is_timed { wait * self.stream.uniform() } else { 0.0 };
        let growth = if is_timed {
            libm::exp(gain * moment + particle.clocks.drift(&tilt.hastes, moment))
        } else {
            0.0
        };
        let (station, spent) = (&self.atlas.stations[at], particle.weight * growth * wait);
        match self.ask {
            Ask::Reward => self.leg.gain += spent * station.reward,
            Ask::LongRun => {
                self.leg.gain += if station.is_target { spent } else { 0.0 };
                self.leg.base += spent;
            }
            _ => {}
        }
        let before = self.forgotten.as_ref().map(|_| {
            let height = self.height(tilt, rung, particle.time + moment).max(LEAST_HEIGHT);
            (self.importance(particle), spent * height)
        });
        particle.weight *=
            libm::exp(gain * wait + particle.clocks.pass(&tilt.hastes, wait, winner));
        let is_due = winner.is_none() && wait == until - particle.time;
        particle.time = if is_due { until } else { (particle.time + wait).min(until) };
        self.time += wait;
        let ending = match winner {
            Some(winner) => winner.completes.then_some(winner.index),
            None => (is_due && due <= until).then_some(first),
        };
        if let Some(before) = before {
            self.record(particle, before, ending.filter(|_| winner.is_none()));
        }

        if let Some(clock) = ending {
            particle.weight /= winner.map_or(1.0, |winner| winner.haste);
            particle.clocks.stop(clock);
            let steps = self.atlas.view(at, rung).0.alarms[clock].steps.clone();
            self.complete(particle, steps)?;
        } else if winner.is_none() && !is_due && wait == racing {
            self.race(particle, scouting, importance)?;
        }
        particle.rung -= usize::from(rung > LOWEST && particle.time >= edge);
        Ok(true)
    }

    /// Notes a wait for the pilot. `before` has the importance at its start and the weighted time, and
    /// `ending` the drawn clock that ends it.
    fn record(&mut self, particle: &Particle, before: (f64, f64), ending: Option<usize>) {
        /// A particle that could not be split must not drown all others.
        const MOST: f64 = 100.0;
        let ((first, time), last) = (before, self.importance(particle));
        let (damping, log) = (MOST / first.max(MOST), libm::log(last / first));
        let mean = if log.abs() > 1e-6 { (last - first) / log } else { first };
        let stay = &mut self.atlas.stations[particle.at].stay;
        stay.time += damping * time;
        stay.square += damping * time * damping * time;
        stay.exposures.resize(particle.clocks.len(), 0.0);
        for (clock, (sum, own)) in
            stay.exposures.iter_mut().zip(particle.clocks.exposures()).enumerate()
        {
            *sum += damping * if ending == Some(clock) { last } else { mean * own };
        }
    }

    /// Takes an exponential step, or sends a scout along one.
    #[inline]
    fn race(
        &mut self,
        particle: &mut Particle,
        scouting: f64,
        importance: f64,
    ) -> Result<(), Halt> {
        let (exits, tilt) = self.atlas.view(particle.at, particle.rung);
        let (point, share) = (
            self.stream.uniform() * (tilt.rate() + scouting),
            scouting / exits.failures.len() as f64,
        );
        let tilted = |step: usize| exits.steps[step].rate * tilt.factors[step];
        if point < tilt.rate() || scouting == 0.0 {
            let step = tilt.sums.partition_point(|&sum| sum <= point).min(exits.racing - 1);
            // Whoever takes a failure shares its weight with the scouts that could have.
            let is_shared =
                tilted(step) < share && exits.failures.binary_search(&(step as u32)).is_ok();
            particle.weight *=
                if is_shared { exits.steps[step].rate / share } else { 1.0 / tilt.factors[step] };
            return self.take(particle, step);
        }
        let step = exits.failures[((self.stream.uniform() * exits.failures.len() as f64) as usize)
            .min(exits.failures.len() - 1)] as usize;
        if self.stream.uniform() * share < tilted(step) {
            return Ok(());
        }
        let distance = self.atlas.stations[particle.at].distance;
        let scout = Some(Scout { importance: Some(importance), bonus: 1.0, distance, steps: 0.0 });
        let mut sent = Particle {
            weight: particle.weight * exits.steps[step].rate / share,
            scout,
            ..particle.clone()
        };
        self.take(&mut sent, step)?;
        self.waiting.push(sent);
        self.scouts += 1.0;
        Ok(())
    }

    /// Takes one of the steps that are the outcomes of one completion.
    fn complete(
        &mut self,
        particle: &mut Particle,
        steps: std::ops::Range<usize>,
    ) -> Result<(), Halt> {
        let (exits, tilt) = self.atlas.view(particle.at, particle.rung);
        let tilted = steps.clone().map(|step| exits.steps[step].rate * tilt.factors[step]);
        let (total, plain) = (
            tilted.clone().sum(),
            exits.steps[steps.clone()].iter().map(|it| it.rate).sum::<f64>(),
        );
        let step = steps.start + self.stream.choose(tilted, total);
        particle.weight *= total / plain / tilt.factors[step];
        self.take(particle, step)
    }

    #[inline]
    fn take(&mut self, particle: &mut Particle, step: usize) -> Result<(), Halt> {
        (particle.at, particle.is_new) = (self.atlas.next(particle.at, step)?, true);
        particle.scout.iter_mut().for_each(|scout| scout.steps += 1.0);
        self.events += 1;
        Ok(())
    }
}
