//! Sums and quantifiers over replicas, arrays, lists and ranges.
//!
//! In `sum(station.queue)` the replicas are not named. Such a sum ranges over every set of replicas
//! or array that its own term mentions without an index, unless a sum around it does so already.

use sanderling_model::{Allowed, Binary, Diagnostic, Expr, Fold, Kind, Span, Type, Value, VarId};

use super::Lowering;
use super::meaning::Meaning;
use crate::cursor::Parsed;
use crate::integers::less_one;
use crate::lexer::Token;
use crate::san::syntax::{Expression, Form};
use crate::typing;

/// One sum, with what it has come to range over.
#[derive(Default)]
pub(super) struct Frame {
    pub counters: Vec<Counter>,
    /// Whether the counter of a set of replicas is the replica's own index, as for an impulse.
    pub own_indices: bool,
    /// Whether it takes no more counters.
    pub closed: bool,
    /// Whether there is another sum inside it.
    pub has_inner: bool,
}

/// A variable that runs from 0 to `last`.
pub(super) struct Counter {
    /// The axis that it runs along, and the indices that lead there.
    key: (VarId, Vec<Expr>),
    pub var: VarId,
    pub last: Expr,
}

/// How the elements of a collection are gone through.
pub(super) enum Elements {
    Listed(Vec<Meaning>),
    /// The counter, its two ends, and the element.
    Counted(VarId, [Expr; 2], Meaning),
}

impl Counter {
    pub fn fold(&self, op: Binary, term: Expr) -> Expr {
        let span = term.span();
        folded(op, self.var, [Expr::constant(0, span), self.last.clone()], term, span)
    }
}

