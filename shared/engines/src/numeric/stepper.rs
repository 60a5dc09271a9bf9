//! From one stable marking to the next ones, with the instantaneous activities between them eliminated.

use sanderling_compile::{Function, Marking};
use sanderling_model::{Diagnostic, Evaluator, Expr, Occasion, Shape};

use super::budget::{Budget, Spent};
use super::chain::Chain;
use super::eliminate::{Obstacle, reduce};
use super::states::States;
use super::subject::{Subject, Tally};
use crate::moves::{Classes, Move, Moves};
use crate::referee::{Referee, is_weighted};
use crate::trajectory::ENDLESS;

/// The most markings that instantaneous activities may pass through after one timed completion.
const MOST_PASSING: usize = 1_000_000;

pub(super) enum Halt {
    Spent,
    Fault(Diagnostic),
}

impl From<Spent> for Halt {
    fn from(_: Spent) -> Self {
        Self::Spent
    }
}

impl From<Diagnostic> for Halt {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Fault(diagnostic)
    }
}

/// A marking, with a copy on which effects can run.
struct Spot {
    slots: Vec<i64>,
    scratch: Marking,
    tally: f64,
}

impl Spot {
    fn new(slots: &[i64]) -> Self {
        Self { slots: slots.into(), scratch: Marking::new(slots), tally: 0.0 }
    }

    #[inline]
    fn load(&mut self, subject: &Subject, key: &[u64]) {
        subject.packing.unpack(key, &mut self.slots);
        self.scratch.slots_mut().copy_from_slice(&self.slots);
        self.tally = subject.scope.tally.map_or(0.0, |_| f64::from_bits(key[key.len() - 1]));
    }

    fn store(&mut self, stores: &[(usize, i64)]) {
        stores.iter().for_each(|&(slot, value)| {
            (self.slots[slot], self.scratch.slots_mut()[slot]) = (value, value)
        });
    }

    /// Lists what a move assigns, and adds its impulses to `earned`. Gives the tally after it.
    #[inline]
    fn fire(
        &mut self,
        subject: &Subject,
        moves: &Moves,
        chosen: &Move,
        stores: &mut Vec<(usize, i64)>,
        earned: &mut [f64],
    ) -> Result<f64, Diagnostic> {
        let (classes, participants) = (Classes::default(), moves.participants(chosen));
        let (scene, (event, instance)) = (subject.scene(&self.slots, &classes), chosen.occasion());
        if !scene.stores(participants, &mut self.scratch, stores) {
            return Err(scene.explain_firing(&moves.firing(chosen)));
        }
        let mut tally = self.tally;
        for (earning, earned) in subject.earnings.iter().zip(earned.chunks_mut(2)) {
            let mut own = 0.0;
            for (impulse, function) in &earning.impulses {
                let involved = participants
                    .iter()
                    .filter(|each| impulse.on.involves(each))
                    .map(|each| each.instance);
                for instance in
                    involved.chain((impulse.on == Occasion::Event(event)).then_some(instance))
                {
                    let value = self.value(
                        subject,
                        (&impulse.value, *function),
                        impulse.on.shape(&subject.network),
                        instance,
                    )?;
                    own += value;
                    earned[usize::from(value < 0.0)] += value.abs();
                }
            }
            match subject.scope.tally {
                Some(Tally::Latest(id)) if id == earning.id => {
                    tally = if subject.network.is_instantaneous(event) {
                        tally + own
                    } else {
                        own + 0.0
                    };
                }
                Some(Tally::Count(id, most)) if id == earning.id => tally = (tally + own).min(most),
                _ => {}
            }
        }
        Ok(tally)
    }

    #[inline]
    fn value(
        &self,
        subject: &Subject,
        (expr, function): (&Expr, Function),
        shape: &Shape,
        instance: usize,
    ) -> Result<f64, Diagnostic> {
        let value = subject.program.value(function, &self.slots, instance);
        if value.is_finite() {
            return Ok(value);
        }
        let error =
            Evaluator::new(&subject.network).enter(shape, instance).value(expr, &self.slots).err();
        let error =
            error.unwrap_or_else(|| Diagnostic::at(expr.span(), "this is not a finite number"));
        Err(subject.scene(&self.slots, &Classes::default()).place(error))
    }
}

pub(super) struct Stepper<'a> {
    subject: &'a Subject,
    here: Spot,
    there: Spot,
    moves: Moves,
    urgent: Moves,
    classes: Classes,
    referee: Referee,
    stores: Vec<(usize, i64)>,
    key: Vec<u64>,
    earned: Vec<f64>,
    sorting: (Vec<usize>, Vec<i64>),
    /// The work of looking at every timed event.
    survey: usize,
}

/// Where the moves out of a state lead.
#[derive(Default)]
pub(super) struct Row {
    /// Sorted, with each state once.
    pub targets: Vec<(u32, f64)>,
    /// For each earning, its impulses per unit of time above zero, and then those below. Apart, they
    /// keep their relative accuracy where they nearly cancel.
    pub impulses: Vec<f64>,
}

