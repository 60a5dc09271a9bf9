//! Resolves names and types expressions. Definitions may stand in any order, so each is lowered
//! when it is first needed.

use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};
use sanderling_model::{
    Binary, Diagnostic, Expr, MAX_DEPTH, Model, Parameter, PlaceId, PlaceRef, Span, Type,
};

use super::syntax::{Body, Definition, Expression, Form};
use crate::cursor::Parsed;
use crate::errors::nested_past;
use crate::lexer::Token;
use crate::typing;

/// The new names of a module that was defined by renaming.
pub(super) type Renaming<'a> = FxHashMap<&'a str, Token<'a>>;

enum Entry<'s, 'a> {
    Value(Expr),
    Definition(&'s Body<'a>, Span),
}

pub(super) struct Scope<'s, 'a> {
    pub model: &'s mut Model,
    /// Labels are here with their quotes.
    entries: IndexMap<String, Entry<'s, 'a>>,
    renaming: Renaming<'a>,
    /// Formulas are expanded before renaming, so each has a meaning with and one without it.
    lowered: FxHashMap<(&'a str, bool), Expr>,
    in_progress: FxHashSet<&'a str>,
    depth: u32,
    /// Whether labels may be used, as in a property but not in a model.
    pub labels_allowed: bool,
    /// How many of the first rewards a property may choose from. Properties add some of their own.
    pub declared_rewards: usize,
}

impl<'s, 'a> Scope<'s, 'a> {
    /// A scope with the names and labels that `model` has already.
    pub fn new(model: &'s mut Model) -> Self {
        let labels = model.labels.iter().map(|(name, expr)| (format!("\"{name}\""), expr.clone()));
        let entries = model.names.iter().cloned().chain(labels);
        Self {
            entries: entries.map(|(name, expr)| (name, Entry::Value(expr))).collect(),
            declared_rewards: model.rewards.len(),
            model,
            renaming: Renaming::default(),
            lowered: FxHashMap::default(),
            in_progress: FxHashSet::default(),
            depth: 0,
            labels_allowed: false,
        }
    }

    fn declare(&mut self, name: Token, entry: Entry<'s, 'a>) -> Parsed<()> {
        match self.entries.insert(name.text.to_owned(), entry) {
            Some(_) => Err(Diagnostic::at(name.span, format!("`{}` is declared twice", name.text))
                .hint("the constants, formulas and variables of all modules need different names")),
            None => Ok(()),
        }
    }

    pub fn declare_value(&mut self, name: Token, value: Expr) -> Parsed<()> {
        self.declare(name, Entry::Value(value))
    }

    pub fn declare_definition(&mut self, definition: &'s Definition<'a>) -> Parsed<()> {
        let Definition { name, body } = definition;
        if matches!(name.text, "\"init\"" | "\"deadlock\"") {
            return Err(Diagnostic::at(name.span, format!("the label {} is built in", name.text))
                .hint("choose another name"));
        }
        self.declare(*name, Entry::Definition(body, name.span))
    }

    pub fn knows(&self, name: &str) -> bool {
        self.entries.contains_key(name)
    }

    pub fn is_formula(&self, name: &str) -> bool {
        matches!(self.entries.get(name), Some(Entry::Definition(Body::Formula(_), _)))
    }

    /// Makes `renaming` apply to what is lowered from now on.
    pub fn rename(&mut self, renaming: Renaming<'a>) {
        self.lowered.retain(|(_, renamed), _| !renamed);
        self.renaming = renaming;
    }

