//! Eliminates the instantaneous activities that follow a move.

use sanderling_model::Diagnostic;

use super::{Halt, Row, Stepper};
use crate::budget::Budget;
use crate::moves::{Classes, Moves};
use crate::numeric::chain::Chain;
use crate::numeric::eliminate::{Obstacle, reduce};
use crate::numeric::states::States;
use crate::numeric::subject::Subject;
use crate::referee::is_weighted;

/// The most markings that instantaneous activities may pass through after one timed completion.
const MOST_PASSING: usize = 1_000_000;

impl Stepper<'_> {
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
        for _ in 0..self.subject.clusters.most_in_a_row() {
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
    pub(super) fn settle(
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
