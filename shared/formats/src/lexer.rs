//! Cuts text into tokens. The languages share their words, numbers, strings and comments, and each
//! parser knows its own keywords and symbols by their spelling.

use std::ops::Range;

use logos::Logos;
use sanderling_model::{Diagnostic, Span};

use crate::input::Source;

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[\s\u{feff}\u{200b}]+")]
#[logos(skip(r"//[^\n]*", allow_greedy = true))]
#[logos(skip r"/\*[^*]*\*+([^*/][^*]*\*+)*/")]
pub(crate) enum Kind {
    #[regex(r"[\p{XID_Start}_]\p{XID_Continue}*")]
    Word,
    #[regex(r"[0-9]+")]
    Int,
    #[regex(r"[0-9]*\.[0-9]+([eE][+-]?[0-9]+)?|[0-9]+[eE][+-]?[0-9]+")]
    Real,
    #[regex(r#""[^"\n]*""#)]
    Quoted,
    #[regex(r"<=>|\|\|\||\|\||&&|\.\.|->|=>|[-+*/=!<>]=|[-+*/^=!<>&|?:;,.'%()\[\]{}]")]
    Symbol,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub span: Span,
    pub starts_line: bool,
}

impl<'a> Token<'a> {
    /// A name that the lexer has not seen, as if written at `span`.
    pub fn word(text: &'a str, span: Span) -> Self {
        Self { kind: Kind::Word, text, span, starts_line: false }
    }

    /// The text between the quotes.
    pub fn unquoted(&self) -> &'a str {
        self.text.trim_matches('"')
    }
}

pub(crate) fn tokens(source: Source<'_>) -> Result<Vec<Token<'_>>, Diagnostic> {
    tokens_within(source, 0..source.text.len())
}

pub(crate) fn tokens_within(
    source: Source<'_>,
    part: Range<usize>,
) -> Result<Vec<Token<'_>>, Diagnostic> {
    let mut tokens = Vec::new();
    let mut end = 0;
    for (kind, range) in Kind::lexer(&source.text[part.clone()]).spanned() {
        let range = part.start + range.start..part.start + range.end;
        let span = Span { file: source.id, start: range.start as u32, end: range.end as u32 };
        let rest = &source.text[range.start..];
        let kind =
            kind.ok().filter(|_| !rest.starts_with("/*")).ok_or_else(|| stray(rest, span))?;
        let starts_line = end == 0 || source.text[end..range.start].contains('\n');
        end = range.end;
        tokens.push(Token { kind, text: &source.text[range], span, starts_line });
    }
    Ok(tokens)
}

/// The error about text that starts no token.
pub(crate) fn stray(rest: &str, span: Span) -> Diagnostic {
    let first = rest.chars().next().unwrap_or_default();
    let (message, hint) = match first {
        '"' => ("this quotation is not closed".into(), "end it with `\"` on the same line"),
        '/' => ("this comment is not closed".into(), "end it with `*/`"),
        _ => (
            format!("unexpected character `{}`", first.escape_debug()),
            match first {
                '#' => "a comment starts with `//`",
                '“' | '”' | '‘' | '’' => "use straight quotes: `\"` and `'`",
                '−' | '–' | '—' => "use a plain `-`",
                _ => "names are made of letters, digits and `_`",
            },
        ),
    };
    Diagnostic::at(Span { end: span.start + first.len_utf8() as u32, ..span }, message).hint(hint)
}
