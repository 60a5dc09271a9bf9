//! The target as a formula over *terms*. Each term looks at a marking through a small *key*: its own
//! slots and those that bear on it alone, or a summary of them where they are too many.

mod causes;
mod diagram;
mod split;

use petgraph::unionfind::UnionFind;
use sanderling_compile::{CompileError, Compiler, Function, Program};
use sanderling_model::{Binary, Domain, Evaluator, Expr, Kind, Network, Shape, Type, Unary};

use self::causes::Causes;
pub(super) use self::diagram::{Formula, Node};
use self::split::{distinct, mentions, split, width};
use super::exits::{Exits, apply};
use super::question::Question;

/// The first number of a key, unless it is 0. Nothing that matters follows a marking that is barred.
pub(super) const HOLDS: i64 = 1;
pub(super) const BARRED: i64 = 2;
/// The most levels of a summary.
const MOST_LEVELS: f64 = 16.0;

pub(super) struct Term {
    holds: Function,
    /// What must hold on the way, if this term is the whole target.
    on_the_way: Option<Function>,
    /// A number that tells how far it is from holding, and what is taken from that.
    gauge: Option<(Function, f64)>,
    slots: Vec<u32>,
    /// Sets of slots whose offsets are added, up to a limit.
    summaries: Vec<(Vec<u32>, u64)>,
    /// Whether its keys make a Markov chain of their own.
    pub is_exact: bool,
    /// Whether nothing that matters follows a marking in which it holds.
    pub absorbs: bool,
}

pub(super) struct Terms {
    pub all: Vec<Term>,
    pub nodes: Vec<Node>,
    pub root: Formula,
    /// Whether all terms are exact and share no slot.
    pub are_independent: bool,
    /// For each slot, the terms whose keys it may change.
    readers: Vec<Vec<u32>>,
    /// For each slot, its initial value, and whether it counts something.
    origins: Vec<(i64, bool)>,
}

/// The difference between the sides of a comparison of numbers.
fn gap(condition: &Expr) -> Option<Expr> {
    match condition.kind() {
        Kind::Unary(Unary::Not, inner) => gap(inner),
        Kind::Binary(_, left, right) if left.ty() != Type::Bool => {
            Some(Expr::binary(Binary::Subtract, left.to_real(), right.to_real(), condition.span()))
        }
        _ => None,
    }
}

/// Rounds to a few digits, and keeps the order.
fn level(value: f64) -> i64 {
    let dropped = if value.fract() == 0.0 { 42 } else { 47 };
    let size = (value.abs().to_bits() >> dropped << dropped).cast_signed();
    if value < 0.0 { -size } else { size }
}

/// For each term, the slots outside the target that bear on it alone, or on terms that share its slots.
fn hinterlands(causes: &Causes, own: &[Vec<u32>], slots: usize) -> Vec<Vec<u32>> {
    let (mut kin, mut firsts) = (UnionFind::new(own.len()), vec![None; slots]);
    for (term, slots) in own.iter().enumerate() {
        slots
            .iter()
            .for_each(|&slot| _ = kin.union(term, *firsts[slot as usize].get_or_insert(term)));
    }
    let mut groups = vec![Vec::new(); own.len()];
    for (slot, first) in firsts.iter().enumerate() {
        first.iter().for_each(|&term| groups[kin.find_mut(term)].push(slot as u32));
    }
    let found = causes.hinterlands(&groups);
    (0..own.len()).map(|term| found[kin.find(term)].clone()).collect()
}

impl Term {
    /// Chooses a key that takes about `room` values at the most. `others` are the slots that it may use
    /// beside its `own`, the most telling first.
    fn new(
        network: &Network,
        condition: &Expr,
        [own, others]: [&[u32]; 2],
        room: f64,
        compiler: &mut Compiler,
    ) -> Result<Self, CompileError> {
        let start =
            |expr: &Expr| Evaluator::new(network).real(expr, network.initial()).unwrap_or(0.0);
        let (root, gap) = (Shape::default(), gap(condition));
        let mut term = Self {
            holds: compiler.function(condition, &root)?,
            on_the_way: None,
            gauge: None,
            slots: Vec::new(),
            summaries: Vec::new(),
            is_exact: false,
            absorbs: false,
        };
        if let Some(importance) = &network.importance {
            term.gauge = Some((compiler.function(importance, &root)?, start(importance)));
            return Ok(term);
        }
        let values: f64 = own.iter().map(|&slot| width(network, slot)).product();
        let steps = gap.as_ref().map_or(f64::INFINITY, |gap| start(gap).abs() + 2.0);
        let is_counter =
            matches!(own, &[slot] if width(network, slot).is_finite()) && steps < 2048.0;
        let (taken, mut candidates) = if values <= room || is_counter {
            term.slots = own.into();
            (if values <= room { values } else { values.min(steps) }, Vec::new())
        } else {
            term.gauge = gap.map(|gap| compiler.function(&gap, &root)).transpose()?.zip(Some(0.0));
            (if steps.is_finite() { steps } else { 1.0 }, own.to_vec())
        };
        let mut left = (room / taken).max(if room > 100.0 { 4.0 } else { 1.0 });
        candidates.extend_from_slice(others);
        // A few of many alike would say less than a summary of all.
        let are_few = candidates.len() <= 12;
        candidates.retain(|&slot| {
            let fits = are_few && width(network, slot) <= left;
            if fits {
                left /= width(network, slot);
                term.slots.push(slot);
            }
            !fits
        });
        let sets: Vec<Vec<u32>> = match candidates.len() {
            ..=2 => candidates.into_iter().map(|slot| vec![slot]).collect(),
            _ => vec![candidates],
        };
        let levels = if sets.len() == 2 { left.sqrt() } else { left }.min(MOST_LEVELS) as u64;
        term.summaries.extend(sets.into_iter().filter(|_| levels > 1).map(|set| (set, levels - 1)));
        Ok(term)
    }
}

