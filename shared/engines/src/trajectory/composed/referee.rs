//! Checks that a model is *well specified*: where several instantaneous activities are enabled and
//! no weights or priorities decide, their order must not change the distribution of the next stable
//! marking, or the impulses that are expected on the way.

use std::hash::BuildHasher;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use sanderling_model::{
    Assignment, Binary, Diagnostic, Evaluator, EventId, Expr, Kind, Network, Occasion, PlaceRef,
    Statement, Timing, Type,
};

use super::footprint::Access;
use crate::trajectory::Probes;

/// The most markings that one check goes through.
const MOST_MARKINGS: usize = 4096;
/// The most operations of one check.
const MOST_STEPS: u64 = 50_000_000;
/// The most slots in all the markings that are remembered as checked.
const MOST_REMEMBERED: usize = 2_000_000;

type Instance = (EventId, usize);

/// The instances of instantaneous events, in sets that cannot influence each other.
#[derive(Debug, Default)]
pub(super) struct Clusters {
    /// Those that have company.
    cluster_of: FxHashMap<Instance, usize>,
    clusters: Vec<Cluster>,
    instances: usize,
}

#[derive(Debug, Default)]
struct Cluster {
    members: Vec<Instance>,
    /// All that they read or overwrite.
    slots: Vec<u32>,
}

/// The slots that one instance may touch. Adding to an integer is kept apart from overwriting it,
/// since additions can come in any order.
#[derive(Default)]
struct Touched {
    read: Vec<u32>,
    overwritten: Vec<u32>,
    added_to: Vec<u32>,
}

/// What an assignment adds to its target, if that is all it does.
fn increment(assignment: &Assignment) -> Option<&Expr> {
    let Kind::Binary(Binary::Add | Binary::Subtract, left, right) = assignment.value.kind() else {
        return None;
    };
    let is_target = matches!(left.kind(), Kind::Place(place) if *place == assignment.target);
    (is_target && left.ty() == Type::Int).then_some(right)
}

fn touched(network: &Network, probes: &Probes, (id, instance): Instance) -> Touched {
    let (mut touched, mut evaluator) = (Touched::default(), Evaluator::new(network));
    let impulses = || probes.integrals.iter().flat_map(|integral| &integral.impulses);
    for activity_id in network.event(id).activities() {
        let (activity, shape) =
            (network.activity(activity_id), network.activity_shape(activity_id));
        let (mut sums, mut targets): (Vec<&Expr>, Vec<(&PlaceRef, bool)>) =
            (Vec::new(), Vec::new());
        let mut read: Vec<&Expr> = Vec::new();
        for case in &activity.cases {
            Statement::assignments(&case.effect, &mut |assignment| {
                targets.push((&assignment.target, increment(assignment).is_some()));
                sums.extend(increment(assignment).map(|_| &assignment.value));
                read.extend(increment(assignment));
            });
        }
        activity.expressions(&mut |expr| {
            read.extend((!sums.iter().any(|sum| std::ptr::eq(*sum, expr))).then_some(expr))
        });
        read.extend(impulses().filter_map(|impulse| match impulse.on {
            Occasion::Event(event) => (event == id).then_some(&impulse.value),
            Occasion::Activity(on) | Occasion::Case(on, _) => {
                (on == activity_id).then_some(&impulse.value)
            }
        }));
        for replica in network.instances_within(id, instance, activity_id) {
            evaluator.enter(shape, replica);
            for access in read.iter().flat_map(|expr| Access::all(expr, shape)) {
                access.slots(network, &mut evaluator, &mut touched.read);
            }
            for &(target, adds) in &targets {
                let list = if adds { &mut touched.added_to } else { &mut touched.overwritten };
                Access::new(target, shape).slots(network, &mut evaluator, list);
            }
        }
    }
    touched
}

