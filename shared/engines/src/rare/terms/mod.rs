//! The target as a formula over *terms*, each of which is simple enough to be followed alone.

mod causes;
mod diagram;
mod flags;
mod key;
mod split;

use petgraph::unionfind::UnionFind;
use sanderling_compile::{CompileError, Compiler, Function, Program};
use sanderling_model::{Domain, Expr, Network, Shape};

use self::causes::Causes;
pub(super) use self::diagram::{Formula, Node};
use self::key::{Key, level};
use self::split::{distinct, mentions, split};
use super::exits::{Exits, apply};
use super::question::Question;

/// The first number of a key, unless it is 0. Nothing that matters follows a marking that is barred.
pub(super) const HOLDS: i64 = 1;
pub(super) const BARRED: i64 = 2;

/// A marking, and a list that has each of its slots that is not as at the start.
pub(super) type Sight<'a> = (&'a [i64], &'a [u32]);

pub(super) struct Term {
    holds: Function,
    /// What must hold on the way, if this term is the whole target.
    on_the_way: Option<Function>,
    key: Key,
    /// Whether its keys make a Markov chain of their own.
    pub is_exact: bool,
    /// Whether nothing that matters follows a marking in which it holds.
    pub absorbs: bool,
    /// Whether a term with fewer slots shares one of its own, so that the two count the same steps.
    pub is_composite: bool,
    /// The nanoseconds of making its key.
    pub cost: u64,
}

pub(super) struct Terms {
    pub all: Vec<Term>,
    pub nodes: Vec<Node>,
    pub root: Formula,
    /// Where the terms of the formula bear on each other, a last term that is the whole target. It sees
    /// less of each part, but sees the common causes.
    pub overview: Option<usize>,
    /// For each slot, the terms whose keys it may change.
    readers: Vec<Vec<u32>>,
    /// For each slot, its initial value, and whether it counts something.
    origins: Vec<(i64, bool)>,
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

impl Terms {
    /// `slots` are all that are in use.
    pub fn new(
        network: &Network,
        slots: &[u32],
        question: &Question,
        compiler: &mut Compiler,
    ) -> Result<Self, CompileError> {
        let read = |expr: &Expr| distinct(mentions(network, expr));
        let (causes, target, count) =
            (Causes::new(network), &question.target, network.initial().len());
        let room = if read(target).len() <= 32 { 256.0 } else { 64.0 };
        let parts =
            network.importance.is_none().then(|| split(network, &causes, target, room)).flatten();
        let parts =
            parts.filter(|(conditions, nodes, _)| conditions.len() > 1 && !nodes.is_empty());
        let (mut conditions, nodes, root) =
            parts.unwrap_or((Vec::new(), vec![Node { term: 0, onward: [0, 1] }], 2));

        let mut own: Vec<Vec<u32>> = conditions.iter().map(read).collect();
        let mut others = hinterlands(&causes, &own, count);
        let is_apart = |(own, others): (&Vec<u32>, &Vec<u32>)| {
            let near = distinct([&own[..], others].concat());
            causes.closure(own, |slot| near.binary_search(&slot).is_ok()).is_some()
        };
        let are_apart = own.iter().zip(&others).all(is_apart);
        let whole = (conditions.is_empty() || !are_apart).then_some(conditions.len());
        if whole.is_some() {
            let mut near = hinterlands(&causes, &[read(target)], count).remove(0);
            let known = distinct([&read(target)[..], &near].concat());
            near.extend(slots.iter().filter(|slot| known.binary_search(slot).is_err()));
            conditions.push(target.clone());
            own.push(read(target));
            others.push(near);
        }

        let mut narrowest = vec![usize::MAX; count];
        for (&slot, own) in own.iter().flat_map(|own| own.iter().map(move |slot| (slot, own))) {
            narrowest[slot as usize] = own.len().min(narrowest[slot as usize]);
        }
        let is_markovian = network.event_ids().all(|id| network.delay(id).is_none());
        let (mut all, mut readers) = (Vec::new(), vec![Vec::new(); count]);
        for (index, (condition, (own, others))) in
            conditions.iter().zip(own.iter().zip(&others)).enumerate()
        {
            let is_whole = whole == Some(index);
            let size = (if is_whole { 256.0 } else { room }, is_whole);
            let key = Key::choose((network, &causes), condition, [own, others], size, compiler)?;
            let on_the_way = is_whole.then_some(&question.holds);
            let heeded = network.importance.iter().chain(on_the_way).flat_map(read);
            let heeded = distinct(heeded.chain(key.reads()).chain(own.iter().copied()).collect());
            heeded.iter().for_each(|&slot| readers[slot as usize].push(index as u32));
            let mut function = |expr| compiler.function(expr, &Shape::default());
            all.push(Term {
                holds: function(condition)?,
                on_the_way: on_the_way.map(function).transpose()?,
                is_exact: is_markovian
                    && causes.closure(&heeded, |slot| key.slots.contains(&slot)).is_some(),
                absorbs: is_whole && question.ask.ends_at_target(),
                is_composite: is_whole
                    || own.iter().any(|&slot| narrowest[slot as usize] < own.len()),
                cost: 100 + own.len() as u64 * 2,
                key,
            });
        }
        let origin = |(slot, &value): (usize, &i64)| {
            let domain = &network.place(network.owner(slot)).domain;
            (value, matches!(domain, Domain::Bounded(..) | Domain::Int))
        };
        let origins = network.initial().iter().enumerate().map(origin).collect();
        Ok(Self { overview: whole.filter(|&index| index > 0), all, nodes, root, readers, origins })
    }