impl Terms {
    /// `slots` are all that are in use.
    pub fn new(
        network: &Network,
        slots: &[u32],
        question: &Question,
        compiler: &mut Compiler,
    ) -> Result<Self, CompileError> {
        let read = |expr: &Expr| distinct(mentions(network, expr));
        let (causes, target) = (Causes::new(network), &question.target);
        let room = if read(target).len() <= 32 { 256.0 } else { 64.0 };
        let parts =
            network.importance.is_none().then(|| split(network, &causes, target, room)).flatten();
        let whole = || (vec![target.clone()], vec![Node { term: 0, onward: [0, 1] }], 2);
        let (conditions, nodes, root) =
            parts.filter(|parts| parts.0.len() > 1).unwrap_or_else(whole);

        let is_alone = conditions.len() == 1;
        let own: Vec<Vec<u32>> = conditions.iter().map(read).collect();
        let mut others = hinterlands(&causes, &own, network.initial().len());
        if is_alone {
            let near = distinct([&own[0][..], &others[0]].concat());
            others[0].extend(slots.iter().filter(|slot| near.binary_search(slot).is_err()));
        }
        let is_markovian = network.event_ids().all(|id| network.delay(id).is_none());
        let (mut all, mut readers) = (Vec::new(), vec![Vec::new(); network.initial().len()]);
        for (index, (condition, (own, others))) in
            conditions.iter().zip(own.iter().zip(&others)).enumerate()
        {
            let mut term = Term::new(network, condition, [own, others], room, compiler)?;
            let mut heeded = own.clone();
            if is_alone {
                term.on_the_way = Some(compiler.function(&question.holds, &Shape::default())?);
                term.absorbs = question.ask.ends_at_target();
                heeded.extend(read(&question.holds));
            }
            heeded
                .extend(network.importance.iter().flat_map(read).chain(term.slots.iter().copied()));
            heeded.extend(term.summaries.iter().flat_map(|summary| &summary.0));
            let heeded = distinct(heeded);
            term.is_exact = is_markovian
                && network.importance.is_none()
                && causes.closure(&heeded, |slot| term.slots.contains(&slot)).is_some();
            heeded.iter().for_each(|&slot| readers[slot as usize].push(index as u32));
            all.push(term);
        }
        let origin = |(slot, &value): (usize, &i64)| {
            (
                value,
                matches!(
                    network.place(network.owner(slot)).domain,
                    Domain::Bounded(..) | Domain::Int
                ),
            )
        };
        Ok(Self {
            are_independent: all.iter().all(|term| term.is_exact)
                && readers.iter().all(|own| own.len() < 2),
            origins: network.initial().iter().enumerate().map(origin).collect(),
            all,
            nodes,
            root,
            readers,
        })
    }

    /// How far a slot is from its initial value. A failure adds to that, and a repair takes from it.
    #[inline]
    pub fn offset(&self, slot: usize, value: i64) -> u64 {
        match self.origins[slot] {
            (origin, true) => origin.abs_diff(value),
            (origin, false) => u64::from(origin != value),
        }
    }

    /// The sum of the offsets of some slots.
    pub fn distance(&self, marking: &[i64], slots: impl Iterator<Item = usize>) -> u64 {
        slots.fold(0, |sum, slot| sum.saturating_add(self.offset(slot, marking[slot])))
    }

    /// Puts the key of a term into `key`.
    pub fn key(&self, program: &Program, term: usize, marking: &[i64], key: &mut Vec<i64>) {
        let Term { holds, on_the_way, gauge, slots, summaries, absorbs, .. } = &self.all[term];
        let value = |function| program.value(function, marking, 0);
        let (holds, is_barred) =
            (value(*holds) == 1.0, on_the_way.is_some_and(|it| value(it) == 0.0));
        key.clear();
        match (holds, is_barred) {
            (true, _) if *absorbs => return key.push(HOLDS),
            (true, _) => key.push(HOLDS),
            (_, true) => return key.push(BARRED),
            _ => key.push(0),
        }
        key.extend(gauge.map(|(function, origin)| level(value(function) - origin)));
        key.extend(slots.iter().map(|&slot| marking[slot as usize]));
        key.extend(summaries.iter().map(|(slots, most)| {
            self.distance(marking, slots.iter().map(|&slot| slot as usize)).min(*most) as i64
        }));
    }

    /// Calls `visit` on each step and term whose key it may change, with the marking after the step.
    pub fn changes(
        &self,
        marking: &[i64],
        exits: &Exits,
        mut visit: impl FnMut(usize, usize, &[i64]),
    ) {
        let (mut after, mut touched) = (marking.to_vec(), Vec::<u32>::new());
        for step in 0..exits.steps.len() {
            let stores = exits.stores(step);
            touched.extend(stores.iter().flat_map(|store| &self.readers[store.0]));
            touched.sort_unstable();
            touched.dedup();
            apply(stores, &mut after);
            touched.drain(..).for_each(|term| visit(step, term as usize, &after));
            stores.iter().for_each(|&(slot, _)| after[slot] = marking[slot]);
        }
    }

    /// The nanoseconds of making a term's key.
    pub fn cost(&self, term: usize) -> u64 {
        let term = &self.all[term];
        let summed: usize = term.summaries.iter().map(|summary| summary.0.len()).sum();
        (60 + 2 * (term.slots.len() + summed)) as u64
    }
}
