//! Which element acts on which, and whether in the same step or in a later one at the same instant.

use std::cell::Cell;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashSet;
use sanderling_model::Diagnostic;

use super::tree::{Kind, Tree};
use crate::cursor::Parsed;

/// The most edges that are followed while a tree is read.
const MAX_STEPS: usize = 20_000_000;

pub(super) struct Wiring {
    /// For each element, those that notice its failure in the same step.
    pub at_once: Vec<Vec<usize>>,
    /// The dependencies that count as an `or` with each event.
    pub merged: Vec<Vec<usize>>,
    /// The others, each with an event that it makes fail in a step of its own. In the order of the file.
    pub strikes: Vec<(usize, usize)>,
    /// Each element comes after all that it notices at once.
    pub order: Vec<usize>,
    pub rank: Vec<usize>,
    /// Whether an element is dynamic, or can act on one that is.
    pub is_delicate: Vec<bool>,
    /// Whether an element can recover.
    pub is_repairable: Vec<bool>,
    steps: Cell<usize>,
}

/// Marks all that can be reached from what is marked.
fn spread(edges: &[Vec<usize>], mut marks: Vec<bool>) -> Vec<bool> {
    let mut pending: Vec<usize> = (0..marks.len()).filter(|&at| marks[at]).collect();
    while let Some(at) = pending.pop() {
        pending.extend(edges[at].iter().filter(|&&to| !std::mem::replace(&mut marks[to], true)));
    }
    marks
}

fn reversed(edges: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut back = vec![Vec::new(); edges.len()];
    edges.iter().enumerate().for_each(|(at, own)| own.iter().for_each(|&to| back[to].push(at)));
    back
}

/// The strongly connected components, each before those that it leads to.
fn components(edges: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut graph = DiGraph::<(), (), usize>::default();
    edges.iter().for_each(|_| _ = graph.add_node(()));
    for (at, own) in edges.iter().enumerate() {
        graph.extend_with_edges(own.iter().map(|&to| (at, to)));
    }
    let members = |own: Vec<NodeIndex<usize>>| own.into_iter().map(NodeIndex::index).collect();
    kosaraju_scc(&graph).into_iter().rev().map(members).collect()
}

fn in_a_cycle(edges: &[Vec<usize>]) -> Vec<bool> {
    let mut marks: Vec<bool> = (0..edges.len()).map(|at| edges[at].contains(&at)).collect();
    let cycles = components(edges).into_iter().filter(|own| own.len() > 1);
    cycles.flatten().for_each(|at| marks[at] = true);
    marks
}

impl Wiring {
    pub fn new(tree: &Tree) -> Parsed<Self> {
        let count = tree.elements.len();
        let (mut at_once, mut dependents) = (vec![Vec::new(); count], Vec::new());
        for (index, element) in tree.elements.iter().enumerate() {
            let inputs = if matches!(element.kind, Kind::Dependency(_)) { 1 } else { usize::MAX };
            element.children.iter().take(inputs).for_each(|&child| at_once[child].push(index));
            dependents.extend(element.children.iter().skip(inputs).map(|&event| (index, event)));
        }
        let refuse = |at: usize, why: &str, hint: &str| {
            Err(Diagnostic::at(tree[at].span, format!("`{}` {why}", tree[at].name)).hint(hint))
        };
        if let Some(at) = in_a_cycle(&at_once).iter().position(|&is_caught| is_caught) {
            return refuse(at, "is among its own descendants", "gates may not form a cycle");
        }
        let mut all = at_once.clone();
        dependents.iter().for_each(|&(dependency, event)| all[dependency].push(event));
        let each = |test: &dyn Fn(usize) -> bool| (0..count).map(test).collect::<Vec<bool>>();
        let back = reversed(&all);
        let is_delicate = spread(&back, each(&|at| tree[at].is_dynamic()));
        let is_restricted = spread(&back, each(&|at| tree[at].is_restriction()));
        let has_repair = |at: usize| tree[at].event().is_some_and(|event| event.repair.is_some());
        let (is_repairable, is_cyclic) = (spread(&all, each(&has_repair)), in_a_cycle(&all));

        let (mut merged, mut strikes) = (vec![Vec::new(); count], Vec::new());
        for (dependency, event) in dependents {
            let is_drawn = matches!(tree[dependency].kind, Kind::Dependency(Some(_)));
            let obstacle = match is_repairable[event] {
                true if is_cyclic[dependency] => "is in a cycle of dependencies",
                true if is_restricted[event] => "acts on a `seq` or a `mutex`",
                true if is_drawn && is_repairable[dependency] => {
                    "is a `pdep` whose trigger recovers"
                }
                _ => "",
            };
            if !obstacle.is_empty() {
                let why = format!("{obstacle}, which is not supported with `repair`");
                return refuse(dependency, &why, "a .san model can say what is to happen");
            }
            if !(is_delicate[event] || is_cyclic[dependency]) {
                at_once[dependency].push(event);
                merged[event].push(dependency);
            } else {
                strikes.push((dependency, event));
            }
        }

        let mut heights = vec![0; count];
        for at in components(&at_once).into_iter().flatten() {
            at_once[at].iter().for_each(|&to| heights[to] = heights[to].max(heights[at] + 1));
        }
        let (mut order, mut rank) = (Vec::from_iter(0..count), vec![0; count]);
        order.sort_by_key(|&at| heights[at]);
        order.iter().enumerate().for_each(|(position, &at)| rank[at] = position);
        let steps = Cell::new(0);
        Ok(Self { at_once, merged, strikes, order, rank, is_delicate, is_repairable, steps })
    }

    /// Counts work that can grow faster than the file. `at` is the element that gets the blame.
    pub fn spend(&self, tree: &Tree, at: usize, steps: usize) -> Parsed<()> {
        self.steps.set(self.steps.get().saturating_add(steps));
        if self.steps.get() > MAX_STEPS {
            let message = format!(
                "the tree is past the limit of {MAX_STEPS} links between events and the dynamic gates that they act on"
            );
            return Err(Diagnostic::at(tree[at].span, message).hint("make it smaller"));
        }
        Ok(())
    }

    /// `start` and all that it leads to, by rank, as far as that can act on a dynamic element.
    /// `further` adds edges to those of one step, and `enters` can keep an element out.
    pub fn reach<'e>(
        &self,
        tree: &Tree,
        start: &[usize],
        further: impl Fn(usize) -> &'e [usize],
        enters: impl Fn(usize) -> bool,
    ) -> Parsed<Vec<usize>> {
        let (mut found, mut next) = (start.to_vec(), 0);
        let mut seen: FxHashSet<usize> = start.iter().copied().collect();
        while let Some(&at) = found.get(next) {
            let is_drawn = |to: usize| matches!(tree[to].kind, Kind::Dependency(Some(_)));
            let now = self.at_once[at].iter().filter(|&&to| !is_drawn(to));
            self.spend(tree, at, 1 + self.at_once[at].len() + further(at).len())?;
            let onward = now.chain(further(at)).filter(|&&to| self.is_delicate[to] && enters(to));
            found.extend(onward.filter(|&&to| seen.insert(to)));
            next += 1;
        }
        found.sort_unstable_by_key(|&at| self.rank[at]);
        Ok(found)
    }
}
