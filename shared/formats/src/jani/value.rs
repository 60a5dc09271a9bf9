//! What an expression stands for: a scalar, or an array, which is known by what its elements stand for.

use std::rc::Rc;

use sanderling_model::{
    Allowed, Binary, Diagnostic, Expr, Kind, PlaceId, PlaceRef, Span, Type, Value, VarId,
};

use super::scope::Scope;
use crate::cursor::Parsed;
use crate::integers::{less_one, whole};
use crate::typing;

#[derive(Clone)]
pub(super) enum Val {
    One(Expr),
    /// At least one element.
    List(Rc<[Val]>),
    /// The element is written in terms of `index`.
    Rule {
        length: Expr,
        index: VarId,
        element: Rc<Val>,
    },
    /// What is left of an array place after some indices. There are more lengths than those.
    Stored {
        place: PlaceId,
        ty: Type,
        lengths: Rc<[Expr]>,
        indices: Vec<Expr>,
    },
    /// An array with some parts written over, in order.
    Patched(Rc<Val>, Rc<[Patch]>),
}

#[derive(Clone)]
pub(super) struct Patch {
    /// Whether it is written at all.
    pub when: Expr,
    /// At least one.
    pub indices: Vec<Expr>,
    pub value: Val,
}

/// A declared type.
#[derive(Clone)]
pub(super) struct Sort {
    pub base: Type,
    pub bounds: [Option<Expr>; 2],
    /// How many arrays are around the base.
    pub depth: usize,
}

const INDEX: &str = "the index is out of range: its distance from the end of the array";

/// `value`, with an error wherever `check` has one.
pub(super) fn after_check(check: Expr, value: Expr) -> Expr {
    let span = value.span();
    let passes = Expr::binary(Binary::LessOrEqual, Expr::constant(0.0, span), check, span);
    // The other branch is never taken. A small one keeps the range, and a large one is not copied.
    let other = if value.size() <= 8 {
        value.clone()
    } else {
        Expr::constant(Value::from_slot(value.ty(), 0), span)
    };
    Expr::select(passes, value, other, span)
}

/// What has an error wherever `value` is outside the bounds. `subject` names its distance from them.
fn margin(value: &Expr, [low, high]: &[Option<Expr>; 2], subject: &'static str) -> Option<Expr> {
    let span = value.span();
    let above = |a: &Expr, b: &Expr| Expr::binary(Binary::Subtract, a.to_real(), b.to_real(), span);
    let margins =
        low.iter().map(|it| above(value, it)).chain(high.iter().map(|it| above(it, value)));
    Some(Expr::join(Binary::Min, margins)?.at(span).require(subject, Allowed::NonNegative))
}

/// `value`, with that error.
pub(super) fn bounded(value: Expr, bounds: &[Option<Expr>; 2], subject: &'static str) -> Expr {
    match margin(&value, bounds, subject) {
        Some(check) => after_check(check, value),
        None => value,
    }
}

impl Val {
    pub fn scalar(self, span: Span) -> Parsed<Expr> {
        match self {
            Self::One(expr) => Ok(expr),
            _ => Err(Diagnostic::at(span, "this is an array, where one value is needed")
                .hint("pick an element with `aa`")),
        }
    }

    pub fn length(&self, span: Span) -> Parsed<Expr> {
        match self {
            Self::One(_) => {
                Err(Diagnostic::at(span, "this is one value, where an array is needed")
                    .hint("make one with `av` or `ac`"))
            }
            Self::List(elements) => Ok(whole(elements.len(), span)),
            Self::Patched(array, _) => array.length(span),
            Self::Rule { length, .. } => Ok(length.clone()),
            Self::Stored { lengths, indices, .. } => Ok(lengths[indices.len()].clone()),
        }
    }
}

impl Scope<'_, '_> {
    /// The element at an index, which is checked.
    pub fn element(&mut self, array: &Val, index: Expr, span: Span) -> Parsed<Val> {
        let check =
            margin(&index, &[Some(whole(0, span)), Some(less_one(&array.length(span)?))], INDEX);
        match (array, self.unchecked_element(array, &index, span)?, check) {
            (Val::Stored { .. }, element, _) | (_, element, None) => Ok(element),
            (_, Val::One(value), Some(check)) => Ok(Val::One(after_check(check, value))),
            (.., Some(check)) => {
                self.unchecked_element(array, &after_check(check, index).within_limits()?, span)
            }
        }
    }

    pub fn unchecked_element(&mut self, array: &Val, at: &Expr, span: Span) -> Parsed<Val> {
        match array {
            Val::One(_) => array.length(span).map(Val::One),
            Val::List(elements) => self.among(elements, 0, at, span),
            Val::Rule { index, element, .. } => self.with_index(element, *index, at),
            Val::Patched(array, patches) => {
                let mut element = self.unchecked_element(array, at, span)?;
                for Patch { when, indices, value } in patches.iter() {
                    let is_hit = Expr::binary(Binary::Equal, at.clone(), indices[0].clone(), span);
                    let when = Expr::binary(Binary::And, is_hit, when.clone(), span);
                    element = self.written(element, &when, &indices[1..], value.clone(), span)?;
                }
                Ok(element)
            }
            Val::Stored { place, ty, lengths, indices } => {
                let (place, indices) = (*place, [&indices[..], std::slice::from_ref(at)].concat());
                Ok(match indices.len() == lengths.len() {
                    true => Val::One(
                        Expr::place(PlaceRef { place, indices }, *ty, span).within_limits()?,
                    ),
                    false => Val::Stored { place, ty: *ty, lengths: lengths.clone(), indices },
                })
            }
        }
    }