impl<'a> Lowering<'_, 'a> {
    /// The axis of an array or a set of replicas, and its length.
    pub(super) fn length(&self, collection: &Meaning) -> Option<(VarId, Expr)> {
        let axis = match collection {
            Meaning::Place(place) => *self.axes_of(place.place).get(place.indices.len())?,
            Meaning::Replicas(scope, _) => {
                self.model.components[self.scopes[scope.0].component.0].replicas.as_ref()?
            }
            _ => return None,
        };
        Some((axis.index, axis.length.clone()))
    }

    /// An element of something that has a [`length`](Self::length).
    pub(super) fn at_index(&self, collection: Meaning, index: Expr) -> Meaning {
        let axis = self.length(&collection).map(|(axis, _)| axis);
        match collection {
            Meaning::Place(mut place) => {
                place.indices.push(index);
                Meaning::Place(place)
            }
            Meaning::Replicas(scope, mut pins) => {
                pins.retain(|pin| Some(pin.0) != axis);
                pins.extend(axis.map(|axis| (axis, index)));
                Meaning::Instance(scope, pins)
            }
            other => other,
        }
    }

    pub(super) fn elements(&mut self, written: &Expression<'a>) -> Parsed<Elements> {
        const END: &str = "the end of a range that is counted through";
        let (collection, span) = (self.meaning(written)?, written.span);
        let var = self.model.add_var();
        let (counter, zero) = (Expr::var(var, Type::Int, span), Expr::constant(0, span));
        match (self.length(&collection), collection) {
            (Some((_, length)), collection) => Ok(Elements::Counted(
                var,
                [zero, less_one(&length)],
                self.at_index(collection, counter),
            )),
            (_, Meaning::List(items)) => Ok(Elements::Listed(items)),
            (_, Meaning::Range(first, last)) => {
                let (first, last) = (
                    typing::convert(first, Type::Int, END)?,
                    typing::convert(last, Type::Int, END)?,
                );
                if first.reads_marking() || first == zero {
                    return Ok(Elements::Counted(var, [first, last], counter.into()));
                }
                // A sum is kept up to date term by term only if it counts from zero.
                let last = Expr::binary(Binary::Subtract, last, first.clone(), span);
                Ok(Elements::Counted(
                    var,
                    [zero, last],
                    Expr::binary(Binary::Add, counter, first, span).into(),
                ))
            }
            (_, other) => Err(Diagnostic::at(
                span,
                format!("expected something to go through, but this is {}", other.noun()),
            )
            .hint("that is a range such as `0..n-1`, an array, a list, or a set of replicas")),
        }
    }

    /// The element of an array or a set of replicas that the sums around it are at.
    pub(super) fn each_implicitly(&mut self, collection: Meaning, span: Span) -> Parsed<Meaning> {
        let (axis, length) = self.length(&collection).expect("an array or replicas");
        let (path, is_array) = match &collection {
            Meaning::Place(place) => (place.indices.clone(), true),
            Meaning::Replicas(_, pins) => (pins.iter().map(|pin| pin.1.clone()).collect(), false),
            _ => unreachable!("nothing else has a length"),
        };
        let key = (axis, path);
        // A sum inside an impulse ranges over all replicas, not only the one that completes.
        let in_sum =
            self.context.frames.last().is_some_and(|frame| !frame.closed && !frame.own_indices);
        let visible = self.context.frames.iter().filter(|frame| !(in_sum && frame.own_indices));
        let known = visible.flat_map(|frame| &frame.counters).find(|counter| counter.key == key);
        let var = match (
            known.map(|counter| counter.var),
            self.context.frames.last_mut().filter(|frame| !frame.closed),
        ) {
            (Some(var), _) => var,
            (None, Some(frame)) if !(frame.own_indices && is_array) => {
                let leads_on = |last: &Counter| {
                    frame.own_indices
                        || key.1.iter().any(|index| *index.kind() == Kind::Var(last.var))
                };
                if !frame.counters.last().is_none_or(leads_on) {
                    return Err(Diagnostic::at(span, "this would range over two different things at once")
                        .hint("use two sums, or one index for both: `sum(i in 0..n-1: price[i] * stock[i])`"));
                }
                let var = if frame.own_indices { axis } else { self.model.add_var() };
                frame.counters.push(Counter { key, var, last: less_one(&length) });
                var
            }
            _ => {
                let what = if is_array { "elements of the array" } else { "replicas" };
                return Err(Diagnostic::at(
                    span,
                    format!("this does not say which of the {what} is meant"),
                )
                .hint("pick one with `[0]`, or combine them with `sum`, `count`, `all` or `any`"));
            }
        };
        Ok(self.at_index(collection, Expr::var(var, Type::Int, span)))
    }

    pub(super) fn aggregate(
        &mut self,
        name: Token,
        argument: &Expression<'a>,
        span: Span,
    ) -> Parsed<Expr> {
        let op = match name.text {
            "all" => Binary::And,
            "any" => Binary::Or,
            "min" => Binary::Min,
            "max" => Binary::Max,
            _ => Binary::Add,
        };
        self.context.frames.last_mut().into_iter().for_each(|outer| outer.has_inner = true);
        let result = match &argument.form {
            Form::Each { name: element, over, term } => {
                let term_for = |this: &mut Self, meaning| {
                    this.context.locals.push((element, meaning));
                    this.context.frames.push(Frame { closed: true, ..Frame::default() });
                    let meaning =
                        this.meaning(term).and_then(|meaning| this.term(name, meaning, term.span));
                    let _ = (this.context.locals.pop(), this.context.frames.pop());
                    meaning
                };
                match self.elements(over)? {
                    Elements::Listed(items) => joined(
                        op,
                        items
                            .into_iter()
                            .map(|item| term_for(self, item))
                            .collect::<Parsed<_>>()?,
                        span,
                    ),
                    Elements::Counted(var, [first, last], element) => {
                        folded(op, var, [first, last], term_for(self, element)?, span)
                    }
                }
            }
            _ => self.implicit(name, op, argument, span)?,
        };
        result.at(span).within_limits()
    }

    fn implicit(
        &mut self,
        name: Token,
        op: Binary,
        argument: &Expression<'a>,
        span: Span,
    ) -> Parsed<Expr> {
        let lower = |this: &mut Self| match this.meaning(argument)? {
            Meaning::List(items) => {
                let terms = items.into_iter().map(|item| this.term(name, item, argument.span));
                Ok((joined(op, terms.collect::<Parsed<_>>()?, span), true))
            }
            meaning => Ok((this.term(name, meaning, argument.span)?, false)),
        };
        self.context.frames.push(Frame::default());
        let mut lowered: Parsed<(Expr, bool)> = lower(self);
        // A sum inside may have come before the mention that binds a counter out here.
        if lowered.is_ok()
            && self
                .context
                .frames
                .last()
                .is_some_and(|frame| frame.has_inner && !frame.counters.is_empty())
        {
            lowered = lower(self);
        }
        let counters = self.context.frames.pop().unwrap_or_default().counters;
        let (term, is_list) = lowered?;
        if counters.is_empty() && !is_list {
            return Err(Diagnostic::at(span, format!("this `{}` has nothing to range over", name.text))
                .hint("mention replicas or an array in it; inside another sum, name them: `count(r in rack: all(r.server.up))`"));
        }
        Ok(counters.iter().rev().fold(term, |term, counter| counter.fold(op, term)))
    }

    fn term(&mut self, name: Token, meaning: Meaning, span: Span) -> Parsed<Expr> {
        let (value, what) =
            (self.read(meaning, span, None)?, format!("the term of `{}`", name.text));
        match (name.text, value.expr.ty()) {
            ("sum", Type::Bool) => {
                Err(Diagnostic::at(span, "`sum` adds numbers, but this is a condition")
                    .hint("use `count`"))
            }
            ("count", Type::Int | Type::Real) if value.enumeration.is_none() => {
                Err(Diagnostic::at(
                    span,
                    "`count` counts where a condition holds, but this is a number",
                )
                .hint("use `sum`, or compare it"))
            }
            ("count", _) => Ok(self.convert(value, (Type::Bool, None), &what)?.expr.indicator()),
            ("all" | "any", _) => Ok(self.convert(value, (Type::Bool, None), &what)?.expr),
            (_, Type::Int) => Ok(self.convert(value, (Type::Int, None), &what)?.expr),
            _ => Ok(self.convert(value, (Type::Real, None), &what)?.expr),
        }
    }
}

