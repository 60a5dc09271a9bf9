//! The errors that several readers word alike.

use sanderling_model::{Diagnostic, Span};

/// That `name` is none of the `known` things. The noun comes in the singular and the plural.
pub(crate) fn unknown<'a>(
    [thing, things]: [&str; 2],
    name: &str,
    span: Span,
    known: impl IntoIterator<Item = &'a str>,
) -> Diagnostic {
    Diagnostic::at(span, format!("unknown {thing} `{name}`")).suggest(name, things, known)
}

pub(crate) fn nested_past(limit: u32, span: Span) -> Diagnostic {
    Diagnostic::at(span, format!("this is past the limit of {limit} levels of nesting"))
}
