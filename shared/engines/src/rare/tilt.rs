//! The rates at which a sample leaves a marking: each in proportion to the height that it leads to.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::exits::{Alarm, Exits, Step};
use super::guide::{Guide, Sheet};
use super::subject::{Role, Subject};

/// No step is slowed by more than this, so that none is lost where the guide is wrong.
const LEAST_FACTOR: f64 = 1.0 / 64.0;
/// The most nanoseconds for the steps that change several terms. Past it, their rises are multiplied.
const MOST_EFFORT: u64 = 1 << 19;

/// Where a marking and its steps are in the guide's tables.
#[derive(Default)]
pub(super) struct Bearings {
    rows: Vec<u32>,
    /// A step, a term that it changes, and the new row.
    changes: Vec<[u32; 3]>,
}

impl Bearings {
    pub fn new(
        subject: &Subject,
        guide: &Guide,
        marking: &[i64],
        exits: &Exits,
        effort: &mut u64,
    ) -> Self {
        let (rows, mut changes, mut key) = (guide.rows(subject, marking), Vec::new(), Vec::new());
        *effort += 60 * rows.len() as u64;
        subject.terms.changes(marking, exits, |step, term, after| {
            let row = guide.row(subject, term, after, &mut key);
            changes.extend((row != rows[term]).then_some([step as u32, term as u32, row]));
            *effort += subject.terms.all[term].cost;
        });
        Self { rows, changes }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.rows[..]) + size_of_val(&self.changes[..])
    }

    /// The heights of the marking at the rung below and at this one, and that after each step.
    fn heights(
        &self,
        guide: &Guide,
        (rung, steps, is_stable): (usize, usize, bool),
        sheet: &mut Sheet,
        effort: &mut u64,
    ) -> ([f64; 2], Vec<f64>) {
        let own = guide.heights(&self.rows, rung, sheet);
        guide.differentiate(&self.rows, sheet);
        let (mut after, mut tangled) = (vec![own[1]; steps], Vec::new());
        for changes in self.changes.chunk_by(|a, b| a[0] == b[0]) {
            let rise = |&[_, term, row]: &[u32; 3]| {
                guide.rise(sheet, term as usize, [self.rows[term as usize], row])
            };
            let parts = changes.iter().filter(|change| !guide.is_overview(change[1] as usize));
            let ratio: f64 =
                parts.clone().map(|change| (1.0 + rise(change) / own[1]).max(0.0)).product();
            let last = changes.last().filter(|change| guide.is_overview(change[1] as usize));
            after[changes[0][0] as usize] = own[1] * ratio + last.map_or(0.0, rise);
            // A marking that is not stable has no row of its own to rise from.
            tangled.extend((parts.count() > 1 || !is_stable).then_some(changes));
        }
        let each = guide.cost(sheet);
        *effort += 3 * each + (self.changes.len() * (20 + 2 * rung)) as u64;
        // Steps that change the same are worked out once. Those that change the most come first, as the
        // likeliest to be common causes.
        let (mut rows, mut known) = (self.rows.clone(), FxHashMap::<Vec<[u32; 2]>, f64>::default());
        tangled.sort_by_key(|changes| std::cmp::Reverse(changes.len()));
        for changes in tangled {
            let (is_spent, step) =
                (is_stable && known.len() as u64 * each > MOST_EFFORT, changes[0][0] as usize);
            after[step] =
                match known.entry(changes.iter().map(|&[_, term, row]| [term, row]).collect()) {
                    Entry::Occupied(entry) => *entry.get(),
                    Entry::Vacant(_) if is_spent => continue,
                    Entry::Vacant(entry) => {
                        entry.key().iter().for_each(|&[term, row]| rows[term as usize] = row);
                        let height = guide.heights(&rows, rung, sheet)[1];
                        entry
                            .key()
                            .iter()
                            .for_each(|&[term, _]| rows[term as usize] = self.rows[term as usize]);
                        *entry.insert(height)
                    }
                };
        }
        *effort += known.len() as u64 * each;
        after.iter_mut().for_each(|height| *height = guide.in_one_cycle(*height));
        (own.map(|height| guide.in_one_cycle(height)), after)
    }
}

