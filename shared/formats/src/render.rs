//! Shows a diagnostic with its file, line and column, and the line itself.

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use sanderling_model::{Diagnostic, Span};

use crate::Input;

impl Input {
    /// The text of an error about this input, without a final newline.
    pub fn render_error(&self, diagnostic: &Diagnostic) -> String {
        self.render(Level::ERROR, diagnostic)
    }

    /// The text of a warning about this input, without a final newline.
    pub fn render_warning(&self, diagnostic: &Diagnostic) -> String {
        self.render(Level::WARNING, diagnostic)
    }

    /// Where a span starts, as `file:line:column`.
    pub fn locate(&self, span: Span) -> Option<String> {
        let source = self.sources().nth(span.file.0 as usize)?;
        let before = source.text.get(..span.start as usize)?;
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        Some(format!("{}:{}:{column}", source.name, before.matches('\n').count() + 1))
    }

    fn render(&self, level: Level, diagnostic: &Diagnostic) -> String {
        let snippet = diagnostic.span.and_then(|span| {
            let source = self.sources().nth(span.file.0 as usize)?;
            let (start, end) = (span.start as usize, span.end as usize);
            let marked = source.text.get(start..end)?.split('\n').next()?;
            let line = source.text[..start].rfind('\n').map_or(0, |newline| newline + 1);
            let shown = source.text[line..].split('\n').next()?;
            let mark = start - line..start - line + marked.len();
            Some(
                Snippet::source(shown)
                    .path(source.name)
                    .line_start(source.text[..line].matches('\n').count() + 1)
                    .annotation(AnnotationKind::Primary.span(mark)),
            )
        });
        let (message, notes, hints) = (
            printable(&diagnostic.message),
            diagnostic.notes.iter().map(|note| Level::NOTE.message(printable(note))),
            diagnostic
                .hints
                .iter()
                .map(|hint| Level::HELP.with_name("hint").message(printable(hint))),
        );
        let group = Group::with_title(level.primary_title(message))
            .elements(snippet)
            .elements(notes)
            .elements(hints);
        Renderer::plain().render(&[group])
    }
}

/// A name from a model must not be able to steer the terminal.
fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect()
}
