//! Devices, connections and `reaches`. A device is a built-in submodel with the place `working`,
//! the condition `up` and the activity `fail`.

use sanderling_model::{
    Activity, Assignment, Binary, Case, Connection, Device, Diagnostic, Domain, Expr, PlaceId,
    PlaceRef, Span, Statement, Timing, Type, VarId,
};

use super::Lowering;
use super::aggregate::{Elements, Frame};
use super::call::match_arguments;
use super::meaning::Meaning;
use super::scope::{Entry, Origin, ScopeId, State, fixed};
use crate::cursor::Parsed;
use crate::lexer::Token;
use crate::san::syntax::{self, Argument, Connect, Expression, Form};

/// What a name of a device stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Member {
    Working,
    Up,
    Fail,
}

const WORKING: &str = "working";

impl<'s, 'a> Lowering<'s, 'a> {
    /// Declares the names in the scope of a device.
    pub(super) fn declare_device(
        &mut self,
        scope: ScopeId,
        name: Token<'a>,
        device: &'s syntax::Device<'a>,
    ) -> Parsed<()> {
        let place = self.reserve_place(scope, Token { text: WORKING, ..name }, 0);
        [(WORKING, Member::Working), ("up", Member::Up), ("fail", Member::Fail)]
            .into_iter()
            .try_for_each(|(text, member)| {
                let (name, origin) =
                    (Token { text, ..name }, Origin::Device(device, place, member));
                self.declare(scope, Entry { name, origin, state: State::Pending, used: false })
            })
    }

    /// How many units must work, and how many there are.
    fn needs(&mut self, device: &syntax::Device<'a>, span: Span) -> Parsed<[Expr; 2]> {
        const WHAT: &str = "a number of units";
        let Some(written) = &device.needs else {
            return Ok([1, 1].map(|n| Expr::constant(n, span)));
        };
        let [needed, units] = written.each_ref().map(|number| {
            fixed(self.as_argument(number.span, |this| this.value(number, Type::Int, WHAT))?, WHAT)
        });
        Ok([needed?, units?])
    }

    pub(super) fn device_member(
        &mut self,
        device: &syntax::Device<'a>,
        id: PlaceId,
        member: Member,
    ) -> Parsed<Meaning> {
        let span = self.model.places[id.0].span;
        let [needed, units] = self.needs(device, span)?;
        if member == Member::Up {
            let working = self.lookup(WORKING, span)?;
            let working = self.read(working, span, None)?.expr;
            return Ok(Expr::binary(Binary::LessOrEqual, needed, working, span).into());
        }
        let place = &mut self.model.places[id.0];
        place.domain = Domain::Bounded(Expr::constant(0, span), units.clone());
        place.initial = units;
        self.model.devices.push(Device { working: id, needed });
        Ok(Meaning::Place(self.own_place(id)))
    }

    /// The activity in which one unit of a device fails.
    pub(super) fn device_failure(
        &mut self,
        device: &syntax::Device<'a>,
        id: PlaceId,
    ) -> Parsed<Activity> {
        let ((kind, arguments), span) = (&device.delay, self.model.places[id.0].span);
        let (target, number): (PlaceRef, _) = (self.own_place(id), |n| Expr::constant(n, span));
        let working = self.reading(target.clone(), span).expr;
        let timing = match self.as_argument(kind.span, |this| this.timing(*kind, arguments))? {
            Timing::Exponential { rate } if device.needs.is_some() => {
                let span = rate.span();
                Timing::Exponential {
                    rate: Expr::binary(Binary::Multiply, rate, working.clone(), span),
                }
            }
            Timing::Instantaneous { .. } => {
                return Err(Diagnostic::at(kind.span, "a device cannot fail at once")
                    .hint("give it a lifetime, such as `exp(1e-5)`"));
            }
            Timing::General(_) if device.needs.is_some() => {
                return Err(Diagnostic::at(kind.span, "the units of a device must be exponential")
                    .hint("each unit would need an age of its own; declare `device unit[5]` and use `count(unit.up)`"));
            }
            timing => timing,
        };
        let value = Expr::binary(Binary::Subtract, working.clone(), number(1), span);
        let effect = vec![Statement::Assign(vec![Assignment { target, value, span }])];
        Ok(Activity {
            name: self.qualified(self.context.scope, "fail"),
            component: self.scope().component,
            guard: Expr::binary(Binary::Less, number(0), working, span),
            timing,
            priority: 0,
            cases: vec![Case::certain(effect, span)],
            span,
        })
    }