impl Row {
    fn clear(&mut self, earnings: usize) {
        self.targets.clear();
        self.impulses.clear();
        self.impulses.resize(earnings, 0.0);
    }

    fn tidy(&mut self) {
        self.targets.sort_by_key(|target| target.0);
        self.targets.dedup_by(|later, kept| {
            kept.1 += if later.0 == kept.0 { later.1 } else { 0.0 };
            later.0 == kept.0
        });
    }
}

impl<'a> Stepper<'a> {
    pub fn new(subject: &'a Subject) -> Self {
        let (network, (moves, urgent, classes, referee, stores, sorting)) =
            (&subject.network, Default::default());
        let [here, there] = [(); 2].map(|()| Spot::new(network.initial()));
        let (key, earned) = (vec![0; subject.packing.words], vec![0.0; 2 * subject.earnings.len()]);
        let activities = subject.rules.timed.iter().flat_map(|&id| network.event(id).activities());
        let survey = activities.map(|id| 8 + 3 * network.activity_shape(id).count()).sum::<usize>()
            + 3 * here.slots.len();
        Self {
            subject,
            here,
            there,
            moves,
            urgent,
            classes,
            referee,
            stores,
            key,
            earned,
            sorting,
            survey,
        }
    }

    /// Goes to a state, and gives its tally.
    #[inline]
    pub fn enter(&mut self, key: &[u64]) -> f64 {
        self.here.load(self.subject, key);
        self.here.tally
    }

    /// A condition or a rate, in the state that was entered.
    #[inline]
    pub fn read(&self, expr: &Expr, function: Function) -> Result<f64, Diagnostic> {
        self.here.value(self.subject, (expr, function), &Shape::default(), 0)
    }

    /// Where the model is at time 0, as a row whose rates are probabilities.
    pub fn begin(
        &mut self,
        states: &mut States,
        row: &mut Row,
        budget: &mut Budget,
    ) -> Result<(), Halt> {
        row.clear(self.earned.len());
        self.settle(1.0, states, row, budget)?;
        row.tidy();
        Ok(())
    }

    /// The row of `state`, which was entered.
    pub fn expand(
        &mut self,
        state: usize,
        states: &mut States,
        row: &mut Row,
        budget: &mut Budget,
    ) -> Result<(), Halt> {
        let (subject, mut moves) = (self.subject, std::mem::take(&mut self.moves));
        let Subject { network, rules, symmetry, packing, lumping, .. } = subject;
        row.clear(self.earned.len());
        moves.clear();
        let effort = if lumping.is_empty() {
            0
        } else {
            symmetry.classify(network, &self.here.slots, &mut self.classes)
        };
        for &id in &rules.timed {
            moves.gather(subject.scene(&self.here.slots, &self.classes), id)?;
        }
        for chosen in &moves.all {
            self.earned.fill(0.0);
            let tally =
                self.here.fire(subject, &moves, chosen, &mut self.stores, &mut self.earned)?;
            let is_stable = rules.instantaneous.is_empty()
                || self.stores.iter().all(|store| !rules.triggers[store.0]);
            if is_stable && lumping.is_empty() {
                self.key.iter_mut().zip(states.key(state)).for_each(|(own, word)| *own = *word);
                self.stores
                    .iter()
                    .for_each(|&(slot, value)| packing.set(&mut self.key, slot, value));
                self.remember(tally);
                row.targets.push((states.number(&self.key), chosen.rate));
                row.impulses
                    .iter_mut()
                    .zip(&self.earned)
                    .for_each(|(sum, own)| *sum += chosen.rate * own);
                continue;
            }
            self.there.slots.copy_from_slice(&self.here.slots);
            self.there.scratch.slots_mut().copy_from_slice(&self.here.slots);
            self.there.store(&self.stores);
            self.there.tally = tally;
            self.settle(chosen.rate, states, row, budget)?;
        }
        row.tidy();
        if !row
            .targets
            .iter()
            .map(|target| target.1)
            .chain(row.impulses.iter().copied())
            .all(|sum| sum.abs() < 1e290)
        {
            let error =
                Diagnostic::new("overflow: the rates or the impulses are too large to add up");
            return Err(subject.scene(&self.here.slots, &self.classes).place(error).into());
        }
        budget.spend(
            self.survey + 20 * effort as usize + (50 + 3 * packing.words) * moves.all.len(),
        )?;
        self.moves = moves;
        Ok(())
    }

    #[inline]
    fn remember(&mut self, tally: f64) {
        if let Some(word) = self.key.last_mut().filter(|_| self.subject.scope.tally.is_some()) {
            *word = tally.to_bits();
        }
    }

    /// The number of the marking `there`, which must be loaded again before it is used.
    fn number(&mut self, states: &mut States) -> u32 {
        self.subject.lumping.sort(&mut self.there.slots, &mut self.sorting);
        self.subject.packing.pack(&self.there.slots, &mut self.key);
        self.remember(self.there.tally);
        states.number(&self.key)
    }

