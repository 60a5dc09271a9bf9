//! Continuous-time Markov chains in the PRISM language, and properties in PRISM's syntax.

mod composition;
mod constants;
mod expression;
mod lower;
mod parser;
mod property;
mod property_file;
mod scope;
mod syntax;

pub(crate) use constants::Constants;
pub(crate) use property_file::read_properties;
use sanderling_model::{Expr, Model, Type};

use crate::cursor::{Cursor, Parsed};
use crate::input::Source;
use crate::lexer;

/// A number over the names and labels of a model.
pub(crate) fn read_importance(model: &mut Model, source: Source) -> Parsed<Expr> {
    let tokens = lexer::tokens(source)?;
    let mut cursor = Cursor::new(source, &tokens);
    let written = expression::expression(&mut cursor)?;
    if !cursor.at_end() {
        return Err(cursor.expected("the end of the expression"));
    }
    let mut scope = scope::Scope::new(model);
    scope.labels_allowed = true;
    scope.typed(&written, Type::Real, "the importance")
}

pub(crate) fn read_model(source: Source) -> Parsed<Model> {
    let tokens = lexer::tokens(source)?;
    lower::model(&parser::file(&mut Cursor::new(source, &tokens))?)
}