fn joined(op: Binary, terms: Vec<Expr>, span: Span) -> Expr {
    Expr::join(op, terms)
        .unwrap_or_else(|| with_terms(op, Expr::constant(0, span), neutral(op, Type::Int, span)))
}

fn folded(op: Binary, var: VarId, [first, last]: [Expr; 2], term: Expr, span: Span) -> Expr {
    let count = Expr::binary(Binary::Subtract, last.clone(), less_one(&first), span);
    with_terms(
        op,
        count,
        Expr::fold(Fold { op, start: neutral(op, term.ty(), span), var, first, last, term }, span),
    )
}

/// Makes it an error to take the least or the greatest of no terms.
fn with_terms(op: Binary, count: Expr, result: Expr) -> Expr {
    if !matches!(op, Binary::Min | Binary::Max) {
        return result;
    }
    let (span, zero) = (result.span(), Expr::constant(0, result.span()));
    let count = count.at(span).require("the number of terms of `min` or `max`", Allowed::Positive);
    Expr::select(Expr::binary(Binary::Less, zero.clone(), count, span), result, zero, span)
}

/// What a fold starts from.
fn neutral(op: Binary, ty: Type, span: Span) -> Expr {
    let value = match (op, ty) {
        (Binary::And | Binary::Or, _) => Value::Bool(op == Binary::And),
        (Binary::Min, Type::Real) => f64::MAX.into(),
        (Binary::Max, Type::Real) => f64::MIN.into(),
        (Binary::Min, _) => i64::MAX.into(),
        (Binary::Max, _) => i64::MIN.into(),
        _ => Value::from_slot(ty, 0),
    };
    Expr::constant(value, span)
}
