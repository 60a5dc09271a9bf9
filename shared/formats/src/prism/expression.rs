//! Parses PRISM's expressions.

use sanderling_model::{Binary, Diagnostic};

use super::syntax::{Expression, Form};
use crate::cursor::{Cursor, Parsed};
use crate::lexer::{Kind, Token};
use crate::typing::Operator::{self, Plain};

const FUNCTIONS: [&str; 8] = ["min", "max", "floor", "ceil", "round", "pow", "mod", "log"];

/// Words that can never be names. PRISM reserves the letters of its temporal operators too.
pub(super) const KEYWORDS: &[&str] = &[
    "bool",
    "const",
    "ctmc",
    "double",
    "dtmc",
    "endinit",
    "endmodule",
    "endrewards",
    "endsystem",
    "false",
    "formula",
    "func",
    "global",
    "init",
    "int",
    "label",
    "max",
    "mdp",
    "min",
    "module",
    "rewards",
    "system",
    "true",
];

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Implies,
    Iff,
    Or,
    And,
    Equality,
    Relation,
    Sum,
    Product,
    Power,
}

fn infix(text: &str) -> Option<(Level, Operator)> {
    Some(match text {
        "=>" => (Level::Implies, Operator::Implies),
        "<=>" => (Level::Iff, Operator::Iff),
        "|" => (Level::Or, Plain(Binary::Or)),
        "&" => (Level::And, Plain(Binary::And)),
        "=" => (Level::Equality, Plain(Binary::Equal)),
        "!=" => (Level::Equality, Plain(Binary::NotEqual)),
        "<" => (Level::Relation, Plain(Binary::Less)),
        "<=" => (Level::Relation, Plain(Binary::LessOrEqual)),
        ">" => (Level::Relation, Operator::Greater),
        ">=" => (Level::Relation, Operator::GreaterOrEqual),
        "+" => (Level::Sum, Plain(Binary::Add)),
        "-" => (Level::Sum, Plain(Binary::Subtract)),
        "*" => (Level::Product, Plain(Binary::Multiply)),
        "/" => (Level::Product, Plain(Binary::Divide)),
        "^" => (Level::Power, Plain(Binary::Power)),
        _ => return None,
    })
}

pub(super) fn is_infix(text: &str) -> bool {
    infix(text).is_some() || text == "?"
}

pub(super) fn expression<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    let condition = above(cursor, None)?;
    if let Some(meant) = [("==", "="), ("&&", "&"), ("||", "|"), ("%", "mod(a, b)")]
        .into_iter()
        .find_map(|(foreign, meant)| cursor.at(foreign).then_some(meant))
    {
        let token = cursor.peek();
        return Err(Diagnostic::at(token.span, format!("PRISM has no operator `{}`", token.text))
            .hint(format!("write `{meant}`")));
    }
    if !cursor.eat("?") {
        return Ok(condition);
    }
    cursor.enter()?;
    let then = expression(cursor)?;
    cursor.expect(":", "a conditional reads `condition ? a : b`")?;
    let otherwise = expression(cursor)?;
    cursor.leave();
    let span = cursor.since(condition.span);
    Ok(Expression { form: Form::Conditional(Box::new([condition, then, otherwise])), span })
}

/// An expression that ends before any comparison, as a time bound does.
pub(super) fn arithmetic<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    let token = cursor.peek();
    // In `F<=T(x>0)`, the bracket starts the formula.
    if token.kind == Kind::Word && cursor.ahead(1).text == "(" && !is_function(token.text) {
        return Ok(Expression { form: Form::Name(cursor.advance().text), span: token.span });
    }
    above(cursor, Some(Level::Relation))
}

fn is_function(name: &str) -> bool {
    name == "func" || FUNCTIONS.contains(&name)
}

/// An expression whose operators all bind more tightly than `floor`.
fn above<'a>(cursor: &mut Cursor<'_, 'a>, floor: Option<Level>) -> Parsed<Expression<'a>> {
    let mut left = prefixed(cursor)?;
    while let Some((level, _)) = infix(cursor.peek().text).filter(|(level, _)| Some(*level) > floor)
    {
        let mut rest = Vec::new();
        while let Some((_, operator)) = infix(cursor.peek().text).filter(|next| next.0 == level) {
            let symbol = cursor.advance();
            if level == Level::Power && !rest.is_empty() {
                return Err(Diagnostic::at(
                    symbol.span,
                    "PRISM and its manual group `a^b^c` differently",
                )
                .hint("add parentheses"));
            }
            cursor.enter()?;
            // Implication alone groups from the right.
            rest.push((operator, above(cursor, (level != Level::Implies).then_some(level))?));
            cursor.leave();
        }
        left =
            Expression { span: cursor.since(left.span), form: Form::Chain(Box::new(left), rest) };
    }
    Ok(left)
}

fn prefixed<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Expression<'a>> {
    let start = cursor.peek().span;
    cursor.enter()?;
    let form = if cursor.eat("!") {
        Form::Not(Box::new(above(cursor, Some(Level::And))?))
    } else if cursor.eat("-") {
        Form::Minus(Box::new(prefixed(cursor)?))
    } else {
        primary(cursor)?
    };
    cursor.leave();
    Ok(Expression { form, span: cursor.since(start) })
}

fn primary<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Form<'a>> {
    if let Some(value) = cursor.literal()? {
        return Ok(Form::Literal(value));
    }
    if cursor.eat("(") {
        let inner = expression(cursor)?;
        cursor.expect(")", "every `(` needs its `)`")?;
        return Ok(inner.form);
    }
    let (token, next) = (cursor.peek(), cursor.ahead(1));
    match token.kind {
        Kind::Word if next.text == "(" && is_function(token.text) => call(cursor),
        Kind::Word if next.text == "(" && next.span.start == token.span.end => {
            Err(unknown_function(token))
        }
        Kind::Word if KEYWORDS.contains(&token.text) => Err(cursor.missing_operand()),
        Kind::Word | Kind::Quoted => Ok(Form::Name(cursor.dotted())),
        _ => Err(cursor.missing_operand()),
    }
}

fn unknown_function(name: Token) -> Diagnostic {
    Diagnostic::at(name.span, format!("there is no function `{}`", name.text)).suggest(
        name.text,
        "functions",
        FUNCTIONS,
    )
}

fn call<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Form<'a>> {
    const FORM: &str = "a call reads `min(a, b)` or `func(min, a, b)`";
    let mut name = cursor.advance();
    cursor.advance();
    if name.text == "func" {
        name = cursor.expect_kind(Kind::Word, "the name of a function", FORM)?;
        if !FUNCTIONS.contains(&name.text) {
            return Err(unknown_function(name));
        }
        cursor.expect(",", FORM)?;
    }
    let mut arguments = vec![expression(cursor)?];
    while cursor.eat(",") {
        arguments.push(expression(cursor)?);
    }
    cursor.expect(")", FORM)?;
    Ok(Form::Call(name.text, arguments))
}