pub(super) struct Tilt {
    /// At the time of its rung; 0 if the guide knows nothing.
    pub height: f64,
    /// The part of that which is not due to boosts.
    pub sobriety: f64,
    /// The power of the time left by which the height grows.
    pub slope: f64,
    /// For each step, the factor on its rate.
    pub factors: Vec<f64>,
    /// For each racing step, the sum of the new rates up to it.
    pub sums: Vec<f64>,
    /// For each alarm, the factor on its hazard.
    pub hastes: Vec<f64>,
    /// The rate that was added to steps.
    pub excess: f64,
}

impl Tilt {
    /// The model's own rates.
    pub fn plain(exits: &Exits) -> Self {
        Self::of(exits, 0.0, 0.0, vec![1.0; exits.steps.len()])
    }

    fn of(exits: &Exits, height: f64, slope: f64, factors: Vec<f64>) -> Self {
        let tilted = |at: usize| exits.steps[at].rate * factors[at];
        let sums = (0..exits.racing).scan(0.0, |sum, at| {
            *sum += tilted(at);
            Some(*sum)
        });
        let haste = |alarm: &Alarm| {
            let factor = alarm.steps.clone().map(tilted).sum();
            alarm.law.as_ref().map_or(factor, |law| law.haste(factor))
        };
        let hastes = exits.alarms.iter().map(haste).collect();
        let added = exits
            .paces()
            .into_iter()
            .zip(&factors)
            .map(|(pace, factor)| pace * (factor - 1.0).max(0.0));
        Self {
            height,
            sobriety: 1.0,
            slope,
            sums: sums.collect(),
            hastes,
            excess: added.sum(),
            factors,
        }
    }

    pub fn new(
        (guide, bearings, exits): (&Guide, &Bearings, &Exits),
        (rung, is_stable, is_timed): (usize, bool, bool),
        sheet: &mut Sheet,
        effort: &mut u64,
    ) -> Self {
        let ([below, own], after) =
            bearings.heights(guide, (rung, exits.steps.len(), is_stable), sheet, effort);
        let paces = exits.paces();
        let (total, flow) =
            (paces.iter().sum::<f64>(), paces.iter().zip(&after).map(|(a, b)| a * b).sum::<f64>());
        let height = if is_stable { own } else { flow / total };
        let slope = if is_stable && is_timed { libm::log2(own / below) } else { 0.0 };
        let slope = if slope.is_nan() { 0.0 } else { slope.clamp(-64.0, 256.0) };
        if !(height > 0.0 && height.is_normal()) {
            return Self::plain(exits);
        }
        // With true heights, the rates would add up to the model's and that at which the height runs out with
        // the time. Making them do so is forcing, and keeps an error of the guide from compounding.
        let mut scale = (total + slope.max(0.0) / guide.times[rung]) / (flow / height);
        if !exits.alarms.is_empty() {
            // The rates of general delays are too rough to correct by less.
            scale /= scale.clamp(0.5, 2.0);
        }
        scale = if slope < 0.0 { scale.min(1.0) } else { scale };
        let factor = |(step, after): (&Step, f64)| {
            let factor = after / height * scale;
            let most = if step.role == Some(Role::Repair) { 1.0 } else { 1e250 };
            if factor.is_finite() { factor.clamp(LEAST_FACTOR, most) } else { 1.0 }
        };
        let sober = guide.sober_height(&bearings.rows, rung, sheet);
        *effort += sober.map_or(0, |_| guide.cost(sheet));
        let factors = exits.steps.iter().zip(after).map(factor).collect();
        Self {
            sobriety: sober.map_or(1.0, |sober| (sober / own).min(1.0)),
            ..Self::of(exits, height, slope, factors)
        }
    }

    /// The sum of the new rates of the racing steps.
    pub fn rate(&self) -> f64 {
        self.sums.last().copied().unwrap_or(0.0)
    }
}
