//! Cuts a Galileo file into statements. What their words mean is left to the tree.

use logos::Logos;
use sanderling_model::{Diagnostic, Span};

use crate::cursor::Parsed;
use crate::input::Source;
use crate::lexer;

const MAX_ELEMENTS: usize = 100_000;
pub(super) const FORM: &str =
    r#"a gate reads `"Top" or "A" "B";`, and an event `"A" lambda=0.1 dorm=0.5;`"#;

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[\s\u{feff}\u{200b}]+")]
#[logos(skip(r"//[^\n]*", allow_greedy = true))]
#[logos(skip r"/\*[^*]*\*+([^*/][^*]*\*+)*/")]
enum Kind {
    /// The `=` of `pand<=` is a part of the word.
    #[regex(r#"[^\s\u{feff}\u{200b};"=/“”]+(<=)?"#)]
    #[token("/")]
    Word,
    #[regex(r#""[^"\n]*""#)]
    Quoted,
    #[token("=")]
    Equals,
    #[token(";")]
    Semicolon,
}

/// A name without its quotes, or a keyword.
#[derive(Clone, Copy, Debug)]
pub(super) struct Word<'a> {
    pub text: &'a str,
    pub span: Span,
    kind: Kind,
}

#[derive(Default)]
pub(super) struct File<'a> {
    pub top: Option<Word<'a>>,
    /// With where their defaults are written.
    pub parameters: Vec<(Word<'a>, Option<Span>)>,
    pub elements: Vec<(Word<'a>, Body<'a>)>,
    pub start: Span,
}

pub(super) enum Body<'a> {
    /// `value` is where the probability of a `pdep` is written.
    Gate { kind: Word<'a>, value: Option<Span>, children: Vec<Word<'a>> },
    /// Each attribute, and where its value is written.
    Event(Vec<(Word<'a>, Span)>),
}

impl Word<'_> {
    pub fn is(&self, keyword: &str) -> bool {
        self.kind == Kind::Word && self.text.eq_ignore_ascii_case(keyword)
    }

    fn is_name(&self) -> bool {
        matches!(self.kind, Kind::Word | Kind::Quoted) && !self.text.is_empty()
    }

    fn unexpected(&self, wanted: &str) -> Diagnostic {
        let found: String = self.text.chars().take(40).collect();
        Diagnostic::at(self.span, format!("expected {wanted}, found `{found}`")).hint(FORM)
    }
}

pub(super) fn file(source: Source<'_>) -> Parsed<File<'_>> {
    let start = Span { file: source.id, start: 0, end: 0 };
    let (mut file, mut words) = (File { start, ..File::default() }, Vec::new());
    for (kind, range) in Kind::lexer(source.text).spanned() {
        let span = Span { start: range.start as u32, end: range.end as u32, ..start };
        let rest = &source.text[range.start..];
        match kind.ok().filter(|_| !rest.starts_with("/*")) {
            None => return Err(lexer::stray(rest, span)),
            Some(Kind::Semicolon) => {
                file.statement(&words, source.text)?;
                words.clear();
            }
            Some(kind) => {
                words.push(Word { text: source.text[range].trim_matches('"'), span, kind })
            }
        }
    }
    match words.last() {
        // A file that was cut short would lose children or digits.
        Some(last) => Err(missing_semicolon(last)),
        None => Ok(file),
    }
}

fn missing_semicolon(after: &Word) -> Diagnostic {
    Diagnostic::at(Span { start: after.span.end, ..after.span }, "expected `;`").hint(FORM)
}

/// The error about the word at `at`, which is most likely a `;` that an earlier line lacks.
fn misplaced(words: &[Word], at: usize, wanted: &str, text: &str) -> Diagnostic {
    let is_break = |pair: &&[Word]| {
        text[pair[0].span.end as usize..pair[1].span.start as usize].contains('\n')
    };
    match words[..=at].windows(2).rfind(is_break) {
        Some(pair) => missing_semicolon(&pair[0]),
        None => words[at].unexpected(wanted),
    }
}

/// Where the value that starts at `first` is written, and the index after it. It ends before the next attribute.
fn value(words: &[Word], first: usize) -> Parsed<(Span, usize)> {
    let is_part = |at: &usize| {
        words[*at].kind == Kind::Word && words.get(at + 1).is_none_or(|it| it.kind != Kind::Equals)
    };
    let last = (first..words.len()).take_while(is_part).last().ok_or_else(|| {
        Diagnostic::at(words[first - 1].span, "expected a value after `=`").hint(FORM)
    })?;
    Ok((words[first].span.to(words[last].span), last + 1))
}

impl<'a> File<'a> {
    fn statement(&mut self, words: &[Word<'a>], text: &str) -> Parsed<()> {
        let Some((&first, rest)) = words.split_first() else { return Ok(()) };
        let equals = |at: usize| words.get(at).is_some_and(|word| word.kind == Kind::Equals);
        let ends_at = |at: usize| match at < words.len() {
            true => Err(misplaced(words, at, "`;`", text)),
            false => Ok(()),
        };
        if let Some(wrong) = words.iter().take(2).find(|word| !word.is_name()) {
            return Err(wrong.unexpected("a name"));
        }
        if first.kind == Kind::Word && first.text.starts_with('#') {
            return Err(lexer::stray(first.text, first.span));
        }
        let Some(&second) = rest.first() else {
            let message = format!("`{}` is followed by nothing", first.text);
            return Err(Diagnostic::at(first.span, message).hint(FORM));
        };
        if first.is("toplevel") {
            ends_at(2)?;
            if self.top.replace(second).is_some() {
                return Err(Diagnostic::at(first.span, "there is a `toplevel` already")
                    .hint("a file holds one tree"));
            }
        } else if first.is("param") {
            let default = equals(2).then(|| value(words, 3)).transpose()?;
            ends_at(default.map_or(2, |default| default.1))?;
            self.parameters.push((second, default.map(|default| default.0)));
        } else if self.elements.len() == MAX_ELEMENTS {
            let message = format!("the tree is past the limit of {MAX_ELEMENTS} gates and events");
            return Err(Diagnostic::at(first.span, message).hint("make it smaller"));
        } else if second.kind == Kind::Quoted {
            return Err(second.unexpected("the kind of a gate, or an attribute"));
        } else if equals(2) && !second.is("pdep") {
            let (mut attributes, mut next) = (Vec::new(), 1);
            while next < words.len() {
                if words[next].kind != Kind::Word || !equals(next + 1) {
                    return Err(misplaced(words, next, "an attribute with `=`", text));
                }
                let (span, after) = value(words, next + 2)?;
                attributes.push((words[next], span));
                next = after;
            }
            self.elements.push((first, Body::Event(attributes)));
        } else {
            // Children need no quotes, so a probability ends at the first space.
            let touches = |at: &usize| *at == 3 || words[at - 1].span.end == words[*at].span.start;
            let end = (3..words.len()).take_while(touches).last().map_or(3, |last| last + 1);
            let value = equals(2).then(|| value(&words[..end], 3)).transpose()?;
            let start = value.map_or(2, |value| value.1);
            if let Some(wrong) = (start..words.len()).find(|&at| !words[at].is_name()) {
                return Err(misplaced(words, wrong, "the name of a child", text));
            }
            let (value, children) = (value.map(|value| value.0), words[start..].to_vec());
            self.elements.push((first, Body::Gate { kind: second, value, children }));
        }
        Ok(())
    }
}
