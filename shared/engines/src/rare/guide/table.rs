//! Solves the chart of a term for a ladder of times. The steps are implicit, so that stiffness costs
//! nothing, and subtract nothing, so that tiny probabilities keep their digits.

use super::Dual;
use crate::rare::chart::Chart;
use crate::rare::terms::{BARRED, HOLDS};

/// The most products in factoring one matrix, and in all steps.
const MOST_WORK: (usize, usize) = (1 << 23, 1 << 24);
/// The chance that is given to a term for which no way to hold is known, so that it is still sought.
const PHANTOM: f64 = 1e-30;

pub(super) struct Table {
    /// In rising order, each with its row.
    keys: Vec<(Vec<i64>, u32)>,
    lanes: usize,
    /// For each row, a value for each time. The last two rows stand for unknown keys that hold, and that do not.
    values: Vec<Dual>,
    /// In about nanoseconds.
    pub effort: u64,
}

/// A matrix whose entries lie near its diagonal.
#[derive(Clone)]
struct Band {
    below: usize,
    above: usize,
    entries: Vec<f64>,
}

impl Band {
    fn at(&self, row: usize, column: usize) -> usize {
        row * (self.below + self.above) + self.below + column
    }

    /// Takes out the states from the last to the first, of a chain that is also left at the rate `leak`.
    /// Gives the rate at which each is left by then.
    fn factor(&mut self, states: usize, leak: f64) -> Vec<f64> {
        let mut exits = vec![leak; states];
        for last in (0..states).rev() {
            let (first, leak) = (last.saturating_sub(self.below), exits[last]);
            let (start, length) = (self.at(last, first), last - first);
            exits[last] += self.entries[start..][..length].iter().sum::<f64>();
            for source in last.saturating_sub(self.above)..last {
                let (at, own) = (self.at(source, last), self.at(source, first));
                let (earlier, pivot) = self.entries.split_at_mut(start);
                if earlier[at] > 0.0 {
                    let share = earlier[at] / exits[last];
                    earlier[own..][..length]
                        .iter_mut()
                        .zip(&*pivot)
                        .for_each(|(sum, rate)| *sum += share * rate);
                    (earlier[at], exits[source]) = (share, exits[source] + share * leak);
                }
            }
        }
        exits
    }

    /// Replaces the values by their means after an exponential time with the rate `leak`.
    fn step(&self, exits: &[f64], leak: f64, values: &mut [Dual]) {
        for row in (0..values.len()).rev() {
            let later = values[row + 1..]
                .iter()
                .take(self.above)
                .zip(&self.entries[self.at(row, row) + 1..]);
            values[row] =
                later.fold(values[row] * leak, |sum, (&value, &share)| sum + value * share);
        }
        for row in 0..values.len() {
            let first = row.saturating_sub(self.below);
            let earlier = values[first..row].iter().zip(&self.entries[self.at(row, first)..]);
            values[row] = earlier.fold(values[row], |sum, (&value, &rate)| sum + value * rate)
                * (1.0 / exits[row]);
        }
    }
}

/// The keys in the order of a breadth-first search, as far as the band stays affordable. With them come
/// the band, and the steps to the first key that holds.
fn banded(chart: &Chart) -> (Vec<usize>, Band, Option<usize>) {
    let (mut order, mut numbers) = (Vec::new(), vec![None; chart.0.len()]);
    let (mut depths, mut roots) = (Vec::new(), 0..chart.0.len());
    let (mut below, mut above, mut kept) = (0, 0, 0);
    loop {
        if kept == order.len() {
            let Some(root) = roots.find(|&root| numbers[root].is_none()) else { break };
            numbers[root] = Some(kept);
            order.push(root);
            depths.push(0);
        }
        let mut reach = (below, above);
        for &(to, _) in &chart.0[order[kept]].1 {
            let to = *numbers[to as usize].get_or_insert_with(|| {
                order.push(to as usize);
                depths.push(depths[kept] + 1);
                order.len() - 1
            });
            reach = (reach.0.max(kept.saturating_sub(to)), reach.1.max(to.saturating_sub(kept)));
        }
        if (kept + 1) * (reach.0 + 1) * (reach.1 + 1) > MOST_WORK.0 {
            break;
        }
        ((below, above), kept) = (reach, kept + 1);
    }
    order.truncate(kept);
    let mut band = Band { below, above, entries: vec![0.0; (kept + 1) * (below + above + 1)] };
    for (row, &key) in order.iter().enumerate() {
        for &(to, rate) in &chart.0[key].1 {
            if let Some(at) =
                numbers[to as usize].filter(|&to| to < kept).map(|to| band.at(row, to))
            {
                band.entries[at] += rate;
            }
        }
    }
    let depth = order.iter().position(|&key| chart.0[key].0[0] == HOLDS).map(|at| depths[at]);
    (order, band, depth)
}

