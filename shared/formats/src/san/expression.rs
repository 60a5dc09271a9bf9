//! Parses expressions. Each function passes the operators of one precedence, loosest first.

use sanderling_model::{Binary, Diagnostic, Span};

use super::syntax::{Argument, Expression, Form, Step};
use crate::cursor::{Cursor, Parsed};
use crate::lexer::{Kind, Token};
use crate::typing::Operator::{self, Plain};

/// Words that can never be names.
const KEYWORDS: &[&str] = &[
    "activity",
    "and",
    "case",
    "else",
    "enum",
    "false",
    "for",
    "if",
    "import",
    "in",
    "join",
    "label",
    "let",
    "measure",
    "model",
    "not",
    "on",
    "or",
    "param",
    "place",
    "replicate",
    "reward",
    "then",
    "true",
    "when",
    "with",
];

type Rule<'a> = fn(&mut Cursor<'_, 'a>) -> Parsed<Expression<'a>>;

/// Passes a name that is being declared. `form` shows what the construct looks like.
pub(super) fn name<'a>(cursor: &mut Cursor<'_, 'a>, form: &str) -> Parsed<Token<'a>> {
    cursor.name(KEYWORDS, form)
}

pub(super) fn is_name(token: Token) -> bool {
    token.kind == Kind::Word && !KEYWORDS.contains(&token.text)
}

fn finish<'a>(cursor: &Cursor, start: Span, form: Form<'a>) -> Expression<'a> {
    Expression { form, span: cursor.since(start) }
}

pub(super) fn expression<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    cursor.enter()?;
    let expression = chain(cursor, &[("or", Binary::Or)], conjunction)?;
    cursor.leave();
    let meant = match cursor.peek().text {
        "&&" | "&" => "`and`",
        "||" | "|" => "`or`",
        "?" => "`if condition then a else b`",
        _ => return Ok(expression),
    };
    Err(foreign(cursor, meant))
}

/// An expression after which `=` can only be a mistake for `==`.
pub(super) fn condition<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    let expression = expression(cursor)?;
    if cursor.at("=") {
        return Err(Diagnostic::at(cursor.peek().span, "`=` assigns; it does not compare")
            .hint("write `==`"));
    }
    Ok(expression)
}

fn foreign(cursor: &Cursor, meant: &str) -> Diagnostic {
    let token = cursor.peek();
    Diagnostic::at(token.span, format!("there is no operator `{}`", token.text))
        .hint(format!("write {meant}"))
}

fn chain<'a>(
    cursor: &mut Cursor<'_, 'a>,
    operators: &[(&str, Binary)],
    operand: Rule<'a>,
) -> Parsed<Expression<'a>> {
    let (first, mut rest) = (operand(cursor)?, Vec::new());
    while let Some(&(_, op)) = operators.iter().find(|(text, _)| cursor.at(text)) {
        cursor.advance();
        rest.push((Plain(op), operand(cursor)?));
    }
    Ok(if rest.is_empty() {
        first
    } else {
        finish(cursor, first.span, Form::Chain(Box::new(first), rest))
    })
}

fn conjunction<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    chain(cursor, &[("and", Binary::And)], negation)
}

/// What follows a prefix operator.
fn nested<'a>(cursor: &mut Cursor<'_, 'a>, operand: Rule<'a>) -> Parsed<Box<Expression<'a>>> {
    cursor.enter()?;
    let inner = operand(cursor)?;
    cursor.leave();
    Ok(Box::new(inner))
}

fn negation<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    let start = cursor.peek().span;
    if !cursor.eat("not") {
        return comparison(cursor);
    }
    let form = Form::Not(nested(cursor, negation)?);
    Ok(finish(cursor, start, form))
}

fn relation(text: &str) -> Option<Operator> {
    Some(match text {
        "==" => Plain(Binary::Equal),
        "!=" => Plain(Binary::NotEqual),
        "<" => Plain(Binary::Less),
        "<=" => Plain(Binary::LessOrEqual),
        ">" => Operator::Greater,
        ">=" => Operator::GreaterOrEqual,
        _ => return None,
    })
}

fn comparison<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    let left = range(cursor)?;
    let (start, operator) = (left.span, relation(cursor.peek().text));
    if operator.is_none() && !cursor.at("in") {
        return Ok(left);
    }
    cursor.advance();
    let (left, right) = (Box::new(left), Box::new(range(cursor)?));
    if relation(cursor.peek().text).is_some() {
        return Err(Diagnostic::at(cursor.peek().span, "comparisons cannot be chained")
            .hint("write `a < x and x < b`, or `x in a..b`"));
    }
    let form = match operator {
        Some(operator) => Form::Compare(operator, left, right),
        None => Form::In(left, right),
    };
    Ok(finish(cursor, start, form))
}