impl Clusters {
    pub fn new(network: &Network, probes: &Probes) -> Self {
        let events = network.event_ids().filter(|&id| network.is_instantaneous(id));
        let all: Vec<Instance> = events
            .flat_map(|id| (0..network.event_shape(id).count()).map(move |at| (id, at)))
            .collect();
        if all.iter().all(|&(id, _)| is_weighted(network, id)) {
            return Self { instances: all.len(), ..Self::default() };
        }
        // A slot ties together all who touch it, if one changes it and one does more than add to it.
        let slots = network.initial().len();
        let (mut changed, mut noticed) = (vec![false; slots], vec![false; slots]);
        for &instance in &all {
            let Touched { read, overwritten, added_to } = touched(network, probes, instance);
            overwritten.iter().chain(&added_to).for_each(|&slot| changed[slot as usize] = true);
            overwritten.iter().chain(&read).for_each(|&slot| noticed[slot as usize] = true);
        }
        let mut sets = Sets((0..all.len() + slots).collect());
        for (index, &instance) in all.iter().enumerate() {
            let Touched { read, overwritten, added_to } = touched(network, probes, instance);
            let touched =
                [read, overwritten, added_to].into_iter().flatten().map(|slot| slot as usize);
            touched
                .filter(|&slot| changed[slot] && noticed[slot])
                .for_each(|slot| sets.unite(index, all.len() + slot));
        }

        let mut by_root: indexmap::IndexMap<usize, Vec<Instance>, FxBuildHasher> =
            Default::default();
        all.iter().enumerate().for_each(|(index, &instance)| {
            by_root.entry(sets.root(index)).or_default().push(instance)
        });
        let mut result = Self { instances: all.len(), ..Self::default() };
        for members in by_root.into_values().filter(|members| members.len() > 1) {
            let mut slots = FxHashSet::default();
            for &member in &members {
                let Touched { read, overwritten, .. } = touched(network, probes, member);
                slots.extend(read.into_iter().chain(overwritten));
                result.cluster_of.insert(member, result.clusters.len());
            }
            result.clusters.push(Cluster { members, slots: slots.into_iter().collect() });
        }
        result
    }

    /// The number of instances of instantaneous events.
    pub fn instances(&self) -> usize {
        self.instances
    }
}

fn is_weighted(network: &Network, id: EventId) -> bool {
    network
        .leader(id)
        .is_some_and(|leader| matches!(leader.timing, Timing::Instantaneous { weight: Some(_) }))
}

/// Disjoint sets, each element pointing toward the root of its set.
struct Sets(Vec<usize>);

impl Sets {
    fn root(&mut self, mut element: usize) -> usize {
        while self.0[element] != element {
            self.0[element] = self.0[self.0[element]];
            element = self.0[element];
        }
        element
    }

    fn unite(&mut self, a: usize, b: usize) {
        let root = self.root(a);
        self.0[root] = self.root(b);
    }
}

/// Remembers the markings that have passed. That saves time, and changes no verdict.
#[derive(Debug, Default)]
pub(super) struct Referee {
    passed: FxHashSet<Vec<i64>>,
    remembered: usize,
    key: Vec<i64>,
}

impl Referee {
    /// Fails unless `chosen`, which has no weight, is as good a choice as any other.
    pub fn check(
        &mut self,
        clusters: &Clusters,
        network: &Network,
        probes: &Probes,
        marking: &[i64],
        chosen: Instance,
    ) -> Result<(), Diagnostic> {
        let Some(&index) = clusters.cluster_of.get(&chosen) else { return Ok(()) };
        let cluster = &clusters.clusters[index];
        self.key.clear();
        self.key
            .extend(cluster.slots.iter().map(|&slot| marking[slot as usize]).chain([index as i64]));
        if self.passed.contains(&self.key) {
            return Ok(());
        }
        Game {
            network,
            probes,
            members: &cluster.members,
            evaluator: Evaluator::new(network),
            overhead: 0,
        }
        .check(marking)?;
        self.remembered += self.key.len();
        if self.remembered > MOST_REMEMBERED {
            self.passed.clear();
            self.remembered = 0;
        }
        self.passed.insert(self.key.clone());
        Ok(())
    }
}

/// One way to go on from a marking: an activity without a weight, or the draw among those with one.
struct Choice {
    by: Instance,
    /// The probability, the score of the impulses, and the next marking.
    outcomes: Vec<(f64, f64, usize)>,
}

/// The markings that one cluster can pass through. Each stable one gets a score that is a hash of
/// it, so two choices have the same expected score only if they lead to the same distribution.
struct Game<'a> {
    network: &'a Network,
    probes: &'a Probes,
    members: &'a [Instance],
    evaluator: Evaluator<'a>,
    overhead: u64,
}

/// A number between 1 and 2 that is in effect random.
fn score(of: impl std::hash::Hash) -> f64 {
    let hash = FxBuildHasher.hash_one(of);
    let mut stream = sanderling_stats::Stream::new(hash, 0, sanderling_stats::BlockId(0));
    1.0 + stream.uniform()
}