    /// Finds the instantaneous moves out of the marking `there`.
    fn look(&mut self, classes: &Classes, budget: &mut Budget) -> Result<(), Halt> {
        let Subject { clusters, probes, .. } = self.subject;
        let scene = self.subject.scene(&self.there.slots, classes);
        let effort =
            self.urgent.gather_instantaneous(scene, (&mut self.referee, clusters, probes))?;
        Ok(budget.spend(20 + 15 * effort as usize)?)
    }

    /// Runs instantaneous activities for as long as chance has no say. True if the marking is then stable.
    fn glide(&mut self, budget: &mut Budget) -> Result<bool, Halt> {
        budget.spend(50 + 25 * self.there.slots.len())?;
        for _ in 0..ENDLESS + 10 * self.subject.clusters.instances() {
            self.look(&Classes::default(), budget)?;
            let [only] = &self.urgent.all[..] else { return Ok(self.urgent.all.is_empty()) };
            self.there.tally = self.there.fire(
                self.subject,
                &self.urgent,
                only,
                &mut self.stores,
                &mut self.earned,
            )?;
            self.there.store(&self.stores);
        }
        Err(self.never_settles())
    }

    #[cold]
    fn never_settles(&self) -> Halt {
        let firing = self.urgent.firing(&self.urgent.all[0]);
        self.subject.scene(&self.there.slots, &Classes::default()).never_settles(&firing).into()
    }

    /// Adds to a row the stable markings that follow `there`, which is entered at `rate`.
    fn settle(
        &mut self,
        rate: f64,
        states: &mut States,
        row: &mut Row,
        budget: &mut Budget,
    ) -> Result<(), Halt> {
        let is_stable = self.glide(budget)?;
        row.impulses.iter_mut().zip(&self.earned).for_each(|(sum, own)| *sum += rate * own);
        if is_stable {
            row.targets.push((self.number(states), rate));
            return Ok(());
        }
        // The markings on the way make a small chain of their own. Its last column is the chance of leaving.
        let (subject, width) = (self.subject, self.earned.len());
        let (mut passing, mut chain) = (States::new(subject.packing.words), Chain::default());
        let (mut columns, mut are_stable, mut own) =
            (vec![Vec::new(); width + 1], vec![false], Row::default());
        self.number(&mut passing);
        for node in (0..).take_while(|node| *node <= MOST_PASSING) {
            let Some(&is_stable) = are_stable.get(node) else { break };
            own.clear(width + 1);
            let (key, choices) = (
                passing.key(node).to_vec(),
                if is_stable { Moves::default() } else { self.choices(passing.key(node), budget)? },
            );
            for chosen in &choices.all {
                self.there.load(subject, &key);
                self.earned.fill(0.0);
                self.there.tally = self.there.fire(
                    subject,
                    &choices,
                    chosen,
                    &mut self.stores,
                    &mut self.earned,
                )?;
                self.there.store(&self.stores);
                let is_stable = self.glide(budget)?;
                own.targets.push((self.number(&mut passing), chosen.rate));
                are_stable.resize(passing.len(), is_stable);
                let gains = self.earned.iter().copied().chain([f64::from(u8::from(is_stable))]);
                own.impulses
                    .iter_mut()
                    .zip(gains)
                    .for_each(|(sum, gain)| *sum += chosen.rate * gain);
            }
            own.tidy();
            chain.set_row(node, own.targets.iter().copied());
            columns.iter_mut().zip(&own.impulses).for_each(|(column, &value)| column.push(value));
        }
        if chain.len() < passing.len() {
            let message = format!(
                "instantaneous activities pass through more than {MOST_PASSING} markings in a row"
            );
            return Err(Diagnostic::new(message).hint("use --method simulate").into());
        }
        let is_caught = |node: usize| !are_stable[node] && chain.edges(node).is_empty();
        let columns: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
        match reduce(&chain, 0, &columns, budget) {
            Ok(reduced) if !reduced.row.is_empty() && !(0..chain.len()).any(is_caught) => {
                let targets = reduced.row.iter().map(|&(node, share)| {
                    (states.number(passing.key(node as usize)), rate * share)
                });
                row.targets.extend(targets);
                row.impulses
                    .iter_mut()
                    .zip(reduced.columns)
                    .for_each(|(sum, own)| *sum += rate * own);
                Ok(())
            }
            Err(Obstacle::Size) => Err(Halt::Spent),
            _ => {
                self.urgent = self.choices(passing.key(0), budget)?;
                Err(self.never_settles())
            }
        }
    }

    /// The instantaneous moves out of a marking in which chance decides.
    fn choices(&mut self, key: &[u64], budget: &mut Budget) -> Result<Moves, Halt> {
        let (Subject { network, symmetry, .. }, mut classes) = (self.subject, Classes::default());
        self.there.load(self.subject, key);
        // Where the order is not to matter, the referee must see every replica.
        self.look(&classes, budget)?;
        if !self.subject.lumping.is_empty() && is_weighted(network, self.urgent.all[0].occasion().0)
        {
            symmetry.classify(network, &self.there.slots, &mut classes);
            self.look(&classes, budget)?;
        }
        Ok(std::mem::take(&mut self.urgent))
    }
}
