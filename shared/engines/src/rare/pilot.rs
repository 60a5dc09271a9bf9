//! Finds out how to sample: where cycles start, and the charts of the guide. None of its samples go into
//! the estimate.

use std::f64::consts::SQRT_2;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use sanderling_stats::{BlockId, Stream};

use super::atlas::{Atlas, Station};
use super::brief::{Brief, Findings, Verdict};
use super::chart::Surveyor;
use super::estimate::{Summary, Tally, Units};
use super::guide::{Guide, LOWEST, Sheet};
use super::question::Ask;
use super::sampler::Sampler;
use super::subject::Subject;
use super::walk::{Leg, Walker};
use crate::sampled::{BLOCK_NANOSECONDS, Interruption};
use crate::trajectory::Halt;

/// The most nanoseconds of the plain run, of the first search, and of a round.
const EFFORTS: (u64, u64, u64) = (1 << 27, 1 << 30, 1 << 28);
/// Learning ends after so many rounds, if the effective sample size is then this part of the real one.
const ENOUGH: [(usize, f64); 3] = [(2, 0.5), (4, 0.05), (10, 0.0)];
/// So many samples with so many events are enough for a round.
const PLENTY: (usize, u64) = (100, 200_000);
/// A probability above this is sampled plainly, unless the guide is exact.
const LIKELY: f64 = 0.01;
/// The times that a marking must come back to serve as home.
const FEWEST_RETURNS: u64 = 5;

pub(super) struct Report {
    pub findings: Findings,
    /// Its samples, and the nanoseconds that they took.
    pub last_round: (Summary, u64),
    /// The nanoseconds of the whole pilot.
    pub effort: u64,
}

/// What a run of the model as it is has shown.
struct Habits {
    is_mostly_true: bool,
    home: Option<Vec<i64>>,
    /// The mean time of a cycle, or of a whole run if there is no home.
    pace: f64,
    verdict: Option<Verdict>,
}

pub(super) struct Pilot<'a> {
    sampler: &'a Sampler,
    cancelled: &'a AtomicBool,
    streams: u64,
    events: u64,
    effort: u64,
}

impl<'a> Pilot<'a> {
    pub fn new(sampler: &'a Sampler, cancelled: &'a AtomicBool) -> Self {
        Self { sampler, cancelled, streams: 0, events: 0, effort: 0 }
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
        while samples.len() < count && (samples.len() < PLENTY.0 || walker.events < PLENTY.1) {
            match walker.sample() {
                Ok(sample) => samples.push(sample),
                Err(Halt::Exhausted) => break,
                Err(Halt::Cancelled) => return Err(Interruption::Cancelled),
                Err(Halt::Fault(error)) => return Err((*error).into()),
            }
        }
        (self.effort, self.events) = (self.effort + walker.effort(), self.events + walker.events);
        Ok((walker, samples))
    }

    fn habits(&mut self, subject: &Arc<Subject>) -> Result<Habits, Interruption> {
        const RUNS: usize = 200;
        let effort = (EFFORTS.0 >> 5) + 400_000 * subject.network.initial().len() as u64;
        let atlas = Atlas::new(subject.clone(), None);
        let (walker, samples) = self.draw(atlas, None, (RUNS, effort.min(EFFORTS.0)))?;
        let stations = &walker.atlas.stations;
        let is_mostly_true = if samples.is_empty() || subject.question.ask == Ask::LongRun {
            let stays = stations.iter().filter(|it| it.is_target).flat_map(|it| &it.stays);
            stays.map(|stay| stay.time).sum::<f64>() > walker.time / 2.0
        } else {
            2 * samples.iter().filter(|sample| sample[0].gain > 0.0).count() > samples.len()
        };
        // With no general delay running, the marking is all that the future depends on.
        let candidates = stations.iter().filter(|station| {
            station.returns.0 >= FEWEST_RETURNS
                && station.ways.as_ref().is_some_and(|it| it.exits.alarms.is_empty())
        });
        let merit =
            |station: &&Station| station.returns.0 * if station.distance == 0 { 4 } else { 1 };
        let home = candidates.rev().max_by_key(merit);
        let cycles = home.map_or(0, |station| station.returns.0) + samples.len() as u64;
        Ok(Habits {
            is_mostly_true,
            home: home.map(|station| station.marking.to_vec()),
            pace: walker.time / cycles.max(1) as f64,
            // A run that has no home to come back to is endless, and that says nothing.
            verdict: verdict(subject.question.ask, &samples).filter(|it| *it != Verdict::Endless),
        })
    }