impl Game<'_> {
    fn check(&mut self, start: &[i64]) -> Result<(), Diagnostic> {
        const SWEEPS: usize = 10_000;
        let mut markings = IndexSet::<Vec<i64>, FxBuildHasher>::from_iter([start.to_vec()]);
        let mut choices: Vec<Vec<Choice>> = Vec::new();
        while let Some(marking) = markings.get_index(choices.len()).cloned() {
            choices.push(self.choices(&marking, &mut markings)?);
            // With nothing to choose yet, the check can wait for the marking where there is.
            if choices[0].len() < 2 {
                return Ok(());
            }
            if markings.len() > MOST_MARKINGS || self.evaluator.steps() + self.overhead > MOST_STEPS
            {
                return Err(self.refusal(
                    &choices[0],
                    "are enabled together, in too many orders to check that none matters",
                ));
            }
        }

        let stable = |(marking, choices): (&Vec<i64>, &Vec<Choice>)| {
            if choices.is_empty() { score(marking) } else { 0.0 }
        };
        let mut scores: Vec<f64> = markings.iter().zip(&choices).map(stable).collect();
        let expected = |choice: &Choice, scores: &[f64]| -> f64 {
            choice
                .outcomes
                .iter()
                .map(|&(probability, earned, next)| probability * (earned + scores[next]))
                .sum()
        };
        for _ in 0..SWEEPS {
            let before = scores.clone();
            for (state, first) in
                choices.iter().enumerate().rev().filter_map(|(at, all)| Some((at, all.first()?)))
            {
                scores[state] = expected(first, &scores);
            }
            if before == scores {
                break;
            }
        }
        for (state, all) in choices.iter().enumerate() {
            let differs = |choice: &Choice| {
                (expected(choice, &scores) - expected(&all[0], &scores)).abs()
                    > 1e-12 * scores[state].abs()
            };
            if all.iter().any(differs) {
                let error = self.refusal(all, "are enabled together, and their order matters");
                return Err(match state {
                    0 => error,
                    _ => error.note(format!(
                        "that can come next, in the marking {}",
                        self.network.show_marking(&markings[state])
                    )),
                });
            }
        }
        Ok(())
    }

    fn choices(
        &mut self,
        marking: &[i64],
        markings: &mut IndexSet<Vec<i64>, FxBuildHasher>,
    ) -> Result<Vec<Choice>, Diagnostic> {
        let network = self.network;
        let mut enabled = Vec::new();
        for &(id, instance) in self.members {
            let firings =
                self.evaluator.firings(id, instance, marking, MOST_MARKINGS)?.ok_or_else(|| {
                    self.refusal(
                        &[Choice { by: (id, instance), outcomes: Vec::new() }],
                        "can complete in too many ways to check",
                    )
                })?;
            enabled.extend((!firings.is_empty()).then_some(((id, instance), firings)));
        }
        let priority = |id| network.leader(id).map(|leader| leader.priority);
        let highest = enabled.iter().map(|((id, _), _)| priority(*id)).max().flatten();
        enabled.retain(|((id, _), _)| priority(*id) == highest);

        let (mut choices, mut lottery): (Vec<Choice>, Option<Choice>) = (Vec::new(), None);
        for (by, firings) in enabled {
            let mut outcomes = Vec::new();
            for (weight, firing) in
                firings.iter().filter(|_| markings.len() <= MOST_MARKINGS).collect::<Vec<_>>()
            {
                let mut earned = 0.0;
                for (index, integral) in self.probes.integrals.iter().enumerate() {
                    earned += score(index)
                        * self.evaluator.earnings(&integral.impulses, firing, marking)?;
                }
                self.overhead += marking.len() as u64;
                outcomes.push((
                    *weight,
                    earned,
                    markings.insert_full(self.evaluator.fire(firing, marking)?).0,
                ));
            }
            match is_weighted(network, by.0) {
                true => lottery
                    .get_or_insert(Choice { by, outcomes: Vec::new() })
                    .outcomes
                    .extend(outcomes),
                false => choices.push(Choice { by, outcomes }),
            }
        }
        choices.extend(lottery);
        for Choice { outcomes, .. } in &mut choices {
            let total: f64 = outcomes.iter().map(|outcome| outcome.0).sum();
            outcomes.iter_mut().for_each(|outcome| outcome.0 /= total);
        }
        Ok(choices)
    }

    fn refusal(&self, choices: &[Choice], why: &str) -> Diagnostic {
        const NAMED: usize = 6;
        let name =
            |choice: &Choice| format!("`{}`", self.network.event_name(choice.by.0, choice.by.1));
        let mut names: Vec<String> = choices.iter().take(NAMED).map(name).collect();
        names.extend((choices.len() > NAMED).then(|| format!("{} more", choices.len() - NAMED)));
        let message = format!("the model is not well specified: {} {why}", names.join(", "));
        Diagnostic::at(self.network.event(choices[0].by.0).span, message)
            .hint("give each a weight to choose at random, as in `instant(weight: 1)`, or one a higher `priority`")
    }
}
