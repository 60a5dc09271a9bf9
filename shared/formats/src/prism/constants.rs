//! Numbers in the files of another format, written as PRISM would: `1e-4`, or `2*x` over parameters.

use sanderling_model::{
    Allowed, Diagnostic, Expr, Model, Parameter, Requirement, Span, Type, Unary,
};

use super::expression::expression;
use super::scope::Scope;
use crate::cursor::{Cursor, Parsed};
use crate::input::Source;
use crate::lexer::{self, Token};

pub(crate) struct Constants<'s, 'a> {
    scope: Scope<'s, 'a>,
    source: Source<'a>,
}

impl<'s, 'a> Constants<'s, 'a> {
    pub fn new(model: &'s mut Model, source: Source<'a>) -> Self {
        Self { scope: Scope::new(model), source }
    }

    /// Adds a real parameter. `default` is where that is written.
    pub fn declare(&mut self, name: &'a str, span: Span, default: Option<Span>) -> Parsed<()> {
        let (default, ty) = (default.map(|it| self.number(it)).transpose()?, Type::Real);
        let parameter = Parameter { name: name.into(), ty, variants: None, default, span };
        let value = self.scope.model.add_parameter(parameter);
        self.scope.model.names.push((name.into(), value.clone()));
        self.scope.declare_value(Token::word(name, span), value)
    }

    /// The real that is written at `span`.
    pub fn number(&mut self, span: Span) -> Parsed<Expr> {
        let range = span.start as usize..span.end as usize;
        let text = &self.source.text[range.clone()];
        let is_zero = text.trim_matches(['+', '0', '.']).is_empty();
        if let Some(plain) = text.parse().ok().filter(|x: &f64| x.is_normal() || is_zero) {
            return Ok(Expr::constant(plain, span));
        }
        let tokens = lexer::tokens_within(self.source, range)?;
        let mut cursor = Cursor::new(self.source, &tokens);
        let written = expression(&mut cursor)?;
        if !cursor.at_end() {
            return Err(cursor.expected("the end of the value").hint(match cursor.at(",") {
                true => {
                    "the decimal separator is a point, and attributes have only spaces between them"
                }
                false => "a value is a number, or arithmetic on numbers and parameters",
            }));
        }
        self.scope.typed(&written, Type::Real, "a value")
    }

    /// The same, checked at once if it has no parameters, and otherwise when it is used.
    pub fn allowed(&mut self, span: Span, subject: &'static str, allowed: Allowed) -> Parsed<Expr> {
        let number = self.number(span)?;
        if let Some(value) = number.value() {
            let verdict = Unary::Require(Requirement { subject, allowed }).apply(value);
            verdict.map_err(|error| Diagnostic { span: Some(span), ..error })?;
        }
        Ok(number.require(subject, allowed))
    }
}
