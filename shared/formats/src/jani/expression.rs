//! Expressions. Functions are written out where they are called.

use std::f64::consts::{E, PI};

use sanderling_model::{Binary, Diagnostic, Expr, MAX_DEPTH, Span, Type, Unary, Value};

use super::json::{Json, Object, unsupported};
use super::scope::Scope;
use super::value::{Sort, Val};
use crate::cursor::Parsed;
use crate::errors::{nested_past, unknown};
use crate::integers::whole;
use crate::typing::{self, Operator};

const OPERATION: &str = "an expression";

fn infix(name: &str) -> Option<Operator> {
    Some(Operator::Plain(match name {
        "⇒" => return Some(Operator::Implies),
        ">" => return Some(Operator::Greater),
        "≥" => return Some(Operator::GreaterOrEqual),
        "∨" => Binary::Or,
        "∧" => Binary::And,
        "=" => Binary::Equal,
        "≠" => Binary::NotEqual,
        "<" => Binary::Less,
        "≤" => Binary::LessOrEqual,
        "+" => Binary::Add,
        "-" => Binary::Subtract,
        "*" => Binary::Multiply,
        "/" => Binary::Divide,
        "%" => Binary::Modulo,
        "pow" => Binary::Power,
        "min" => Binary::Min,
        "max" => Binary::Max,
        _ => return None,
    }))
}