    /// Rounds are begun until the effort has passed `patience`.
    pub fn run(mut self, patience: u64) -> Result<Report, Interruption> {
        let subject = self.sampler.subject(false)?;
        let (ask, (home, origin, charts)) = (subject.question.ask, Default::default());
        // The top rung lies in the middle of the times that it serves.
        let span = sane(ask.deadline().map_or(1.0, |deadline| deadline / SQRT_2));
        let mut brief = Brief {
            is_opposite: false,
            is_guided: true,
            home,
            origin,
            span,
            pace: 1.0,
            charts,
            units: [[1.0; 2]; 2],
        };
        if ask.deadline() == Some(0.0)
            && let Some(value) = at_the_start(&subject)?
        {
            return Ok(self.settled(Verdict::Certain(value), brief));
        }
        if let Some(verdict) =
            matches!(ask, Ask::Ever | Ask::Reward).then(|| self.proof()).flatten()
        {
            return Ok(self.settled(verdict, brief));
        }
        if ask.deadline().is_none() || subject.question.has_opposite() {
            let Habits { is_mostly_true, home, pace, verdict } = self.habits(&subject)?;
            let is_homeless = ask == Ask::LongRun && home.is_none();
            if let Some(verdict) = verdict.or(is_homeless.then_some(Verdict::NoHome)) {
                return Ok(self.settled(verdict, brief));
            }
            (brief.home, brief.pace) = (home.filter(|_| ask.deadline().is_none()), sane(pace));
            brief.is_opposite = is_mostly_true && subject.question.has_opposite();
        }
        self.rounds(brief, patience)
    }

    /// What a search of the markings shows.
    fn proof(&self) -> Option<Verdict> {
        crate::simulate::certain_mean(&self.sampler.problem.network, 0).map(Verdict::Certain)
    }

    /// Draws samples, and learns from them, until they are good enough.
    fn rounds(mut self, mut brief: Brief, patience: u64) -> Result<Report, Interruption> {
        let subject = self.sampler.subject(brief.is_opposite)?;
        let (terms, ask, initial) =
            (&subject.terms, subject.question.ask, subject.network.initial());
        let (mut surveyor, home) = (Surveyor::new(&subject, self.stream()), brief.home.clone());
        let origin = home.clone().or_else(|| surveyor.settle(initial));
        surveyor.note(brief.origin.insert(origin.unwrap_or_else(|| initial.into())));
        surveyor.search(EFFORTS.1);
        let is_exact = terms.are_exact && terms.all.iter().all(|term| term.is_exact);
        let instances =
            subject.exponential.iter().map(|&id| subject.network.event_shape(id).count());
        let least_samples =
            1000 + 4 * terms.all.len().max(if terms.are_exact { 0 } else { instances.sum() });
        let size = match is_exact {
            true => (200, EFFORTS.2 / 4),
            false => (if home.is_some() { 4 * least_samples } else { least_samples }, EFFORTS.2),
        };
        let (mut round, mut boldest) = (0, None::<(f64, Report)>);
        loop {
            (round, brief.charts) = (round + 1, surveyor.charts());
            if ask.deadline().is_none() {
                brief.span = self.look_ahead(&subject, &brief);
            }
            let guide = Arc::new(brief.guide(&subject).expect("the brief has an origin"));
            self.effort += guide.effort;
            let atlas = Atlas::new(subject.clone(), Some(guide.clone()));
            let (walker, samples) = self.draw(atlas, home.as_deref(), size)?;
            brief.units = units(&samples);
            let mut tally = Tally::default();
            samples.iter().for_each(|&sample| tally.push(sample, &brief.units));
            let summary = tally.summary(walker.events);
            let estimate = summary.estimate(ask, &brief.units, home.is_some());
            let (value, effective) =
                estimate.map_or((0.0, 0.0), |it| (it.value, it.weights.effective_samples));
            let quality = effective / samples.len().max(1) as f64;
            tracing::debug!(round, samples = samples.len(), walker.events, quality, value, "pilot");

            let is_flat = round == 1 && (quality == 0.0 || quality == 1.0);
            let verdict = verdict(ask, &samples).or_else(|| is_flat.then(|| self.proof())?);
            // A guide that has lost a route can look good, but its estimate is too low.
            let (level, doubt) = (
                libm::log(value.abs()) * if ask == Ask::Reward { -1.0 } else { 1.0 },
                5.0 / effective.sqrt(),
            );
            let has_lost = boldest
                .as_ref()
                .is_some_and(|(least, _)| effective > 0.0 && level + doubt < *least);
            let is_good = ENOUGH
                .iter()
                .any(|&(rounds, least)| round >= rounds && quality >= least && !has_lost);
            let effort = self.effort + surveyor.effort();
            let each = walker.effort() / samples.len().max(1) as u64;
            let findings = Findings {
                verdict,
                brief: Brief {
                    origin: brief.origin.clone().filter(|_| verdict.is_none()),
                    is_guided: ask.deadline().is_none() || is_exact || value < LIKELY,
                    ..brief.clone()
                },
                samples_each: (BLOCK_NANOSECONDS / each.max(1)).max(1),
                least_samples: least_samples as u64,
                events: 0,
            };
            let report = Report { findings, last_round: (summary, walker.effort()), effort };
            if verdict.is_some() || is_good || is_exact || effort > patience || round == ENOUGH[2].0
            {
                let chosen =
                    boldest.filter(|_| has_lost && verdict.is_none()).map_or(report, |it| it.1);
                return Ok(Report {
                    findings: Findings { events: self.events, ..chosen.findings },
                    effort,
                    ..chosen
                });
            }
            if effective > 0.0 && boldest.as_ref().is_none_or(|(least, _)| level - doubt > *least) {
                boldest = Some((level - doubt, report));
            }
            let stations = walker.forgotten.iter().flatten().chain(&walker.atlas.stations);
            stations.for_each(|station| surveyor.observe(&guide, station));
            surveyor.learn();
            surveyor.search(surveyor.effort() + EFFORTS.2);
        }
    }

