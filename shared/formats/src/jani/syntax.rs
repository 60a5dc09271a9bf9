//! Builds the tree of a JSON text. Converters write a long sum as operators inside each other, which
//! is deeper than the parsers of JSON crates go.

use std::borrow::Cow;

use jsonc_parser::tokens::Token;
use jsonc_parser::{Scanner, ScannerOptions};
use sanderling_model::{Diagnostic, Span};

use crate::cursor::Parsed;
use crate::errors::nested_past;
use crate::input::Source;

const MAX_NESTING: u32 = 10_000;
const HINT: &str = "a JANI file is one JSON object";

pub(super) struct Node<'a> {
    pub span: Span,
    pub form: Form<'a>,
}

pub(super) enum Form<'a> {
    Null,
    Truth(bool),
    Number(&'a str),
    Text(Cow<'a, str>),
    List(Vec<Node<'a>>),
    Object(Vec<Field<'a>>),
}

pub(super) struct Field<'a> {
    pub key: Cow<'a, str>,
    pub span: Span,
    pub value: Node<'a>,
}

struct Parser<'a> {
    source: Source<'a>,
    scanner: Scanner<'a>,
    /// The token that comes next, and where it is.
    token: Option<Token<'a>>,
    span: Span,
}

/// Comments and a comma after the last item are let pass, since they can mean only one thing.
pub(super) fn parse(source: Source<'_>) -> Parsed<Node<'_>> {
    let options = ScannerOptions {
        allow_hexadecimal_numbers: false,
        allow_non_finite_numbers: false,
        ..ScannerOptions::default()
    };
    let mut parser = Parser {
        source,
        scanner: Scanner::new(source.text, &options),
        token: None,
        span: Span::default(),
    };
    parser.advance()?;
    let root = parser.value(0)?;
    if parser.token.is_some() { Err(parser.expected("the end")) } else { Ok(root) }
}

impl<'a> Parser<'a> {
    fn place(&self, start: usize, end: usize) -> Span {
        let [start, end] =
            [start, end.max(start)].map(|at| self.source.text.floor_char_boundary(at) as u32);
        Span { file: self.source.id, start, end }
    }

    /// Gives the token that it passes.
    fn advance(&mut self) -> Parsed<(Option<Token<'a>>, Span)> {
        loop {
            let next = self.scanner.scan().map_err(|error| {
                let span = self.place(error.range().start, error.range().end);
                Diagnostic::at(span, format!("this is not valid JSON: {}", error.kind())).hint(HINT)
            })?;
            if !matches!(next, Some(Token::CommentLine(_) | Token::CommentBlock(_))) {
                let span = self.place(self.scanner.token_start(), self.scanner.token_end());
                return Ok((
                    std::mem::replace(&mut self.token, next),
                    std::mem::replace(&mut self.span, span),
                ));
            }
        }
    }

    fn expected(&self, wanted: &str) -> Diagnostic {
        Diagnostic::at(self.span, format!("this is not valid JSON: expected {wanted}")).hint(HINT)
    }

    fn value(&mut self, depth: u32) -> Parsed<Node<'a>> {
        if depth > MAX_NESTING {
            return Err(nested_past(MAX_NESTING, self.span).hint("split it into functions"));
        }
        let start = self.span;
        let form = match self.token.clone() {
            Some(Token::Null) => Form::Null,
            Some(Token::Boolean(truth)) => Form::Truth(truth),
            Some(Token::Number(text)) => Form::Number(text),
            Some(Token::String(text)) => Form::Text(text),
            Some(Token::OpenBracket) => {
                Form::List(self.items(Token::CloseBracket, |parser| parser.value(depth + 1))?)
            }
            Some(Token::OpenBrace) => {
                Form::Object(self.items(Token::CloseBrace, |parser| parser.field(depth + 1))?)
            }
            _ => return Err(self.expected("a value")),
        };
        Ok(Node { span: start.to(self.advance()?.1), form })
    }

    /// From the opening bracket up to the closing one.
    fn items<T>(&mut self, close: Token, item: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        loop {
            self.advance()?;
            if self.token.as_ref() != Some(&close) {
                items.push(item(self)?);
            }
            match &self.token {
                Some(token) if *token == close => return Ok(items),
                Some(Token::Comma) => {}
                _ => return Err(self.expected(&format!("`,` or `{}`", close.as_str()))),
            }
        }
    }

    fn field(&mut self, depth: u32) -> Parsed<Field<'a>> {
        let Some(Token::String(key)) = self.token.clone() else {
            return Err(self.expected("a key in quotes"));
        };
        let span = self.advance()?.1;
        if self.token != Some(Token::Colon) {
            return Err(self.expected("`:`"));
        }
        self.advance()?;
        Ok(Field { key, span, value: self.value(depth)? })
    }
}
