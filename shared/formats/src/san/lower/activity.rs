//! Activities, their cases and their effects.

use sanderling_model::{
    Activity, Assignment, Binary, Case, Diagnostic, Expr, Reactivation, Span, Statement, Timing,
    Type,
};

use super::Lowering;
use super::aggregate::Elements;
use super::device::Member;
use super::meaning::{Happening, Meaning, Typed};
use super::scope::{Entry, Origin, ScopeId, State};
use crate::cursor::Parsed;
use crate::lexer::Token;
use crate::san::syntax::{self, Declaration, Declared, Expression};
use crate::typing::{self, Operator};

impl<'a> Lowering<'_, 'a> {
    /// Lowers the activities of a scope and of all inside it, in the order in which they would stand
    /// if every submodel were written out.
    pub(super) fn activities(&mut self, scope: ScopeId) -> Parsed<()> {
        for position in 0..self.scopes[scope.0].entries.len() {
            let Entry { name, origin, .. } = self.scopes[scope.0].entries[position];
            let id = match origin {
                Origin::Part(part, _) => self.activities(part).map(|()| None)?,
                Origin::Declaration(Declaration { kind: Declared::Activity(written), .. }) => self
                    .within(scope, |this| {
                        let activity = this.activity(name, written)?;
                        let id = this.model.add_activity(activity);
                        this.enrol(id, written).map(|()| Some(id))
                    })?,
                Origin::Device(device, place, Member::Fail) => {
                    let activity = self.within(scope, |this| this.device_failure(device, place))?;
                    Some(self.model.add_activity(activity))
                }
                _ => None,
            };
            if let Some(id) = id {
                self.scopes[scope.0].entries[position].state =
                    State::Ready(Meaning::Happening(Happening::Activity(id), Vec::new()));
            }
        }
        Ok(())
    }

    fn activity(&mut self, name: Token, written: &syntax::Activity<'a>) -> Parsed<Activity> {
        let span = name.span;
        let mut timing = match &written.delay {
            Some((kind, arguments)) => self.timing(*kind, arguments)?,
            None => Timing::Exponential { rate: Expr::constant(1.0, span) },
        };
        if let Some((trigger, any_change)) = &written.reactivation {
            let Timing::General(delay) = &mut timing else {
                return Err(Diagnostic::at(
                    trigger.span,
                    "only a general delay can be reactivated",
                )
                .hint("an exponential rate always follows the marking, so remove this"));
            };
            delay.reactivation = Some(match any_change {
                true => Reactivation::Changes(self.typed(trigger)?.expr),
                false => Reactivation::BecomesTrue(self.value(
                    trigger,
                    Type::Bool,
                    "the condition of `reactivate when`",
                )?),
            });
        }
        if written.priority.is_some() && matches!(timing, Timing::Exponential { .. }) {
            return Err(Diagnostic::at(span, "an exponential activity has no use for a priority")
                .hint(
                    "it never ties with another; to let another go first, test for that in `when`",
                ));
        }
        let guard = written
            .guard
            .as_ref()
            .map(|guard| self.value(guard, Type::Bool, "the condition after `when`"));
        Ok(Activity {
            name: self.qualified(self.context.scope, name.text),
            component: self.scope().component,
            guard: guard.transpose()?.unwrap_or(Expr::constant(true, span)),
            timing,
            priority: written.priority.unwrap_or(0),
            cases: self.cases(written, span)?,
            span,
        })
    }

    fn cases(&mut self, written: &syntax::Activity<'a>, span: Span) -> Parsed<Vec<Case>> {
        let mut cases: Vec<Case> = Vec::new();
        for (position, case) in written.cases.iter().enumerate() {
            let name = case.name.map(|name| name.text.to_owned());
            if let Some(token) =
                case.name.filter(|_| cases.iter().any(|earlier| earlier.name == name))
            {
                return Err(Diagnostic::at(
                    token.span,
                    format!("there are two cases named `{}`", token.text),
                )
                .hint("rename one"));
            }
            let probability = match &case.probability {
                Some(probability) => {
                    self.value(probability, Type::Real, "the probability of a case")?
                }
                None if position + 1 < written.cases.len() => {
                    return Err(Diagnostic::at(case.span, "`case else` must be the last case")
                        .hint("it takes the probability that is left"));
                }
                None => remainder(&cases, case.span),
            };
            cases.push(Case { name, probability, effect: Vec::new() });
        }
        // The probabilities are read first, so they cannot see a `let` of the effect.
        let before = self.statements(&written.before)?;
        if cases.is_empty() {
            return Ok(vec![Case::certain(before, span)]);
        }
        for (case, own) in cases.iter_mut().zip(&written.cases) {
            case.effect =
                [before.clone(), self.block(&own.effect)?, self.block(&written.after)?].concat();
        }
        Ok(cases)
    }

    /// Statements whose `let`s end with them.
    fn block(&mut self, written: &[syntax::Statement<'a>]) -> Parsed<Vec<Statement>> {
        let outer = self.context.locals.len();
        let statements = self.statements(written);
        self.context.locals.truncate(outer);
        statements
    }

    fn statements(&mut self, written: &[syntax::Statement<'a>]) -> Parsed<Vec<Statement>> {
        let mut all = Vec::new();
        for statement in written {
            match statement {
                syntax::Statement::Assign { target, op, value } => {
                    all.push(self.assignment(target, *op, value)?)
                }
                syntax::Statement::Let(name, value) => {
                    let (Typed { expr, enumeration }, var) =
                        (self.typed(value)?, self.model.add_var());
                    let reading = Typed { expr: Expr::var(var, expr.ty(), name.span), enumeration };
                    self.context.locals.push((name.text, Meaning::Value(reading)));
                    all.push(Statement::Let(var, expr));
                }
                syntax::Statement::If { condition, then, otherwise } => {
                    let condition = self.value(condition, Type::Bool, "the condition of `if`")?;
                    all.push(Statement::If {
                        condition,
                        then: self.block(then)?,
                        otherwise: self.block(otherwise)?,
                    });
                }
                syntax::Statement::For { name, over, body } => {
                    let body_for = |this: &mut Self, element| {
                        this.spend(1, name.span)?;
                        this.context.locals.push((name.text, element));
                        this.block(body).inspect(|_| _ = this.context.locals.pop())
                    };
                    match self.elements(over)? {
                        Elements::Listed(items) => items.into_iter().try_for_each(|item| {
                            body_for(self, item).map(|body| all.extend(body))
                        })?,
                        Elements::Counted(var, [first, last], element) => {
                            all.push(Statement::For {
                                var,
                                first,
                                last,
                                body: body_for(self, element)?,
                            });
                        }
                    }
                }
            }
        }
        Ok(all)
    }

    fn assignment(
        &mut self,
        target: &Expression<'a>,
        op: Option<Binary>,
        value: &Expression<'a>,
    ) -> Parsed<Statement> {
        const WHAT: &str = "the new value";
        let span = target.span.to(value.span);
        let place = match self.meaning(target)? {
            Meaning::Place(place) if self.open_axes(&place) == 0 => place,
            Meaning::Place(_) => {
                return Err(Diagnostic::at(
                    target.span,
                    "an array cannot be assigned to as a whole",
                )
                .hint("pick an element, or go through them: `for x in stock { x = 0 }`"));
            }
            other => {
                return Err(Diagnostic::at(target.span, format!("only a place can be assigned to, but this is {}", other.noun()))
                    .hint("a `param` or a `let` never changes, and an argument can only if a place was passed for it"));
            }
        };
        let current = self.reading(place.clone(), target.span);
        let ty = (current.expr.ty(), current.enumeration);
        let value = match op {
            None => self.value_of_type(value, ty, WHAT)?,
            Some(op) => {
                let operand = self.typed(value)?;
                let [a, b] = [current, operand]
                    .map(|side| self.convert(side.clone(), (side.expr.ty(), None), "an operand"));
                self.convert(
                    typing::binary(Operator::Plain(op), a?.expr, b?.expr, span)?.into(),
                    ty,
                    WHAT,
                )?
            }
        };
        Ok(Statement::Assign(vec![Assignment { target: place, value: value.expr, span }]))
    }
}

/// The probability that `cases` leave. What the rounding of their sum leaves is none; a sum that is
/// well past 1 is caught where it is checked.
fn remainder(cases: &[Case], span: Span) -> Expr {
    let number = |value: f64| Expr::constant(value, span);
    let taken = Expr::join(Binary::Add, cases.iter().map(|case| case.probability.clone()));
    let left = Expr::binary(Binary::Subtract, number(1.0), taken.unwrap_or(number(0.0)), span);
    let rounding = number(cases.len().saturating_sub(1) as f64 * f64::EPSILON);
    left.only_if(&Expr::binary(Binary::Less, rounding, left.clone(), span))
}
