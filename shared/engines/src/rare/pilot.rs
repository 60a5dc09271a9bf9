//! Finds out how to sample: where cycles start, and the charts of the guide. None of its samples go into
//! the estimate.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use sanderling_model::Network;
use sanderling_stats::{BlockId, Stream};
use serde::{Deserialize, Serialize};

use super::atlas::Atlas;
use super::chart::{Chart, Surveyor};
use super::estimate::{Summary, Tally, Units};
use super::guide::{Guide, LOWEST, Sheet};
use super::question::Ask;
use super::sampler::Sampler;
use super::subject::Subject;
use super::walk::{Leg, Walker};
use crate::sampled::{BLOCK_EFFORT, Interruption};
use crate::trajectory::{Halt, Snapshot};

/// The nanoseconds in a unit of a plan's effort.
const UNIT: u64 = 30;
/// The most nanoseconds of the plain run, of the first search, and of a round.
const EFFORTS: (u64, u64, u64) = (1 << 27, 1 << 30, 1 << 28);
/// The fewest and the most rounds, where there is anything to learn.
const ROUNDS: (usize, usize) = (4, 10);
/// The times that a marking must come back to serve as home.
const FEWEST_RETURNS: u64 = 5;

/// All that a worker needs to draw samples.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Brief {
    /// Whether it is the opposite of the condition that is rare.
    pub is_opposite: bool,
    /// The marking at which cycles start.
    pub home: Option<Vec<i64>>,
    /// A stable marking at which samples start, if there is anything to sample.
    pub origin: Option<Vec<i64>>,
    /// How far the guide looks ahead.
    pub span: f64,
    pub charts: Vec<Chart>,
    pub units: Units,
}

impl Brief {
    pub fn is_sound(&self, network: &Network) -> bool {
        let fits = |marking: &Vec<i64>| {
            Snapshot { marking: marking.clone(), clocks: Vec::new() }.fits(network, 1)
        };
        self.home.iter().chain(&self.origin).all(fits)
            && self
                .units
                .as_flattened()
                .iter()
                .chain([&self.span])
                .all(|it| it.is_normal() && *it > 0.0)
            && self.charts.iter().all(Chart::is_sound)
    }

    /// `None` if there is nothing to sample, or the charts are not those of the subject.
    pub fn guide(&self, subject: &Subject) -> Option<Guide> {
        let origin =
            self.origin.as_ref().filter(|_| self.charts.len() == subject.terms.all.len())?;
        let mut guide = Guide::new(subject, &self.charts, self.span);
        if !subject.terms.are_independent && self.charts.len() > 1 {
            guide.balance(&guide.rows(subject, origin));
        }
        Some(guide)
    }
}

/// Why no samples are needed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Verdict {
    Certain(f64),
    NoHome,
    Stuck,
    Endless,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Findings {
    pub verdict: Option<Verdict>,
    pub brief: Brief,
    pub samples_each: u64,
    /// So many give each term its turns.
    pub least_samples: u64,
}

impl Findings {
    pub fn is_sound(&self, network: &Network) -> bool {
        let is_number = !matches!(self.verdict, Some(Verdict::Certain(value)) if value.is_nan());
        self.samples_each > 0 && is_number && self.brief.is_sound(network)
    }
}

/// The findings, with the samples of the last round and the nanoseconds that they took, and that all took.
pub(super) struct Report {
    pub findings: Findings,
    pub last_round: (Summary, u64),
    pub effort: u64,
}

/// What a run of the model as it is has shown.
struct Habits {
    is_mostly_true: bool,
    home: Option<Vec<i64>>,
    /// The mean time of a cycle, or of a whole run if there is no home.
    pace: f64,
    is_stuck: bool,
}

pub(super) struct Pilot<'a> {
    sampler: &'a Sampler,
    cancelled: &'a AtomicBool,
    streams: u64,
    effort: u64,
}

impl<'a> Pilot<'a> {
    pub fn new(sampler: &'a Sampler, cancelled: &'a AtomicBool) -> Self {
        Self { sampler, cancelled, streams: 0, effort: 0 }
    }

    fn stream(&mut self) -> Stream {
        self.streams += 1;
        Stream::new(self.sampler.problem.settings.seed, 1, BlockId(self.streams))
    }