    /// Whether the formula and the charts of its terms are the truth.
    pub fn are_exact(&self) -> bool {
        self.all.iter().all(|term| term.is_exact) && self.readers.iter().all(|own| own.len() < 2)
    }

    /// How far a slot is from its initial value. A failure adds to that, and a repair takes from it.
    #[inline]
    pub fn offset(&self, slot: usize, value: i64) -> u64 {
        match self.origins[slot] {
            (origin, true) => origin.abs_diff(value),
            (origin, false) => u64::from(origin != value),
        }
    }

    /// The slots that are not as at the start.
    pub fn away(&self, marking: &[i64]) -> Vec<u32> {
        let slots = marking.iter().zip(&self.origins).zip(0..);
        slots.filter(|((value, origin), _)| **value != origin.0).map(|(_, slot)| slot).collect()
    }

    /// The sum of the offsets of some slots.
    pub fn distance<'a>(&self, marking: &[i64], slots: impl Iterator<Item = &'a u32>) -> u64 {
        slots.fold(0, |sum, &slot| {
            sum.saturating_add(self.offset(slot as usize, marking[slot as usize]))
        })
    }

    /// Puts the key of a term into `key`.
    pub fn key(&self, program: &Program, term: usize, (marking, away): Sight, key: &mut Vec<i64>) {
        let Term { holds, on_the_way, key: Key { gauge, slots, summaries }, absorbs, .. } =
            &self.all[term];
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
            let distance = match slots.len() < 4 * away.len() {
                true => self.distance(marking, slots.iter()),
                false => {
                    self.distance(marking, away.iter().filter(|it| slots.binary_search(it).is_ok()))
                }
            };
            distance.min(*most) as i64
        }));
    }

    /// Calls `visit` on each step and term whose key it may change, with the marking after the step.
    pub fn changes(
        &self,
        marking: &[i64],
        exits: &Exits,
        mut visit: impl FnMut(usize, usize, Sight),
    ) {
        let (mut after, mut away, mut touched) =
            (marking.to_vec(), self.away(marking), Vec::<u32>::new());
        let before = away.len();
        for step in 0..exits.steps.len() {
            let stores = exits.stores(step);
            touched.extend(stores.iter().flat_map(|store| &self.readers[store.0]));
            touched.sort_unstable();
            touched.dedup();
            apply(stores, &mut after);
            let fresh = stores.iter().filter(|store| marking[store.0] == self.origins[store.0].0);
            away.extend(fresh.map(|store| store.0 as u32));
            touched.drain(..).for_each(|term| visit(step, term as usize, (&after, &away)));
            stores.iter().for_each(|&(slot, _)| after[slot] = marking[slot]);
            away.truncate(before);
        }
    }
}
