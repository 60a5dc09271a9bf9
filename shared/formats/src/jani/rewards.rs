//! What an expression earns over time, at each step, and on leaving a state.

use rustc_hash::FxHashSet;
use sanderling_model::{
    ActivityId, Binary, EventId, Expr, Impulse, Occasion, Party, Reward, Span, Type,
};

use super::json::{Json, unsupported};
use super::scope::{Changes, Moment, Name, Scope};
use super::system::Steps;
use super::value::Val;
use crate::cursor::Parsed;

#[derive(Clone, Copy)]
pub(super) struct Accumulation {
    pub time: bool,
    pub steps: bool,
    pub exit: bool,
}

fn is_zero(expr: &Expr) -> bool {
    expr.value().is_some_and(|value| value.real() == 0.0)
}

fn on_every_event(scope: &Scope, value: &Expr) -> Parsed<Vec<Impulse>> {
    let events = if is_zero(value) { 0 } else { scope.model.events.len() };
    scope.spend(events, value.span())?;
    Ok((0..events)
        .map(|id| Impulse { on: Occasion::Event(EventId(id)), value: value.clone() })
        .collect())
}

pub(super) fn reward<'j>(
    scope: &mut Scope<'_, 'j>,
    steps: &Steps,
    exp: Json<'j>,
    when: Accumulation,
) -> Parsed<Reward> {
    scope.moment = Moment::State;
    let in_state = scope.scalar(exp)?.to_real();
    let mut impulses = if when.exit { on_every_event(scope, &in_state)? } else { Vec::new() };
    // The terms of a sum may each be assigned by another participant.
    let mut terms = Vec::from_iter(when.steps.then_some(exp));
    while let Some(term) = terms.pop() {
        if term.operator() == Some("+") {
            let sum = term.any_object("a sum")?;
            terms.extend([sum.need("right")?, sum.need("left")?]);
        } else {
            impulses.extend(at_steps(scope, steps, term.span(), |scope| scope.scalar(term))?);
        }
    }
    let rate = if when.time { in_state } else { Expr::constant(0.0, exp.span()) };
    Ok(Reward { name: None, rate, impulses })
}

/// The value after the assignments of a step: what it would be without any, and what each case adds to that.
fn at_steps<'m, 'j>(
    scope: &mut Scope<'m, 'j>,
    steps: &Steps,
    span: Span,
    value: impl Fn(&mut Scope<'m, 'j>) -> Parsed<Expr>,
) -> Parsed<Vec<Impulse>> {
    scope.reads.clear();
    scope.moment = Moment::Step(Changes::new());
    let plain = value(scope)?.to_real();
    let mut impulses = on_every_event(scope, &plain)?;
    let touches =
        |changes: &Changes, reads: &FxHashSet<usize>| changes.keys().any(|it| reads.contains(it));
    for (activity, cases) in steps.iter().enumerate() {
        for (case, changes) in cases.iter().enumerate() {
            scope.spend(1 + changes.len(), span)?;
            if touches(changes, &scope.reads) {
                scope.moment = Moment::Step(changes.clone());
                let own = value(scope)?.to_real();
                let value = if is_zero(&plain) {
                    own
                } else {
                    Expr::binary(Binary::Subtract, own, plain.clone(), span)
                };
                impulses.push(Impulse { on: Occasion::Case(ActivityId(activity), case), value });
            }
        }
    }
    scope.moment = Moment::State;
    let takes_part = |party: &&Party| {
        party
            .activities
            .iter()
            .flat_map(|id| &steps[id.0])
            .any(|changes| touches(changes, &scope.reads))
    };
    for event in scope.model.events.iter().filter(|event| event.is_shared()) {
        scope.spend(event.activities().count(), span)?;
        if event.parties.iter().filter(takes_part).count() > 1 {
            let what =
                format!("a reward for steps that several automata assign to in `{}`", event.name);
            return Err(unsupported(span, &what)
                .hint("let each assign to a variable of its own, and add those up"));
        }
    }
    Ok(impulses)
}

/// Lets properties in PRISM's syntax use the variables. Transient ones are also labels and rewards.
pub(super) fn export(scope: &mut Scope, steps: &Steps) -> Parsed<()> {
    let globals =
        scope.levels[0].names.values().filter(|name| matches!(name, Name::Variable(_))).count();
    for index in 0..scope.variables.len() {
        let variable = &scope.variables[index];
        let (Val::One(value), Val::One(initial)) = (&variable.in_state, &variable.in_step) else {
            continue;
        };
        let (name, value, span) = (variable.name.clone(), value.clone(), value.span());
        let (is_transient, starts_at_zero) =
            (variable.place.is_none() && index < globals, is_zero(initial));
        scope.model.names.push((name.clone(), value.clone()));
        if is_transient && value.ty() == Type::Bool {
            scope.model.labels.push((name, value));
        } else if is_transient && starts_at_zero && scope.model.rewards.len() < 100 {
            // One that cannot be a reward is no error unless a property asks for it.
            let own = |scope: &mut Scope| scope.current(index, span)?.scalar(span);
            if let Ok(impulses) = at_steps(scope, steps, span, own) {
                scope.model.add_reward(Reward {
                    name: Some(name),
                    rate: value.to_real(),
                    impulses,
                });
            }
        }
    }
    Ok(())
}
