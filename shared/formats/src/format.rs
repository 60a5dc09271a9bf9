//! Tells the format of a model's file.

use std::path::Path;

use sanderling_model::Diagnostic;

use crate::input::Source;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    San,
    Prism,
    Jani,
    Galileo,
}

impl Format {
    /// Without a known extension, the text tells.
    pub fn of(Source { name, text, .. }: Source) -> Result<Self, Diagnostic> {
        let extension = Path::new(name).extension().unwrap_or_default().to_ascii_lowercase();
        let starts_tree = |line: &str| {
            line.trim_start().get(..8).is_some_and(|word| word.eq_ignore_ascii_case("toplevel"))
        };
        Ok(match extension.to_str() {
            Some("props" | "csl" | "pctl") => {
                return Err(Diagnostic::new(format!("{name} is a file of properties"))
                    .hint("the first argument is a model: a .san, PRISM, JANI or Galileo file"));
            }
            Some("san") => Self::San,
            Some("prism" | "sm" | "pm" | "nm") => Self::Prism,
            Some("jani" | "json") => Self::Jani,
            Some("dft" | "galileo") => Self::Galileo,
            _ if text.trim_start().starts_with('{') => Self::Jani,
            _ if text.contains("endmodule") => Self::Prism,
            _ if text.lines().any(starts_tree) => Self::Galileo,
            _ => Self::San,
        })
    }
}
