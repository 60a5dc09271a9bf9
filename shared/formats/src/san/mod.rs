//! Composed stochastic activity networks in Sanderling's own language.

mod expression;
mod imports;
mod lint;
mod lower;
mod parser;
mod syntax;

pub(crate) use imports::load as load_imports;
use sanderling_model::Model;

use crate::cursor::Parsed;
use crate::input::Source;
use crate::lexer;

/// Reads `main` with those of `imports` that it asks for.
pub(crate) fn read_model(main: Source, imports: &[Source]) -> Parsed<Model> {
    let sources = [&[main], imports].concat();
    let tokens = sources.iter().map(|source| lexer::tokens(*source)).collect::<Parsed<Vec<_>>>()?;
    let mut model = lower::model(&imports::declarations(&sources, &tokens)?, main.id)?;
    model.warnings.extend(lint::idle_places(&model));
    model.warnings.retain(|warning| warning.span.is_none_or(|span| span.file == main.id));
    Ok(model)
}