    /// Up to `count` samples, or as many as `effort` allows.
    fn draw<'b>(
        &mut self,
        atlas: Atlas,
        home: Option<&'b [i64]>,
        (count, effort): (usize, u64),
    ) -> Result<(Walker<'b>, Vec<[Leg; 2]>), Interruption>
    where
        'a: 'b,
    {
        let max_events = self.sampler.problem.settings.max_events;
        let (mut walker, mut samples) =
            (Walker::new(atlas, home, self.stream(), max_events, self.cancelled), Vec::new());
        (walker.limit, walker.forgotten) = (effort, Some(Vec::new()));
        while samples.len() < count {
            match walker.sample() {
                Ok(sample) => samples.push(sample),
                Err(Halt::Exhausted) => break,
                Err(Halt::Cancelled) => return Err(Interruption::Cancelled),
                Err(Halt::Fault(error)) => return Err((*error).into()),
            }
        }
        self.effort += walker.effort();
        Ok((walker, samples))
    }

    fn habits(&mut self, subject: &Arc<Subject>) -> Result<Habits, Interruption> {
        let effort = (EFFORTS.0 >> 5) + 2000 * 200 * subject.network.initial().len() as u64;
        let (walker, samples) =
            self.draw(Atlas::new(subject.clone(), None), None, (200, effort.min(EFFORTS.0)))?;
        let is_mostly_true = match subject.question.ask {
            Ask::LongRun => walker.so_far().gain > walker.so_far().base / 2.0,
            _ if samples.is_empty() => {
                let time = |wanted| {
                    walker
                        .atlas
                        .stations
                        .iter()
                        .filter(|it| it.is_target == wanted)
                        .map(|it| it.stay.time)
                        .sum::<f64>()
                };
                time(true) > time(false)
            }
            _ => 2 * samples.iter().filter(|sample| sample[0].gain > 0.0).count() > samples.len(),
        };
        // With no general delay running, the marking is all that the future depends on.
        let candidates = walker.atlas.stations.iter().filter(|station| {
            station.stay.returns.0 >= FEWEST_RETURNS
                && station.ways.as_ref().is_some_and(|it| it.exits.alarms.is_empty())
        });
        let merit = |station: &&super::atlas::Station| {
            station.stay.returns.0 * if station.distance == 0 { 4 } else { 1 }
        };
        let home = candidates.rev().max_by_key(merit);
        Ok(Habits {
            is_mostly_true,
            home: home.map(|station| station.marking.to_vec()),
            pace: walker.time
                / (home.map_or(0, |station| station.stay.returns.0) as f64 + samples.len() as f64)
                    .max(1.0),
            is_stuck: samples.iter().any(|sample| sample[0].is_stuck),
        })
    }

    /// Rounds are begun until the effort has passed `patience`.
    pub fn run(mut self, patience: u64) -> Result<Report, Interruption> {
        let (problem, mut subject) = (&self.sampler.problem, self.sampler.subject(false)?);
        let (ask, knowledge) =
            (subject.question.ask, || crate::simulate::certain_mean(&problem.network, 0));
        // The top rung lies in the middle of the times that it serves.
        let span = ask.deadline().map_or(1.0, |deadline| deadline / std::f64::consts::SQRT_2);
        let (home, origin, charts) = Default::default();
        let mut brief = Brief {
            is_opposite: false,
            home,
            origin,
            span: sane(span),
            charts,
            units: [[1.0; 2]; 2],
        };
        if let Some(value) = matches!(ask, Ask::Ever | Ask::Reward).then(knowledge).flatten() {
            return Ok(self.settled(Verdict::Certain(value), brief));
        }
        let mut pace = None;
        if ask.deadline().is_none() || subject.question.has_opposite() {
            let habits = self.habits(&subject)?;
            match ask {
                Ask::Reward if habits.is_stuck => {
                    return Ok(self.settled(Verdict::Certain(f64::INFINITY), brief));
                }
                Ask::LongRun if habits.is_stuck => return Ok(self.settled(Verdict::Stuck, brief)),
                Ask::LongRun if habits.home.is_none() => {
                    return Ok(self.settled(Verdict::NoHome, brief));
                }
                Ask::At(_) => {}
                _ => (brief.home, pace) = (habits.home, Some(sane(habits.pace))),
            }
            brief.is_opposite = habits.is_mostly_true && subject.question.has_opposite();
            subject = self.sampler.subject(brief.is_opposite)?;
        }

        let (terms, mut surveyor) = (&subject.terms, Surveyor::new(&subject, self.stream()));
        let initial = subject.network.initial();
        let origin = brief
            .home
            .clone()
            .or_else(|| surveyor.settle(initial))
            .unwrap_or_else(|| initial.into());
        surveyor.note(&origin);
        surveyor.search(EFFORTS.1);
        brief.origin = Some(origin);
        let (is_exact, count) =
            (terms.all.iter().all(|term| term.is_exact), 1000 + 4 * terms.all.len());
        for round in 1.. {
            brief.charts = surveyor.charts();
            brief.span = pace.map_or(brief.span, |pace| self.look_ahead(&subject, &brief, pace));
            let guide = Arc::new(brief.guide(&subject).expect("the brief has an origin"));
            self.effort += guide.effort;
            let (home, size) = (
                brief.home.clone(),
                if is_exact { (200, EFFORTS.2 / 4) } else { (count, EFFORTS.2) },
            );
            let (walker, samples) =
                self.draw(Atlas::new(subject.clone(), Some(guide)), home.as_deref(), size)?;
            brief.units = units(&samples);
            let mut tally = Tally::default();
            samples.iter().for_each(|&sample| tally.push(sample, &brief.units));
            let summary = tally.summary(walker.events);
            let estimate = summary.estimate(ask, &brief.units, home.is_some());
            let quality = estimate
                .as_ref()
                .map_or(0.0, |it| it.weights.effective_samples / samples.len() as f64);
            tracing::debug!(
                round,
                samples = samples.len(),
                walker.events,
                quality,
                estimate = estimate.as_ref().map(|it| it.value),
                terms = terms.all.len(),
                "pilot"
            );

            let has = |test: fn(&Leg) -> bool| samples.as_flattened().iter().any(test);
            let verdict = match ask {
                Ask::Reward if has(|leg| leg.is_stuck) => Some(Verdict::Certain(f64::INFINITY)),
                _ if has(|leg| leg.is_stuck) => Some(Verdict::Stuck),
                _ if has(|leg| leg.is_endless) => Some(Verdict::Endless),
                _ if round == 1 && !(0.0 < quality && quality < 1.0) => {
                    knowledge().map(Verdict::Certain)
                }
                _ => None,
            };
            let is_enough = is_exact || round >= ROUNDS.1 || (round >= ROUNDS.0 && quality >= 0.05);
            if verdict.is_some() || is_enough || self.effort + surveyor.effort() > patience {
                let each = walker.effort() / samples.len().max(1) as u64;
                brief.origin.take_if(|_| verdict.is_some());
                let samples_each = (BLOCK_EFFORT * UNIT / each.max(1)).max(1);
                let findings =
                    Findings { verdict, brief, samples_each, least_samples: count as u64 };
                return Ok(Report {
                    findings,
                    last_round: (summary, walker.effort()),
                    effort: self.effort + surveyor.effort(),
                });
            }
            let stations = walker.forgotten.iter().flatten().chain(&walker.atlas.stations);
            stations.for_each(|station| surveyor.observe(station));
            surveyor.learn();
            surveyor.search(surveyor.effort() + EFFORTS.2);
        }
        unreachable!("the rounds are limited")
    }

    fn settled(self, verdict: Verdict, brief: Brief) -> Report {
        let findings =
            Findings { verdict: Some(verdict), brief, samples_each: 1 << 12, least_samples: 0 };
        Report { findings, last_round: Default::default(), effort: self.effort }
    }

    /// For cycles: a time that holds one, and a whole climb to the target. Past that, the height grows only
    /// in proportion to the time.
    fn look_ahead(&mut self, subject: &Subject, brief: &Brief, pace: f64) -> f64 {
        const DOUBLINGS: usize = 14;
        let guide = Guide::new(subject, &brief.charts, libm::scalbn(pace, DOUBLINGS as i32));
        let rows = guide.rows(subject, brief.origin.as_deref().unwrap_or_default());
        self.effort += guide.effort;
        let has_levelled = |&rung: &usize| {
            let [below, own] = guide.heights(&rows, rung, &mut Sheet::default());
            own > 0.0 && own <= 2.3 * below
        };
        let rung =
            (guide.top().saturating_sub(DOUBLINGS).max(LOWEST)..=guide.top()).find(has_levelled);
        rung.map_or(64.0 * pace, |rung| guide.times[rung])
    }
}

/// A time with which the ladder stays in the range of floats.
fn sane(time: f64) -> f64 {
    if time > 0.0 { time.clamp(1e-200, 1e200) } else { 1.0 }
}

fn units(samples: &[[Leg; 2]]) -> Units {
    let unit = |values: &mut dyn Iterator<Item = f64>| {
        let largest = values.map(f64::abs).fold(0.0, f64::max);
        if largest.is_normal() { largest } else { 1e-30 }
    };
    [0, 1].map(|leg| {
        let legs = || samples.iter().map(move |sample| sample[leg]);
        [unit(&mut legs().map(|leg| leg.gain)), unit(&mut legs().map(|leg| leg.base))]
    })
}
