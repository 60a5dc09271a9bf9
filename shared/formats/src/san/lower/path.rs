//! The steps of a path: `.name` into a submodel, an enum or an activity, and `[index]` into an
//! array, a list or a set of replicas.

use sanderling_model::{Allowed, Binary, Diagnostic, Expr, Span, Type, VarId};

use super::Lowering;
use super::meaning::{EnumId, Happening, Meaning, Pins, Typed, is_identity};
use crate::cursor::Parsed;
use crate::lexer::Token;
use crate::san::syntax::Expression;
use crate::typing;

impl<'a> Lowering<'_, 'a> {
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

    pub(super) fn element(
        &mut self,
        collection: Meaning,
        written: &Expression<'a>,
    ) -> Parsed<Meaning> {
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
}