pub(super) fn range<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    let first = sum(cursor)?;
    if !cursor.eat("..") {
        return Ok(first);
    }
    let (start, last) = (first.span, sum(cursor)?);
    Ok(finish(cursor, start, Form::Range(Box::new(first), Box::new(last))))
}

fn sum<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    chain(cursor, &[("+", Binary::Add), ("-", Binary::Subtract)], product)
}

fn product<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    chain(cursor, &[("*", Binary::Multiply), ("/", Binary::Divide), ("%", Binary::Modulo)], power)
}

/// A power groups from the right, and binds more tightly than a minus before it.
fn power<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    let start = cursor.peek().span;
    let form = if cursor.eat("-") {
        Form::Minus(nested(cursor, power)?)
    } else {
        let base = path(cursor)?;
        if !cursor.eat("^") {
            return Ok(base);
        }
        Form::Chain(Box::new(base), vec![(Plain(Binary::Power), *nested(cursor, power)?)])
    };
    Ok(finish(cursor, start, form))
}

pub(super) fn path<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    let (start, mut steps) = (cursor.peek().span, Vec::new());
    let form = primary(cursor)?;
    let first = finish(cursor, start, form);
    loop {
        if cursor.eat(".") {
            steps.push(Step::Member(name(
                cursor,
                "a part of a submodel reads `station.queue`; a number reads `1.0`",
            )?));
        } else if cursor.at("[") && !cursor.peek().starts_line {
            cursor.advance();
            steps.extend(
                cursor
                    .list("]", "an element reads `stock[2]`", expression)?
                    .into_iter()
                    .map(Step::Index),
            );
        } else if steps.is_empty() {
            return Ok(first);
        } else {
            return Ok(finish(cursor, start, Form::Path(Box::new(first), steps)));
        }
    }
}

fn primary<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Form<'a>> {
    const CONDITIONAL: &str = "a choice between values reads `if condition then a else b`";
    if let Some(value) = cursor.literal()? {
        return Ok(Form::Literal(value));
    }
    let token = cursor.peek();
    if is_name(token) {
        cursor.advance();
        let is_call = cursor.at("(") && !cursor.peek().starts_line;
        return Ok(if is_call {
            Form::Call(token, arguments(cursor)?)
        } else {
            Form::Name(token.text)
        });
    }
    if cursor.eat("(") {
        let inner = condition(cursor)?;
        cursor.expect(")", "every `(` needs its `)`")?;
        Ok(inner.form)
    } else if cursor.eat("[") {
        Ok(Form::List(cursor.list("]", "a list reads `[1, 2, 5]`", expression)?))
    } else if cursor.eat("if") {
        let test = condition(cursor)?;
        cursor.expect("then", CONDITIONAL)?;
        let then = expression(cursor)?;
        cursor.expect("else", CONDITIONAL)?;
        Ok(Form::Conditional(Box::new([test, then, expression(cursor)?])))
    } else if cursor.at("!") {
        Err(foreign(cursor, "`not`"))
    } else {
        Err(cursor.missing_operand())
    }
}

/// What stands in the parentheses of a call, if there are any.
pub(super) fn arguments<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Vec<Argument<'a>>> {
    if !cursor.eat("(") {
        return Ok(Vec::new());
    }
    cursor.list(")", "arguments read `(a, b)` or `(shape: 2, scale: 100)`", |cursor| {
        if is_name(cursor.peek()) && cursor.ahead(1).text == "=" {
            return Err(Diagnostic::at(cursor.ahead(1).span, "`=` has no place in an argument")
                .hint("name an argument with `:`, or compare with `==`"));
        }
        let name = (is_name(cursor.peek()) && cursor.ahead(1).text == ":")
            .then(|| (cursor.advance(), cursor.advance()).0);
        let value = condition(cursor)?;
        let value = match value.form {
            Form::In(element, over) if cursor.eat(":") => {
                let Form::Name(name) = element.form else {
                    return Err(Diagnostic::at(element.span, "expected a name")
                        .hint("this reads `sum(s in station: s.queue)`"));
                };
                let term = Box::new(condition(cursor)?);
                finish(cursor, value.span, Form::Each { name, over, term })
            }
            _ => value,
        };
        Ok(Argument { name, value })
    })
}