impl<'j> Scope<'_, 'j> {
    /// An expression that is `what`, and so must be a scalar of this type.
    pub fn typed(&mut self, json: Json<'j>, ty: Type, what: &str) -> Parsed<Expr> {
        self.sorted(json, (ty, 0), what)?.scalar(json.span())
    }

    /// The same for one that may read no variable.
    pub fn constant(&mut self, json: Json<'j>, ty: Type, what: &str) -> Parsed<Expr> {
        typing::constant(self.typed(json, ty, what)?, what, json.span())
    }

    /// An expression of a base type inside so many arrays.
    pub fn sorted(&mut self, json: Json<'j>, sort: (Type, usize), what: &str) -> Parsed<Val> {
        let val = self.wanting(sort.0 == Type::Int, json)?;
        self.convert(val, sort, what, json.span())
    }

    fn wanting(&mut self, is_integer: bool, json: Json<'j>) -> Parsed<Val> {
        let outer = std::mem::replace(&mut self.wants_integer, is_integer);
        let val = self.lower(json);
        self.wants_integer = outer;
        val
    }

    /// A scalar of any type.
    pub fn scalar(&mut self, json: Json<'j>) -> Parsed<Expr> {
        self.wanting(false, json)?.scalar(json.span())
    }

    fn lower(&mut self, json: Json<'j>) -> Parsed<Val> {
        let span = json.span();
        (self.depth, self.site) = (self.depth + 1, span);
        self.spend(1, span)?;
        if self.depth > MAX_DEPTH {
            return Err(self.too_deep(span));
        }
        let val = if let Some(name) = json.as_text() {
            self.resolve(name, span)?
        } else if let Some(value) = json.number()?.or(json.as_truth().map(Value::Bool)) {
            let is_whole = matches!(value, Value::Real(x) if x.fract() == 0.0 && x.abs() < 9e15);
            let value = if is_whole && self.wants_integer {
                Value::Int(value.real() as i64)
            } else {
                value
            };
            Val::One(Expr::constant(value, span))
        } else {
            self.operation(json.any_object(OPERATION)?)?
        };
        self.depth -= 1;
        Ok(match val {
            Val::One(expr) => Val::One(expr.at(span).within_limits()?),
            array => array,
        })
    }

    fn too_deep(&self, span: Span) -> Diagnostic {
        let is_recursive = |name: &&&str| self.calls.iter().filter(|call| call == name).count() > 1;
        match self.calls.iter().find(is_recursive) {
            Some(name) => unsupported(span, &format!("the recursive function `{name}`"))
                .hint("a recursion must end by literal numbers alone"),
            None => nested_past(MAX_DEPTH, span).hint("use fewer functions inside each other"),
        }
    }

    fn operation(&mut self, object: Object<'j>) -> Parsed<Val> {
        let span = object.span;
        if let Some(name) = object.get("constant") {
            object.only(OPERATION, &["constant"])?;
            let known = [("e", E), ("π", PI)].into_iter().find(|it| Some(it.0) == name.as_text());
            let value = known.ok_or_else(|| name.expected("`e` or `π`"))?.1;
            return Ok(Val::One(Expr::constant(value, span)));
        }
        if object.get("distribution").is_some() {
            return Err(unsupported(span, "sampling from a `distribution`")
                .hint("use several destinations, each with its probability"));
        }
        let op = object.need("op")?;
        let name = op.text()?;
        let parts = |keys: &[&str]| object.only(OPERATION, keys);
        match name {
            "ite" => self.choice(parts(&["op", "if", "then", "else"])?),
            "call" => self.call(parts(&["op", "function", "args"])?),
            "aa" => {
                let array = self.lower(parts(&["op", "exp", "index"])?.need("exp")?)?;
                let index = self.typed(object.need("index")?, Type::Int, "an index")?;
                self.element(&array, index, span)
            }
            "av" => self.listed(parts(&["op", "elements"])?),
            "ac" => {
                let var = parts(&["op", "var", "length", "exp"])?.need("var")?.text()?;
                let length = self.typed(object.need("length")?, Type::Int, "a length")?;
                self.rule(length, |scope, index| {
                    scope.bound.push((var, Val::One(index.clone())));
                    let element = scope.lower(object.need("exp")?);
                    scope.bound.pop();
                    element
                })
            }
            "¬" | "floor" | "ceil" | "abs" | "sgn" | "trc" => {
                let operand = parts(&["op", "exp"])?.need("exp")?;
                let operand = self.wanting(self.wants_integer && name == "abs", operand)?;
                prefixed(name, operand.scalar(span)?, span).map(Val::One)
            }
            _ if name == "log" || infix(name).is_some() => {
                self.between(name, parts(&["op", "left", "right"])?).map(Val::One)
            }
            "deadlock" if self.level == 0 && !self.model.events.is_empty() => {
                self.spend(self.model.activities.len(), span)?;
                Ok(Val::One(self.model.deadlock(span)))
            }
            _ if name.contains('?') => Err(unsupported(op.span(), &format!("the operator `{name}`"))
                .hint("operators such as ∧ and ≤ are lost unless the file is saved as UTF-8")),
            _ => Err(unsupported(op.span(), &format!("the operator `{name}`, here,"))
                .hint("an expression may use the basic and derived operators, arrays and functions; a property has one P, S or E operator")),
        }
    }

    fn between(&mut self, name: &str, object: Object<'j>) -> Parsed<Expr> {
        let span = object.span;
        let is_integer = name == "%"
            || self.wants_integer && matches!(name, "+" | "-" | "*" | "pow" | "min" | "max");
        // Converters write a long sum or disjunction as one operator inside the next, to the left.
        let (mut first, mut rest) = (object.need("left")?, vec![object.need("right")?]);
        while matches!(name, "+" | "*" | "∧" | "∨") && first.operator() == Some(name) {
            let inner = first.object(OPERATION, &["op", "left", "right"])?;
            rest.push(inner.need("right")?);
            first = inner.need("left")?;
        }
        let mut operand = |json| self.wanting(is_integer, json)?.scalar(span);
        let left = operand(first)?;
        if let (Some(operator), 2..) = (infix(name), rest.len()) {
            let rest = rest.into_iter().rev().map(|json| Ok((operator, operand(json)?)));
            return typing::chain(left, rest.collect::<Parsed<_>>()?);
        }
        let right = operand(rest[0])?;
        match infix(name) {
            Some(power @ Operator::Plain(Binary::Power)) if !is_integer => {
                typing::binary(power, typing::convert(left, Type::Real, "a base")?, right, span)
            }
            Some(operator) => typing::binary(operator, left, right, span),
            None => typing::call(name, vec![left, right], span),
        }
    }

    fn choice(&mut self, object: Object<'j>) -> Parsed<Val> {
        let condition = self.typed(object.need("if")?, Type::Bool, "a condition")?;
        let (then, otherwise) = (object.need("then")?, object.need("else")?);
        match condition.value().filter(|_| !self.calls.is_empty()) {
            // The other branch may be a recursion that has no end.
            Some(value) => self.lower(if value.is_true() { then } else { otherwise }),
            None => {
                let sides = [self.lower(then)?, self.lower(otherwise)?];
                self.either(&condition, sides, object.span)
            }
        }
    }

    fn listed(&mut self, object: Object<'j>) -> Parsed<Val> {
        let elements = object.need("elements")?.list()?.map(|element| self.lower(element));
        let elements: Vec<Val> = elements.collect::<Parsed<_>>()?;
        if elements.is_empty() {
            return Err(unsupported(object.span, "an array without elements").hint("give it one"));
        }
        // Only the first element is looked into later.
        elements
            .iter()
            .try_for_each(|it| self.shallow(Val::List([it.clone()].into())).map(drop))?;
        Ok(Val::List(elements.into()))
    }

    fn call(&mut self, object: Object<'j>) -> Parsed<Val> {
        let (name, span) = (object.need("function")?.text()?, object.span);
        let levels = [self.level, 0];
        let found = levels.iter().find_map(|&at| Some((at, *self.levels[at].functions.get(name)?)));
        let (level, function) = found.ok_or_else(|| {
            let known = levels.iter().flat_map(|&at| self.levels[at].functions.keys().copied());
            unknown(["function", "functions"], name, span, known)
        })?;
        let (parameters, arguments) = (function.list("parameters")?, object.list("args")?);
        if parameters.len() != arguments.len() {
            let message = format!("`{name}` takes {} arguments", parameters.len());
            return Err(
                Diagnostic::at(span, message).hint(format!("it was given {}", arguments.len()))
            );
        }
        let mut bound = Vec::new();
        for (parameter, argument) in parameters.zip(arguments) {
            let parameter = parameter.object("a parameter", &["name", "type"])?;
            let Sort { base, depth, .. } = self.plain_sort(parameter.need("type")?)?.0;
            bound.push((
                parameter.need("name")?.text()?,
                self.sorted(argument, (base, depth), "an argument")?,
            ));
        }
        self.spend(bound.len() * bound.len(), span)?;
        let Sort { base, depth, .. } = self.plain_sort(function.need("type")?)?.0;
        let outer =
            (std::mem::replace(&mut self.bound, bound), std::mem::replace(&mut self.level, level));
        self.calls.push(name);
        let value =
            self.sorted(function.need("body")?, (base, depth), &format!("the value of `{name}`"))?;
        self.calls.pop();
        (self.bound, self.level) = outer;
        Ok(value)
    }
}

fn prefixed(name: &str, operand: Expr, span: Span) -> Parsed<Expr> {
    if name == "¬" {
        return typing::not(operand, span);
    }
    let x = typing::number(operand, &format!("the operand of `{name}`"))?;
    let is_negative = Expr::binary(Binary::Less, x.clone(), whole(0, span), span);
    match name {
        "sgn" => {
            let is_positive = Expr::binary(Binary::Less, whole(0, span), x, span);
            Ok(Expr::select(is_negative, Expr::constant(-1, span), is_positive.indicator(), span))
        }
        "trc" => {
            let [up, down] = [Unary::Ceil, Unary::Floor].map(|op| Expr::unary(op, x.clone(), span));
            Ok(Expr::select(is_negative, up, down, span))
        }
        _ => typing::call(name, vec![x], span),
    }
}
