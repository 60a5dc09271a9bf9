//! A position in a list of tokens, with the steps that every parser takes.

use sanderling_model::{Diagnostic, Span, Value};

use crate::errors::nested_past;
use crate::input::Source;
use crate::lexer::{Kind, Token};

/// The deepest nesting of brackets, blocks and prefix operators.
const MAX_NESTING: u32 = 500;

pub(crate) type Parsed<T> = Result<T, Diagnostic>;

#[derive(Clone)]
pub(crate) struct Cursor<'t, 'a> {
    source: Source<'a>,
    tokens: &'t [Token<'a>],
    next: usize,
    nesting: u32,
}

impl<'t, 'a> Cursor<'t, 'a> {
    pub fn new(source: Source<'a>, tokens: &'t [Token<'a>]) -> Self {
        Self { source, tokens, next: 0, nesting: 0 }
    }

    pub fn ahead(&self, distance: usize) -> Token<'a> {
        self.tokens.get(self.next + distance).copied().unwrap_or_else(|| {
            let end = self.tokens.last().map_or(0, |last| last.span.end);
            let span = Span { file: self.source.id, start: end, end };
            Token { kind: Kind::End, text: "", span, starts_line: true }
        })
    }

    pub fn peek(&self) -> Token<'a> {
        self.ahead(0)
    }

    pub fn at(&self, text: &str) -> bool {
        self.peek().text == text
    }

    pub fn at_end(&self) -> bool {
        self.next >= self.tokens.len()
    }

    pub fn advance(&mut self) -> Token<'a> {
        let token = self.peek();
        self.next = self.tokens.len().min(self.next + 1);
        token
    }

    pub fn eat(&mut self, text: &str) -> bool {
        self.at(text) && self.advance().kind != Kind::End
    }

    /// Splits off the next `count` tokens.
    pub fn take(&mut self, count: usize) -> Self {
        self.next += count;
        Self::new(self.source, &self.tokens[self.next - count..self.next])
    }

    /// From `start` to the end of the last token that was passed.
    pub fn since(&self, start: Span) -> Span {
        self.tokens[..self.next].last().map_or(start, |last| start.to(last.span))
    }

    /// The remaining tokens on one line, without comments.
    pub fn rest(&self) -> String {
        let tokens = &self.tokens[self.next..];
        let mut text = String::new();
        for (index, token) in tokens.iter().enumerate() {
            if index > 0 && tokens[index - 1].span.end < token.span.start {
                text.push(' ');
            }
            text.push_str(token.text);
        }
        text
    }

    /// The error that `wanted` should have come here.
    pub fn expected(&self, wanted: &str) -> Diagnostic {
        let token = self.peek();
        let found = match token.kind {
            Kind::End => "the end".into(),
            _ => format!("`{}`", token.text.chars().take(40).collect::<String>()),
        };
        Diagnostic::at(token.span, format!("expected {wanted}, found {found}"))
    }

    /// The error that an expression should have started here.
    pub fn missing_operand(&self) -> Diagnostic {
        self.expected("an expression").hint("a number, a name or a `(` would do here")
    }

    /// Passes `text`. If it is missing, `form` shows what the construct looks like.
    pub fn expect(&mut self, text: &str, form: &str) -> Parsed<Span> {
        if self.at(text) {
            return Ok(self.advance().span);
        }
        let mut error = self.expected(&format!("`{text}`"));
        // What is missing at the end of a line is shown there, not on the next.
        if let Some(last) = self.tokens[..self.next].last().filter(|_| self.peek().starts_line) {
            error.span = Some(Span { start: last.span.end, ..last.span });
        }
        Err(error.hint(form))
    }

    /// Passes a token of `kind`, which is `wanted`.
    pub fn expect_kind(&mut self, kind: Kind, wanted: &str, form: &str) -> Parsed<Token<'a>> {
        if self.peek().kind == kind {
            Ok(self.advance())
        } else {
            Err(self.expected(wanted).hint(form))
        }
    }

    /// Passes a word that is none of the language's `keywords`.
    pub fn name(&mut self, keywords: &[&str], form: &str) -> Parsed<Token<'a>> {
        if keywords.contains(&self.peek().text) {
            return Err(self.expected("a name").note("that is a reserved word").hint(form));
        }
        self.expect_kind(Kind::Word, "a name", form)
    }

    /// Items with commas between them, perhaps one after the last, and then `close`.
    pub fn list<T>(
        &mut self,
        close: &str,
        form: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        while !self.at(close) {
            items.push(item(self)?);
            if !self.eat(",") {
                break;
            }
        }
        self.expect(close, form)?;
        Ok(items)
    }

    /// Passes a word, with any that are joined to it by dots.
    pub fn dotted(&mut self) -> &'a str {
        let start = self.advance().span;
        while self.at(".") && self.ahead(1).kind == Kind::Word {
            self.next += 2;
        }
        &self.source.text[start.start as usize..self.since(start).end as usize]
    }

    /// Passes a number or a truth value, if one comes next.
    pub fn literal(&mut self) -> Parsed<Option<Value>> {
        let token = self.peek();
        let value = match (token.kind, token.text) {
            (Kind::Word, "true" | "false") => Some(Value::Bool(token.text == "true")),
            (Kind::Int, text) => text.parse().ok().map(Value::Int),
            (Kind::Real, text) => {
                let zero = text
                    .split(['e', 'E'])
                    .take(1)
                    .all(|digits| digits.trim_matches(['0', '.']).is_empty());
                text.parse().ok().filter(|x: &f64| x.is_normal() || zero).map(Value::Real)
            }
            _ => return Ok(None),
        };
        self.advance();
        value.map(Some).ok_or_else(|| {
            Diagnostic::at(token.span, "this number is out of range")
                .hint("integers have 64 bits, and reals reach from 1e-307 to 1e308")
        })
    }

    /// Goes one level deeper; [`leave`](Self::leave) comes back.
    pub fn enter(&mut self) -> Parsed<()> {
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            return Err(
                nested_past(MAX_NESTING, self.peek().span).hint("split it into named parts")
            );
        }
        Ok(())
    }

    pub fn leave(&mut self) {
        self.nesting -= 1;
    }
}