impl Table {
    /// `times` start at 0. A value is the chance that the term holds at a time, or if `is_averaged`, its
    /// mean since the time before and the number of times that the term came to hold in between.
    /// `is_rough` says that the chart may lack a way to hold.
    pub fn new(chart: &Chart, times: &[f64], is_averaged: bool, is_rough: bool) -> Self {
        let (order, band, depth) = banded(chart);
        let (states, lanes, width) = (order.len(), times.len(), band.below + band.above + 1);
        let holds = |key: usize| chart.0[key].0[0] == HOLDS;
        let start = |&key: &usize| match holds(key) {
            true => Dual::ONE,
            false => {
                let entering = chart.0[key].1.iter().filter(|edge| holds(edge.0 as usize));
                Dual { holding: 0.0, entering: entering.fold(0.0, |sum, edge| sum + edge.1) }
            }
        };
        let mut now: Vec<Dual> = order.iter().map(start).collect();
        let mut values = vec![Dual::default(); (states + 2) * lanes];
        values[states * lanes..][..lanes].fill(Dual::ONE);
        now.iter().enumerate().for_each(|(row, own)| values[row * lanes].holding = own.holding);
        // A long chain of steps needs many, or its time would vary too much.
        let steps =
            (2 * depth.unwrap_or(0)).min(MOST_WORK.1 / (1 + lanes * states * width)).clamp(4, 128);
        for lane in 1..lanes {
            let (length, mut factors) =
                ((times[lane] - times[lane - 1]) / steps as f64, band.clone());
            let exits = factors.factor(states, 1.0 / length);
            for _ in 0..steps {
                factors.step(&exits, 1.0 / length, &mut now);
                for (sum, own) in values[lane..].iter_mut().step_by(lanes).zip(&now) {
                    let part = Dual {
                        holding: own.holding / steps as f64,
                        entering: own.entering * length,
                    };
                    *sum = if is_averaged { *sum + part } else { Dual { entering: 0.0, ..*own } };
                }
            }
        }
        let mut keys: Vec<_> =
            order.iter().zip(0..).map(|(&key, row)| (chart.0[key].0.clone(), row)).collect();
        keys.sort();
        if depth.is_none() && is_rough {
            for (_, row) in keys.iter().filter(|(key, _)| key[0] != BARRED) {
                for lane in 1..lanes {
                    let [holding, before] =
                        [lane, lane - 1].map(|at| PHANTOM * times[at] / times[lanes - 1]);
                    values[*row as usize * lanes + lane] =
                        Dual { holding, entering: holding - before };
                }
            }
        }
        let effort =
            lanes * (300 + states * (band.below * band.above / 4 + steps * (10 + 2 * width)));
        Self { keys, lanes, values, effort: effort as u64 }
    }

    /// Of the chance that a lure has been reached. One that an instantaneous activity ends at once never
    /// holds in a stable marking, and the furthest key stands for it.
    pub fn of_lure(chart: &Chart, times: &[f64]) -> Self {
        let (order, _, depth) = banded(chart);
        let (Some(&last), None) = (order.last(), depth) else {
            return Self::new(chart, times, false, false);
        };
        let mut changed = chart.clone();
        changed.0[last] = (vec![HOLDS], Vec::new());
        let mut table = Self::new(&changed, times, false, false);
        table
            .keys
            .iter_mut()
            .filter(|known| known.0 == [HOLDS])
            .for_each(|known| known.0.clone_from(&chart.0[last].0));
        table.keys.sort();
        table
    }

    /// The row of a key, or of a neighbour that is like it.
    pub fn row(&self, key: &[i64]) -> u32 {
        match self.keys.binary_search_by(|known| known.0[..].cmp(key)) {
            Ok(at) => self.keys[at].1,
            Err(at) => {
                let neighbours = self.keys[at.saturating_sub(1)..].iter().take(2);
                let shared = |known: &&(Vec<i64>, u32)| {
                    known.0.iter().zip(key).take_while(|(a, b)| a == b).count()
                };
                let nearest = neighbours.max_by_key(shared).filter(|known| shared(known) > 0);
                nearest.map_or(self.keys.len() as u32 + u32::from(key[0] != HOLDS), |known| known.1)
            }
        }
    }

    #[inline]
    pub fn values(&self, row: u32) -> &[Dual] {
        &self.values[row as usize * self.lanes..][..self.lanes]
    }
}