    pub(super) fn connections(&mut self) -> Parsed<()> {
        std::mem::take(&mut self.connects).into_iter().try_for_each(|(scope, connect)| {
            self.within(scope, |this| this.connect(connect, 0, &mut Vec::new()))
        })
    }

    /// Goes through the loops of a `connect` from the one at `depth`.
    fn connect(
        &mut self,
        written: &Connect<'a>,
        depth: usize,
        loops: &mut Vec<(VarId, [Expr; 2])>,
    ) -> Parsed<()> {
        let Some((name, over)) = written.loops.get(depth) else { return self.link(written, loops) };
        let (outer, elements) = (loops.len(), self.elements(over)?);
        let elements = match elements {
            Elements::Listed(items) => items,
            Elements::Counted(var, ends, element) => {
                let [first, last] = ends.map(|end| fixed(end, "the range of a `connect`"));
                loops.push((var, [first?, last?]));
                vec![element]
            }
        };
        for element in elements {
            self.context.locals.push((name.text, element));
            self.connect(written, depth + 1, loops)?;
            self.context.locals.pop();
        }
        loops.truncate(outer);
        Ok(())
    }

    fn link(&mut self, written: &Connect<'a>, loops: &[(VarId, [Expr; 2])]) -> Parsed<()> {
        let (mut from, component) = (self.devices(&written.first)?, self.scope().component);
        for (end, both_ways) in &written.rest {
            let (to, span) = (self.devices(end)?, written.first.span.to(end.span));
            self.spend(100 + loops.len() as u64, span)?;
            let pairs = [Some((&from, &to)), both_ways.then_some((&to, &from))];
            self.model.connections.extend(pairs.into_iter().flatten().map(|(from, to)| {
                Connection {
                    component,
                    loops: loops.into(),
                    from: from.clone(),
                    to: to.clone(),
                    span,
                }
            }));
            from = to;
        }
        Ok(())
    }

    pub(super) fn reaches(
        &mut self,
        name: Token,
        arguments: &[Argument<'a>],
        span: Span,
    ) -> Parsed<Expr> {
        let ends = match_arguments(name, &["from", "to"], arguments)?;
        let ends = ends.into_iter().map(|end| self.devices(end)).collect::<Parsed<_>>()?;
        Expr::reaches(None, ends, span).within_limits()
    }

    /// A set of devices, as a [`Connection`] has it.
    fn devices(&mut self, written: &Expression<'a>) -> Parsed<Expr> {
        match &written.form {
            Form::List(items) => {
                union(items.iter().map(|item| self.devices(item)).collect(), written.span)
            }
            _ => self.all_of(written.span, |this| this.meaning(written)),
        }
    }

    /// The devices that `find` means, in all the replicas that it does not pick from.
    fn all_of(
        &mut self,
        span: Span,
        find: impl FnOnce(&mut Self) -> Parsed<Meaning>,
    ) -> Parsed<Expr> {
        self.context.frames.last_mut().into_iter().for_each(|outer| outer.has_inner = true);
        self.context.frames.push(Frame::default());
        let set = find(self).and_then(|meaning| self.working_places(meaning, span));
        let counters = self.context.frames.pop().unwrap_or_default().counters;
        Ok(counters.iter().rev().fold(set?, |set, counter| counter.fold(Binary::Add, set)))
    }

    fn working_places(&mut self, meaning: Meaning, span: Span) -> Parsed<Expr> {
        let is_device = |scope: &ScopeId| {
            let entry = self.scopes[scope.0].entries.get(WORKING);
            entry.is_some_and(|entry| matches!(entry.origin, Origin::Device(..)))
        };
        match meaning {
            Meaning::List(items) => {
                union(items.into_iter().map(|item| self.all_of(span, |_| Ok(item))).collect(), span)
            }
            Meaning::Instance(ref scope, _) | Meaning::Replicas(ref scope, _)
                if is_device(scope) =>
            {
                let place = self.member(meaning, Token::word(WORKING, span), span)?;
                let reading = self.read(place, span, None)?.expr;
                for index in reading.kind().operands() {
                    fixed(index.clone(), "the index of a connected device")?;
                }
                Ok(reading)
            }
            other => Err(Diagnostic::at(
                span,
                format!("expected a device, but this is {}", other.noun()),
            )
            .hint(
                "name a `device`, or a list of them; one inside a submodel reads `bus.segment[0]`",
            )),
        }
    }
}

fn union(sets: Parsed<Vec<Expr>>, span: Span) -> Parsed<Expr> {
    let empty = || Diagnostic::at(span, "this list has no devices").hint("name at least one");
    Expr::join(Binary::Add, sets?).ok_or_else(empty)?.within_limits()
}
