//! The meaning of each form of expression, and the value that is read from a meaning.

use sanderling_model::{Binary, Diagnostic, Expr, MAX_DEPTH, Span, Type};

use super::Lowering;
use super::meaning::{EnumId, Meaning, Typed};
use super::place::FullType;
use crate::cursor::Parsed;
use crate::errors::nested_past;
use crate::san::syntax::{Expression, Form, Step};
use crate::typing::{self, Operator};

impl<'a> Lowering<'_, 'a> {
    /// A value of any type.
    pub(super) fn typed(&mut self, expression: &Expression<'a>) -> Parsed<Typed> {
        let meaning = self.meaning(expression)?;
        self.read(meaning, expression.span, None)
    }

    /// A value that is `what`, and so must have the type `wanted`.
    pub(super) fn value_of_type(
        &mut self,
        expression: &Expression<'a>,
        wanted: FullType,
        what: &str,
    ) -> Parsed<Typed> {
        let meaning = self.meaning(expression)?;
        let value = self.read(meaning, expression.span, wanted.1)?;
        self.convert(value, wanted, what)
    }

    pub(super) fn value(
        &mut self,
        expression: &Expression<'a>,
        ty: Type,
        what: &str,
    ) -> Parsed<Expr> {
        Ok(self.value_of_type(expression, (ty, None), what)?.expr)
    }

    /// A number or a condition, but no enum.
    pub(super) fn plain(&mut self, expression: &Expression<'a>) -> Parsed<Expr> {
        let value = self.typed(expression)?;
        let ty = value.expr.ty();
        Ok(self.convert(value, (ty, None), "an operand")?.expr)
    }

    /// The value of what stands at `span`. `wanted` decides between enums that share a name.
    pub(super) fn read(
        &mut self,
        meaning: Meaning,
        span: Span,
        wanted: Option<EnumId>,
    ) -> Parsed<Typed> {
        match meaning {
            Meaning::Value(typed) => {
                Ok(Typed { expr: typed.expr.at(span).within_limits()?, ..typed })
            }
            Meaning::Variant(options) => {
                let only = options.first().filter(|_| options.len() == 1 || wanted.is_some());
                let Some(&(id, position)) =
                    options.iter().find(|option| Some(option.0) == wanted).or(only)
                else {
                    let (name, variants) = &self.enums[options[0].0.0];
                    let variant = &variants[options[0].1];
                    return Err(Diagnostic::at(
                        span,
                        format!("several enums have a value `{variant}`"),
                    )
                    .hint(format!("write `{name}.{variant}`")));
                };
                Ok(Typed { expr: Expr::constant(position as i64, span), enumeration: Some(id) })
            }
            Meaning::Place(place) if self.open_axes(&place) == 0 => Ok(self.reading(place, span)),
            Meaning::Place(_) => {
                let element = self.each_implicitly(meaning, span)?;
                self.read(element, span, wanted)
            }
            other => {
                let hint = match other {
                    Meaning::Instance(..) | Meaning::Replicas(..) => {
                        "name one of its places, as in `station.queue`"
                    }
                    Meaning::List(_) => "pick an element with `[0]`",
                    Meaning::Function(..) => "give it its arguments",
                    Meaning::Happening(..) | Meaning::Reward(..) => {
                        "it can be measured by itself, as in `total(10, …)`; to add several, list them in a `reward`"
                    }
                    _ => "a number, a condition or a place would do here",
                };
                Err(Diagnostic::at(span, format!("expected a value, but this is {}", other.noun()))
                    .hint(hint))
            }
        }
    }

    pub(super) fn meaning(&mut self, expression: &Expression<'a>) -> Parsed<Meaning> {
        self.spend(1, expression.span)?;
        if self.depth >= 2 * MAX_DEPTH {
            return Err(nested_past(MAX_DEPTH, expression.span)
                .hint("a named expression may not use itself"));
        }
        self.depth += 1;
        let meaning = self.form(&expression.form, expression.span);
        self.depth -= 1;
        meaning
    }

    fn form(&mut self, form: &Form<'a>, span: Span) -> Parsed<Meaning> {
        Ok(match form {
            Form::Literal(value) => Expr::constant(*value, span).into(),
            Form::Name(name) => self.lookup(name, span)?,
            Form::Path(first, steps) => {
                let start = self.meaning(first)?;
                steps.iter().try_fold(start, |so_far, step| match step {
                    Step::Member(name) => self.member(so_far, *name, span),
                    Step::Index(index) => self.element(so_far, index),
                })?
            }
            Form::Call(name, arguments) => self.call(*name, arguments, span)?,
            Form::List(items) => {
                Meaning::List(items.iter().map(|item| self.meaning(item)).collect::<Parsed<_>>()?)
            }
            Form::Range(first, last) => {
                let [first, last] = [self.plain(first)?, self.plain(last)?]
                    .map(|end| typing::number(end, "the end of a range"));
                Meaning::Range(first?, last?)
            }
            Form::Not(operand) => typing::not(self.plain(operand)?, span)?.into(),
            Form::Minus(operand) => typing::minus(self.plain(operand)?, span)?.into(),
            Form::Chain(first, rest) => {
                let first = self.plain(first)?;
                let rest = rest.iter().map(|(op, operand)| Ok((*op, self.plain(operand)?)));
                typing::chain(first, rest.collect::<Parsed<_>>()?)?.into()
            }
            Form::Compare(operator, left, right) => {
                let (left, right) =
                    ((self.meaning(left)?, left.span), (self.meaning(right)?, right.span));
                let [left, right] = self.pair(left, right, "the other side of this comparison")?;
                typing::binary(*operator, left.expr, right.expr, span)?.into()
            }
            Form::In(element, collection) => self.membership(element, collection, span)?.into(),
            Form::Conditional(parts) => {
                let [condition, then, otherwise] = &**parts;
                let condition = self.plain(condition)?;
                let (then, otherwise) =
                    ((self.meaning(then)?, then.span), (self.meaning(otherwise)?, otherwise.span));
                let [then, otherwise] = self.pair(then, otherwise, "the other branch")?;
                Meaning::Value(Typed {
                    expr: typing::conditional(condition, then.expr, otherwise.expr, span)?,
                    ..then
                })
            }
            Form::Each { .. } => {
                return Err(Diagnostic::at(
                    span,
                    "`… in …: …` stands only in `sum`, `count`, `all`, `any`, `min` or `max`",
                )
                .hint("as in `sum(s in station: s.queue)`"));
            }
        })
    }

    /// Two values that must be of the same enum, or of none.
    pub(super) fn pair(
        &mut self,
        first: (Meaning, Span),
        second: (Meaning, Span),
        what: &str,
    ) -> Parsed<[Typed; 2]> {
        if matches!(first.0, Meaning::Variant(_)) && !matches!(second.0, Meaning::Variant(_)) {
            return self.pair(second, first, what).map(|[second, first]| [first, second]);
        }
        let first = self.read(first.0, first.1, None)?;
        let second = self.read(second.0, second.1, first.enumeration)?;
        if first.enumeration != second.enumeration {
            self.convert(second.clone(), (first.expr.ty(), first.enumeration), what)?;
        }
        Ok([first, second])
    }

    fn membership(
        &mut self,
        element: &Expression<'a>,
        collection: &Expression<'a>,
        span: Span,
    ) -> Parsed<Expr> {
        let value = self.typed(element)?;
        let compare = |op, a: &Expr, b: &Expr| {
            typing::binary(Operator::Plain(op), a.clone(), b.clone(), span)
        };
        let (op, tests) = match self.meaning(collection)? {
            Meaning::Range(first, last) => {
                let number = self
                    .convert(value.clone(), (value.expr.ty(), None), "what lies in a range")?
                    .expr;
                (
                    Binary::And,
                    vec![
                        compare(Binary::LessOrEqual, &first, &number)?,
                        compare(Binary::LessOrEqual, &number, &last)?,
                    ],
                )
            }
            Meaning::List(items) => {
                let tests = items.into_iter().map(|item| {
                    let sides = self.pair(
                        (Meaning::Value(value.clone()), element.span),
                        (item, collection.span),
                        "each item of this list",
                    )?;
                    compare(Binary::Equal, &sides[0].expr, &sides[1].expr)
                });
                (Binary::Or, tests.collect::<Parsed<_>>()?)
            }
            other => {
                return Err(Diagnostic::at(
                    collection.span,
                    format!("expected a list or a range, but this is {}", other.noun()),
                )
                .hint(
                    "write `x in [a, b]` or `x in 1..3`; a sum reads `sum(s in station: s.queue)`",
                ));
            }
        };
        Expr::join_or(op, false, tests, span).within_limits()
    }
}