    /// Bisects elements of which the first has the index `first`.
    fn among(&mut self, elements: &[Val], first: usize, at: &Expr, span: Span) -> Parsed<Val> {
        let (low, high) = elements.split_at(elements.len() / 2);
        if low.is_empty() {
            return Ok(high[0].clone());
        }
        let is_low = Expr::binary(Binary::Less, at.clone(), whole(first + low.len(), span), span);
        match is_low.value().map(|value| value.is_true()) {
            Some(true) => self.among(low, first, at, span),
            Some(false) => self.among(high, first + low.len(), at, span),
            None => {
                let sides = [
                    self.among(low, first, at, span)?,
                    self.among(high, first + low.len(), at, span)?,
                ];
                self.either(&is_low, sides, span)
            }
        }
    }

    fn with_index(&self, val: &Val, index: VarId, at: &Expr) -> Parsed<Val> {
        let put = |expr: &Expr| {
            self.spend(expr.size() as usize, expr.span())?;
            expr.replaced(&|part| (*part.kind() == Kind::Var(index)).then(|| at.clone()))
                .within_limits()
        };
        Ok(match val {
            Val::One(expr) => Val::One(put(expr)?),
            Val::Stored { place, ty, lengths, indices } => {
                let indices = indices.iter().map(put).collect::<Parsed<_>>()?;
                Val::Stored { place: *place, ty: *ty, lengths: lengths.clone(), indices }
            }
            Val::Rule { length, index: inner, element } => Val::Rule {
                length: put(length)?,
                index: *inner,
                element: self.with_index(element, index, at)?.into(),
            },
            Val::Patched(array, patches) => {
                let patch = |Patch { when, indices, value }: &Patch| {
                    let indices = indices.iter().map(put).collect::<Parsed<_>>()?;
                    Ok(Patch {
                        when: put(when)?,
                        indices,
                        value: self.with_index(value, index, at)?,
                    })
                };
                Val::Patched(
                    self.with_index(array, index, at)?.into(),
                    patches.iter().map(patch).collect::<Parsed<_>>()?,
                )
            }
            Val::List(all) => Val::List(
                all.iter().map(|it| self.with_index(it, index, at)).collect::<Parsed<_>>()?,
            ),
        })
    }

    /// An array whose element at each index is what `element` makes of that.
    pub fn rule(
        &mut self,
        length: Expr,
        element: impl FnOnce(&mut Self, &Expr) -> Parsed<Val>,
    ) -> Parsed<Val> {
        let index = self.model.add_var();
        let element = element(self, &Expr::var(index, Type::Int, length.span()))?;
        let rule = Val::Rule { length, index, element: element.into() };
        self.shallow(rule)
    }

    /// Refuses arrays that are nested too deep.
    pub fn shallow(&self, val: Val) -> Parsed<Val> {
        let mut inner = &val;
        for _ in 0..=Self::MAX_DIMENSIONS {
            inner = match inner {
                Val::List(elements) => &elements[0],
                Val::Rule { element, .. } => element,
                Val::Patched(array, _) => array,
                Val::One(_) | Val::Stored { .. } => return Ok(val),
            };
        }
        Err(Self::too_many_dimensions(self.site))
    }

    /// The first if the condition holds, and otherwise the second.
    pub fn either(&mut self, condition: &Expr, sides: [Val; 2], span: Span) -> Parsed<Val> {
        self.spend(1, span)?;
        if let [Val::One(then), Val::One(otherwise)] = sides {
            return typing::conditional(condition.clone(), then, otherwise, span).map(Val::One);
        }
        let [then, otherwise] = [sides[0].length(span)?, sides[1].length(span)?];
        let length = match then == otherwise {
            true => then,
            false => Expr::select(condition.clone(), then, otherwise, span).within_limits()?,
        };
        self.rule(length, |scope, at| {
            let [then, otherwise] = &sides;
            let sides = [
                scope.unchecked_element(then, at, span)?,
                scope.unchecked_element(otherwise, at, span)?,
            ];
            scope.either(condition, sides, span)
        })
    }

    /// `old` with `new` at these indices, `when` that holds.
    pub fn written(
        &mut self,
        old: Val,
        when: &Expr,
        indices: &[Expr],
        new: Val,
        span: Span,
    ) -> Parsed<Val> {
        self.spend(1, span)?;
        let (array, mut patches) = match (when.value().map(|it| it.is_true()), indices, old) {
            (Some(false), _, old) => return Ok(old),
            (Some(true), [], _) => return Ok(new),
            (None, [], old) => return self.either(when, [new, old], span),
            (.., Val::Patched(array, patches)) => (array, patches.to_vec()),
            (.., old) => (Rc::new(old), Vec::new()),
        };
        self.spend(patches.len(), span)?;
        patches.push(Patch { when: when.clone(), indices: indices.to_vec(), value: new });
        Ok(Val::Patched(array, patches.into()))
    }

    /// `val` as a value of a base type inside `depth` arrays, which `what` must be.
    pub fn convert(
        &mut self,
        val: Val,
        (base, depth): (Type, usize),
        what: &str,
        span: Span,
    ) -> Parsed<Val> {
        self.spend(1, span)?;
        let Some(inner) = depth.checked_sub(1) else {
            return typing::convert(val.scalar(span)?, base, what).map(Val::One);
        };
        match &val {
            Val::Stored { ty, lengths, indices, .. }
                if *ty == base && lengths.len() - indices.len() == depth =>
            {
                Ok(val)
            }
            Val::List(all) => {
                let all = all.iter().map(|it| self.convert(it.clone(), (base, inner), what, span));
                all.collect::<Parsed<_>>().map(Val::List)
            }
            _ => self.rule(val.length(span)?, |scope, at| {
                let element = scope.unchecked_element(&val, at, span)?;
                scope.convert(element, (base, inner), what, span)
            }),
        }
    }
}