    fn settled(self, verdict: Verdict, brief: Brief) -> Report {
        let findings = Findings {
            verdict: Some(verdict),
            brief,
            samples_each: 1 << 12,
            least_samples: 0,
            events: self.events,
        };
        Report { findings, last_round: Default::default(), effort: self.effort }
    }

    /// For cycles: a time that holds one, and a whole climb to the target. Past that, the height grows only
    /// in proportion to the time.
    fn look_ahead(&mut self, subject: &Subject, brief: &Brief) -> f64 {
        const DOUBLINGS: usize = 14;
        const LEVEL: f64 = 2.3;
        let pace = brief.pace;
        let guide = Guide::new(subject, &brief.charts, libm::scalbn(pace, DOUBLINGS as i32));
        let rows = guide.rows(subject, brief.origin.as_deref().unwrap_or_default());
        self.effort += guide.effort;
        let has_levelled = |&rung: &usize| {
            let [below, own] = guide.heights(&rows, rung, &mut Sheet::default());
            own > 0.0 && own <= LEVEL * below && guide.have_lures_levelled(&rows, rung, LEVEL)
        };
        let rung =
            (guide.top().saturating_sub(DOUBLINGS).max(LOWEST)..=guide.top()).find(has_levelled);
        rung.map_or(64.0 * pace, |rung| 2.0 * guide.times[rung])
    }
}

/// The answer for time 0, if nothing can happen then.
fn at_the_start(subject: &Arc<Subject>) -> Result<Option<f64>, Interruption> {
    let mut atlas = Atlas::new(subject.clone(), None);
    let at = atlas.station(subject.network.initial()).map_err(|error| *error)?;
    let (station, is_still) = (&atlas.stations[at], subject.timers.is_empty());
    Ok((station.is_stable && is_still)
        .then_some(f64::from(u8::from(station.is_target != subject.question.negated))))
}

/// What the samples show that makes more of them needless.
fn verdict(ask: Ask, samples: &[[Leg; 2]]) -> Option<Verdict> {
    let legs = samples.as_flattened();
    match legs.iter().any(|leg| leg.is_stuck) {
        true if ask == Ask::Reward => Some(Verdict::Certain(f64::INFINITY)),
        true => Some(Verdict::Stuck),
        false => legs.iter().any(|leg| leg.is_endless).then_some(Verdict::Endless),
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