    pub fn renamed(&self, name: &'a str) -> &'a str {
        self.renaming.get(name).map_or(name, |new| new.text)
    }

    /// Lowers an expression that is `what`, and so must have the type `ty`.
    pub fn typed(&mut self, expression: &Expression<'a>, ty: Type, what: &str) -> Parsed<Expr> {
        typing::convert(self.lower(expression)?, ty, what)
    }

    /// The same for an expression that may not read a variable.
    pub fn constant(&mut self, expression: &Expression<'a>, ty: Type, what: &str) -> Parsed<Expr> {
        typing::constant(self.typed(expression, ty, what)?, what, expression.span)
    }

    fn lower(&mut self, expression: &Expression<'a>) -> Parsed<Expr> {
        let span = expression.span;
        self.depth += 1;
        if self.depth > 2 * MAX_DEPTH {
            return Err(nested_past(MAX_DEPTH, span).hint("use fewer formulas inside each other"));
        }
        let expr = match &expression.form {
            Form::Literal(value) => Expr::constant(*value, span),
            Form::Name(name) => self.resolve(name, span)?,
            Form::Not(operand) => typing::not(self.lower(operand)?, span)?,
            Form::Minus(operand) => typing::minus(self.lower(operand)?, span)?,
            Form::Chain(first, rest) => {
                let first = self.lower(first)?;
                let rest = rest.iter().map(|(op, operand)| Ok((*op, self.lower(operand)?)));
                typing::chain(first, rest.collect::<Parsed<_>>()?)?
            }
            Form::Conditional(parts) => {
                let [condition, then, otherwise] = &**parts;
                let (condition, then) = (self.lower(condition)?, self.lower(then)?);
                typing::conditional(condition, then, self.lower(otherwise)?, span)?
            }
            Form::Call(name, arguments) => {
                let arguments = arguments.iter().map(|argument| self.lower(argument));
                let arguments = arguments.collect::<Parsed<_>>()?;
                typing::call(self.renamed(name), arguments, span)?
            }
        };
        self.depth -= 1;
        expr.at(span).within_limits()
    }

    /// The meaning of a name that is written at `span`.
    pub fn resolve(&mut self, written: &'a str, span: Span) -> Parsed<Expr> {
        let (name, span) =
            self.renaming.get(written).map_or((written, span), |new| (new.text, new.span));
        if name.starts_with('"') && !self.labels_allowed {
            return Err(Diagnostic::at(span, "a label can be used only in a property")
                .hint("define a formula, and use that in the model and in the label"));
        }
        match self.entries.get(name) {
            Some(Entry::Value(expr)) => Ok(expr.clone()),
            Some(&Entry::Definition(body, declared)) => self.definition(name, body, declared),
            None if name == "\"deadlock\"" => Ok(self.model.deadlock(span)),
            None if name == "\"init\"" => self.at_initial_state(span),
            None => {
                let label = name.starts_with('"');
                let (thing, things) = if label { ("label", "labels") } else { ("name", "names") };
                let error = Diagnostic::at(span, format!("unknown {thing} `{name}`"));
                let other = if label { name.replace('"', "") } else { format!("\"{name}\"") };
                if self.knows(&other) && self.labels_allowed {
                    return Err(
                        error.hint(format!("did you mean `{other}`? Only labels are quoted"))
                    );
                }
                let known = self.entries.keys().filter(|known| known.starts_with('"') == label);
                Err(error.suggest(name, things, known.map(String::as_str)))
            }
        }
    }

    fn definition(&mut self, name: &'a str, body: &'s Body<'a>, span: Span) -> Parsed<Expr> {
        let key = (name, matches!(body, Body::Formula(_)) && !self.renaming.is_empty());
        if let Some(expr) = self.lowered.get(&key) {
            return Ok(expr.clone());
        }
        if !self.in_progress.insert(name) {
            return Err(Diagnostic::at(span, format!("`{name}` is defined in terms of itself"))
                .hint("definitions may come in any order, but may not form a cycle"));
        }
        let expr = match body {
            Body::Formula(expression) => self.lower(expression)?,
            Body::Label(expression) => self.typed(expression, Type::Bool, "a label")?,
            Body::Constant(ty, value) => {
                let renaming = std::mem::take(&mut self.renaming);
                let what = format!("the value of `{name}`");
                let default =
                    value.as_ref().map(|value| self.constant(value, *ty, &what)).transpose()?;
                self.renaming = renaming;
                let parameter =
                    Parameter { name: name.into(), ty: *ty, variants: None, default, span };
                self.model.add_parameter(parameter)
            }
        };
        self.in_progress.remove(name);
        self.lowered.insert(key, expr.clone());
        Ok(expr)
    }

    fn at_initial_state(&self, span: Span) -> Parsed<Expr> {
        let mut tests = Vec::new();
        for (id, place) in self.model.places.iter().enumerate() {
            if !place.dimensions.is_empty() || !self.model.axes(place.component).is_empty() {
                return Err(Diagnostic::at(
                    span,
                    "\"init\" is not supported with arrays or replicas",
                )
                .hint("write out the condition"));
            }
            let read = PlaceRef { place: PlaceId(id), indices: Vec::new() };
            let read = Expr::place(read, place.domain.ty(), span);
            tests.push(Expr::binary(Binary::Equal, read, place.initial.clone(), span));
        }
        Ok(Expr::join_or(Binary::And, true, tests, span))
    }
}
