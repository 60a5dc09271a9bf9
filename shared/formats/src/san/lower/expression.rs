//! The meaning of expressions.

use sanderling_model::{Allowed, Binary, Diagnostic, Expr, MAX_DEPTH, Span, Type, VarId};

use super::Lowering;
use super::meaning::{EnumId, Happening, Meaning, Pins, Typed, is_identity};
use super::place::FullType;
use super::scope::{Origin, ScopeId};
use super::structure::match_arguments;
use crate::cursor::Parsed;
use crate::lexer::Token;
use crate::san::syntax::{Argument, Declaration, Declared, Expression, Form, Step};
use crate::typing::{self, Operator};

const FUNCTIONS: [&str; 12] =
    ["min", "max", "floor", "ceil", "round", "abs", "sqrt", "exp", "ln", "log", "pow", "div"];
const AGGREGATES: [&str; 4] = ["sum", "count", "all", "any"];
const MOST_STEPS: i64 = 10_000;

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
    fn plain(&mut self, expression: &Expression<'a>) -> Parsed<Expr> {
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
            let message = format!("this is past the limit of {MAX_DEPTH} levels of nesting");
            return Err(Diagnostic::at(expression.span, message)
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
    fn pair(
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
        Expr::join(op, tests).unwrap_or(Expr::constant(false, span)).within_limits()
    }

    pub(super) fn member(&mut self, owner: Meaning, name: Token, span: Span) -> Parsed<Meaning> {
        let unknown = |things: &str, known: Vec<&str>| {
            Diagnostic::at(name.span, format!("there is no `{}` here", name.text))
                .suggest(name.text, things, known)
        };
        match owner {
            Meaning::Replicas(..) => {
                let replica = self.each_implicitly(owner, span)?;
                self.member(replica, name, span)
            }
            Meaning::Instance(scope, pins) => match self.member_of(scope, name.text, name.span)? {
                Some(meaning) => self.pin(meaning, &pins, span),
                None => {
                    Err(unknown("names", self.scopes[scope.0].entries.keys().copied().collect()))
                }
            },
            Meaning::Enum(id) => {
                let variants = &self.enums[id.0].1;
                let position = variants.iter().position(|variant| variant == name.text);
                let position = position.ok_or_else(|| {
                    unknown("values", variants.iter().map(String::as_str).collect())
                })?;
                Ok(Meaning::Variant(vec![(id, position)]))
            }
            Meaning::Happening(Happening::Activity(id), pins) => {
                let names =
                    || self.model.activities[id.0].cases.iter().map(|case| case.name.as_deref());
                let case = names().position(|case| case == Some(name.text));
                let case =
                    case.ok_or_else(|| unknown("named cases", names().flatten().collect()))?;
                Ok(Meaning::Happening(Happening::Case(id, case), pins))
            }
            other => Err(Diagnostic::at(name.span, format!("{} has no parts", other.noun()))
                .hint("`.` reaches into a `join` or a `replicate`")),
        }
    }

    fn pin(&mut self, meaning: Meaning, pins: &Pins, span: Span) -> Parsed<Meaning> {
        self.spend(meaning.size(), span)?;
        let is_pinned = |var: &VarId| pins.iter().any(|pin| pin.0 == *var);
        let is_relative =
            pins.iter().any(|pin| !is_identity(pin) && pin.1.free_vars().iter().any(is_pinned));
        if is_relative && matches!(meaning, Meaning::Happening(..) | Meaning::Reward(..)) {
            return Err(super::reward::of_a_sibling(span));
        }
        Ok(meaning.pinned(pins, &mut self.model))
    }

    fn element(&mut self, collection: Meaning, written: &Expression<'a>) -> Parsed<Meaning> {
        let index = self.value(written, Type::Int, "an index")?;
        match collection {
            Meaning::List(items) => self.pick(items, &index, None),
            _ if self.length(&collection).is_some() => Ok(self.at_index(collection, index)),
            other => Err(Diagnostic::at(
                written.span,
                format!("this index is applied to {} that has no elements", other.noun()),
            )
            .hint("only arrays, lists and replicas take an index")),
        }
    }

    /// The item of a list at `index`, by a search that halves it.
    pub(super) fn pick(
        &mut self,
        mut items: Vec<Meaning>,
        index: &Expr,
        wanted: Option<EnumId>,
    ) -> Parsed<Meaning> {
        let span = index.span();
        let position = index.value().and_then(|value| usize::try_from(value.slot()).ok());
        if let Some(position) = position.filter(|&position| position < items.len()) {
            return Ok(items.swap_remove(position));
        }
        if index.value().is_some() || items.is_empty() {
            let message = format!("this index is out of range for a list of {}", items.len());
            return Err(Diagnostic::at(span, message).hint("indices start at 0"));
        }
        let checked = index.require("the index into a list", Allowed::Below(items.len()));
        self.choose(items, 0, &checked, wanted)
    }

    /// Chooses among `items`, of which the first has the index `first`.
    fn choose(
        &mut self,
        mut items: Vec<Meaning>,
        first: usize,
        index: &Expr,
        wanted: Option<EnumId>,
    ) -> Parsed<Meaning> {
        let span = index.span();
        if items.len() == 1 && first > 0 {
            return Ok(items.remove(0));
        }
        let middle = first + items.len().div_ceil(2);
        let (low, high) = match items.len() {
            // Even a list of one has its index checked.
            1 => (items[0].clone(), items.remove(0)),
            length => {
                let upper = items.split_off(length.div_ceil(2));
                (
                    self.choose(items, first, index, wanted)?,
                    self.choose(upper, middle, index, wanted)?,
                )
            }
        };
        let is_low =
            Expr::binary(Binary::Less, index.clone(), Expr::constant(middle as f64, span), span);
        self.either(&is_low, low, high, wanted)
    }

    /// One of two values, or of two rows of a table.
    fn either(
        &mut self,
        condition: &Expr,
        then: Meaning,
        otherwise: Meaning,
        wanted: Option<EnumId>,
    ) -> Parsed<Meaning> {
        let span = condition.span();
        self.spend(1, span)?;
        match (then, otherwise) {
            (Meaning::List(a), Meaning::List(b)) if a.len() == b.len() => {
                let items = a.into_iter().zip(b).map(|(a, b)| self.either(condition, a, b, wanted));
                Ok(Meaning::List(items.collect::<Parsed<_>>()?))
            }
            (then, otherwise) => {
                let then = Meaning::Value(self.read(then, span, wanted)?);
                let [then, otherwise] =
                    self.pair((then, span), (otherwise, span), "each item of the list")?;
                Ok(Meaning::Value(Typed {
                    expr: typing::conditional(condition.clone(), then.expr, otherwise.expr, span)?,
                    ..then
                }))
            }
        }
    }

    fn call(&mut self, name: Token<'a>, arguments: &[Argument<'a>], span: Span) -> Parsed<Meaning> {
        let own = [self.context.scope, ScopeId::ROOT]
            .into_iter()
            .filter_map(|scope| self.scopes[scope.0].entries.get(name.text));
        let takes_arguments = |origin| matches!(origin, Origin::Declaration(Declaration { kind: Declared::Let { parameters, .. }, .. }) if !parameters.is_empty());
        if own.take(1).any(|entry| takes_arguments(entry.origin))
            && let Meaning::Function(scope, entry) = self.lookup(name.text, name.span)?
        {
            return self.apply(name, scope, entry, arguments);
        }
        match (name.text, arguments) {
            ("sum" | "count" | "all" | "any", _) | ("min" | "max", [_]) => {
                let term = match_arguments(name, &["term"], arguments)?[0];
                Ok(self.aggregate(name, term, span)?.into())
            }
            ("reaches", _) => Ok(self.reaches(name, arguments, span)?.into()),
            ("steps", _) => self.steps(name, arguments, span),
            (known, _) if FUNCTIONS.contains(&known) => {
                if let Some(named) = arguments.iter().find_map(|argument| argument.name) {
                    return Err(Diagnostic::at(
                        named.span,
                        format!("the function `{known}` takes no named arguments"),
                    )
                    .hint(
                        "a delay stands only after the `:` of an activity, and is not a number",
                    ));
                }
                let values = arguments.iter().map(|argument| self.plain(&argument.value));
                Ok(typing::call(known, values.collect::<Parsed<_>>()?, span)?.into())
            }
            (other, _) => {
                let error = Diagnostic::at(name.span, format!("there is no function `{other}`"));
                let defined = self
                    .scope()
                    .entries
                    .values()
                    .filter(|entry| takes_arguments(entry.origin))
                    .map(|entry| entry.name.text);
                Err(match other {
                    "mod" => error.hint("write `a % b`"),
                    _ if super::measure::QUERIES.contains(&other) => {
                        error.hint("it can only be the whole of a measure")
                    }
                    _ => error.suggest(
                        other,
                        "functions",
                        FUNCTIONS.into_iter().chain(AGGREGATES).chain(["reaches"]).chain(defined),
                    ),
                })
            }
        }
    }

    /// A named expression stands for its body, with the arguments in the place of its parameters.
    fn apply(
        &mut self,
        name: Token,
        scope: ScopeId,
        entry: usize,
        arguments: &[Argument<'a>],
    ) -> Parsed<Meaning> {
        let Origin::Declaration(Declaration { kind: Declared::Let { parameters, body }, .. }) =
            self.scopes[scope.0].entries[entry].origin
        else {
            unreachable!("only a `let` is a function")
        };
        let names: Vec<&str> = parameters.iter().map(|parameter| parameter.text).collect();
        let meanings = match_arguments(name, &names, arguments)?
            .into_iter()
            .map(|argument| self.meaning(argument));
        let locals = names.into_iter().zip(meanings.collect::<Parsed<Vec<_>>>()?).collect();
        self.within(scope, |this| {
            this.context.locals = locals;
            this.meaning(body)
        })
    }

    /// `steps(from, to, n)`: the n + 1 evenly spaced numbers.
    fn steps(&mut self, name: Token, arguments: &[Argument<'a>], span: Span) -> Parsed<Meaning> {
        let arguments = match_arguments(name, &["from", "to", "count"], arguments)?;
        let (from, to) = (
            self.value(arguments[0], Type::Real, "an end")?,
            self.value(arguments[1], Type::Real, "an end")?,
        );
        let count = self
            .value(arguments[2], Type::Int, "the number of steps")?
            .value()
            .map(|count| count.slot());
        let Some(count) = count.filter(|count| (1..=MOST_STEPS).contains(count)) else {
            return Err(Diagnostic::at(
                arguments[2].span,
                format!("the number of steps must be written out, from 1 to {MOST_STEPS}"),
            )
            .hint("as in `steps(0, mission, 20)`"));
        };
        self.spend(count as u64, span)?;
        let op = |op, a: &Expr, b: &Expr| Expr::binary(op, a.clone(), b.clone(), span);
        let point = |step: i64| {
            let scaled = op(
                Binary::Multiply,
                &op(Binary::Subtract, &to, &from),
                &Expr::constant(step, span),
            );
            op(Binary::Add, &from, &op(Binary::Divide, &scaled, &Expr::constant(count, span)))
                .into()
        };
        Ok(Meaning::List((0..count).map(point).chain([to.clone().into()]).collect()))
    }
}
