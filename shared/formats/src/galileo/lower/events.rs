//! The activities: failures, repairs, and the steps in which dependencies act.

use rustc_hash::FxHashSet;
use sanderling_model::{
    self as model, Activity, Binary, Case, ComponentId, Delay, Diagnostic, Domain, Expr, Statement,
    Timing, Type,
};

use super::aftermath::Aftermath;
use super::{Lowering, all, assign, holds};
use crate::cursor::Parsed;
use crate::galileo::activation::{Activation, Zones};
use crate::galileo::attributes::{Event, Life};
use crate::galileo::tree::{Kind, Warmth};
use crate::integers::whole;

fn variants<const N: usize>(names: [&str; N]) -> Domain<Expr> {
    Domain::Enum(names.map(String::from).into())
}

impl Lowering<'_> {
    pub(super) fn declare(&mut self) {
        let mut struck = FxHashSet::default();
        for &(dependency, event) in &self.wiring.strikes {
            if self.wiring.is_repairable[event] {
                let shadow = self.place(
                    self.strike(dependency, event),
                    Domain::Bool,
                    self.tree[dependency].span,
                );
                self.shadows[event].push((dependency, shadow));
            } else {
                struck.insert(event);
            }
        }
        for (at, element) in self.tree.elements.iter().enumerate() {
            let span = element.span;
            let domain = match &element.kind {
                Kind::Event(event) => match event.life {
                    Life::Endless if !struck.contains(&at) => continue,
                    Life::Chance(_) => variants(["untried", "working", "failed"]),
                    Life::Phases(count @ 2.., _) => {
                        Domain::Bounded(whole(0, span), Expr::constant(count, span))
                    }
                    _ => Domain::Bool,
                },
                Kind::Dependency(Some(_)) => variants(["waiting", "strikes", "misses"]),
                Kind::Spare(_) if !self.sharing.pool(at).is_empty() => {
                    let children = element.children.iter().map(|&child| self.tree[child].name);
                    Domain::Enum(children.chain(["failed"]).map(String::from).collect())
                }
                _ => continue,
            };
            self.places[at] = Some(self.place(element.name.into(), domain, span));
        }
    }

    fn strike(&self, dependency: usize, event: usize) -> String {
        format!("{} by {}", self.tree[event].name, self.tree[dependency].name)
    }

    /// The value that the place of an event has once it has failed.
    pub(super) fn broken(&self, at: usize) -> Expr {
        let span = self.tree[at].span;
        match self.tree[at].event().map(|event| &event.life) {
            Some(Life::Chance(_)) => whole(2, span),
            Some(&Life::Phases(count @ 2.., _)) => Expr::constant(count, span),
            _ => Expr::constant(true, span),
        }
    }

    /// The condition that an event itself has failed, whatever the triggers that it only follows do.
    pub(super) fn has_broken(&self, at: usize) -> Expr {
        match &self.places[at] {
            Some(place) if place.ty() == Type::Bool => place.clone(),
            Some(place) => {
                Expr::binary(Binary::Equal, place.clone(), self.broken(at), place.span())
            }
            None => Expr::constant(false, self.tree[at].span),
        }
    }

    pub(super) fn activities(&mut self) -> Parsed<()> {
        let tree = self.tree;
        let (mut zones, mut assumed) = (Zones::new(tree, self.wiring, self.sharing), Vec::new());
        for (at, element) in tree.elements.iter().enumerate() {
            let Some(place) = self.places[at].clone() else { continue };
            if let Kind::Dependency(Some(chance)) = &element.kind {
                let guard =
                    all([self.failed[element.children[0]].clone(), holds(&place, 0)], element.span);
                let outcomes = [("strikes", 1), ("misses", 2)];
                self.draw(at, guard, chance, outcomes, &self.aftermath(at)?, 2);
            } else if let Some(event) = element.event() {
                let activation = zones.of(at, &|gate, position| self.claims(gate, position))?;
                let dormancy = dormancy(event, &activation).unwrap_or_else(|| {
                    assumed.push(at);
                    Expr::constant(1.0, element.span)
                });
                self.event(at, event, activation, dormancy)?;
            }
        }
        for &(dependency, event) in &self.wiring.strikes {
            let (aftermath, span) = (self.aftermath(event)?, tree[dependency].span);
            let (name, trigger) = (self.strike(dependency, event), self.failed[dependency].clone());
            let (place, value, guard) = match self.shadows[event]
                .iter()
                .find(|own| own.0 == dependency)
            {
                Some((_, shadow)) => (
                    shadow,
                    shadow.negation(),
                    Expr::binary(Binary::NotEqual, trigger, shadow.clone(), span),
                ),
                None => {
                    let guard = all(
                        [trigger, self.has_broken(event).negation(), aftermath.is_allowed.clone()],
                        span,
                    );
                    (self.places[event].as_ref().expect("it is struck"), self.broken(event), guard)
                }
            };
            let cases = vec![case(place, value, &aftermath)];
            self.add(dependency, name, guard, Timing::Instantaneous { weight: None }, cases, 0);
        }
        self.model.caveats.extend(self.assumption(&assumed).into_iter().chain(zones.warning()));
        Ok(())
    }

    fn assumption(&self, events: &[usize]) -> Option<Diagnostic> {
        const NAMED: usize = 5;
        let names: Vec<String> =
            events.iter().take(NAMED).map(|&at| format!("`{}`", self.tree[at].name)).collect();
        let more =
            events.len().checked_sub(NAMED + 1).map(|more| format!(" and {} more", more + 1));
        let message = format!(
            "no `dorm` is given for the spare {}{}, so it is taken as 1, a hot spare, as Storm does; DFTCalc takes 0",
            names.join(", "),
            more.unwrap_or_default()
        );
        Some(Diagnostic::at(self.tree[*events.first()?].span, message))
    }

    fn event(
        &mut self,
        at: usize,
        event: &Event,
        activation: Activation,
        dormancy: Expr,
    ) -> Parsed<()> {
        let Activation { condition: is_active, may_end, .. } = activation;
        let (name, span) = (self.tree[at].name, self.tree[at].span);
        let (place, aftermath) =
            (self.places[at].clone().expect("it has one"), self.aftermath(at)?);
        let may_fail = all([self.has_broken(at).negation(), aftermath.is_allowed.clone()], span);
        let is_hot = dormancy.is_exactly(1.0) || is_active.value().is_some_and(|it| it.is_true());
        let is_cold = !is_hot && dormancy.is_exactly(0.0);
        let guard = all([may_fail].into_iter().chain(is_cold.then(|| is_active.clone())), span);
        let timing = match &event.life {
            Life::Endless => None,
            Life::Chance(chance) => {
                let guard = all([holds(&place, 0), aftermath.is_allowed.clone()], span);
                self.draw(at, guard, chance, [("fails", 2), ("works", 1)], &aftermath, 1);
                None
            }
            Life::Phases(_, rate) if is_hot || is_cold => {
                Some(Timing::Exponential { rate: rate.clone() })
            }
            Life::Phases(_, rate) => {
                let dormant = Expr::binary(Binary::Multiply, dormancy, rate.clone(), span);
                Some(Timing::Exponential {
                    rate: Expr::select(is_active, rate.clone(), dormant, span),
                })
            }
            Life::General(..) if aftermath.may_pause || (is_cold && may_end) => {
                let message = format!(
                    "`{name}` is not exponential, and its ageing could be interrupted, which is not supported"
                );
                return Err(Diagnostic::at(span, message)
                    .note("a repair can send it back to wait as a spare, or a restriction can hold it back for a while")
                    .hint("`phases` keep the age that an event has reached"));
            }
            Life::General(distribution, parameters) if is_hot || is_cold => {
                let (distribution, parameters) = (*distribution, parameters.to_vec());
                Some(Timing::General(Delay { distribution, parameters, reactivation: None }))
            }
            Life::General(..) => {
                let message = format!(
                    "`dorm` must be the number 0 or 1 for `{name}`, which is not exponential"
                );
                return Err(Diagnostic::at(dormancy.span(), message)
                    .hint("with 0 it starts to age when it is claimed, and with 1 at time 0"));
            }
        };
        if let Some(timing) = timing {
            let next = match place.ty() {
                Type::Bool => self.broken(at),
                _ => Expr::binary(Binary::Add, place.clone(), whole(1, span), span),
            };
            let cases = vec![case(&place, next, &aftermath)];
            self.add(at, name.into(), guard, timing, cases, 0);
        }
        if let Some(rate) = event.repair.clone() {
            let slot = i64::from(matches!(event.life, Life::Chance(_)));
            let new = Expr::constant(model::Value::from_slot(place.ty(), slot), span);
            let (guard, cases) = (self.has_broken(at), vec![case(&place, new, &aftermath)]);
            self.add(at, format!("{name} repaired"), guard, Timing::Exponential { rate }, cases, 0);
        }
        Ok(())
    }

    /// An instantaneous choice between two values of a place, the first with the probability `chance`.
    fn draw(
        &mut self,
        at: usize,
        guard: Expr,
        chance: &Expr,
        outcomes: [(&str, usize); 2],
        aftermath: &Aftermath,
        urgency: i64,
    ) {
        let span = self.tree[at].span;
        let rest = Expr::binary(Binary::Subtract, Expr::constant(1.0, span), chance.clone(), span);
        let place = self.places[at].clone().expect("what is drawn has one");
        let named = |((name, value), probability): ((&str, usize), Expr)| Case {
            name: Some(name.into()),
            probability,
            ..case(&place, whole(value, span), aftermath)
        };
        let cases = outcomes.into_iter().zip([chance.clone(), rest]).map(named).collect();
        let timing = Timing::Instantaneous { weight: None };
        self.add(at, self.tree[at].name.into(), guard, timing, cases, urgency);
    }

    /// Instantaneous activities go by `urgency`, and then in the order in which they are added.
    fn add(
        &mut self,
        at: usize,
        name: String,
        guard: Expr,
        timing: Timing,
        cases: Vec<Case>,
        urgency: i64,
    ) {
        let priority = match timing {
            Timing::Instantaneous { .. } => (urgency << 32) - self.model.activities.len() as i64,
            _ => 0,
        };
        let (component, span) = (ComponentId::ROOT, self.tree[at].span);
        let id = self.model.add_activity(Activity {
            name,
            component,
            guard,
            timing,
            priority,
            cases,
            span,
        });
        self.model.add_event(model::Event::alone(id, &self.model.activities[id.0]));
    }
}

fn case(place: &Expr, value: Expr, aftermath: &Aftermath) -> Case {
    let span = value.span();
    let effect = [assign(place, value)].into_iter().chain(aftermath.updates.iter().cloned());
    Case::certain(effect.map(|each| Statement::Assign(vec![each])).collect(), span)
}

/// The factor on the rate of a dormant event. `None` if it matters, and nothing tells.
fn dormancy(event: &Event, activation: &Activation) -> Option<Expr> {
    let number = |value: f64| Some(Expr::constant(value, activation.condition.span()));
    match (&event.dormancy, &event.life, activation.warmth) {
        (Some(given), ..) => Some(given.clone()),
        (None, Life::Phases(..) | Life::General(..), Some(Warmth::Unsaid)) => None,
        (None, _, Some(Warmth::Cold)) => number(0.0),
        _ => number(1.0),
    }
}
