//! Continuous-time Markov chains in the PRISM language, and properties in PRISM's syntax.

mod composition;
mod expression;
mod initial;
mod lower;
mod parser;
mod property;
mod property_file;
mod scope;
mod syntax;

pub(crate) use property_file::read_properties;
use sanderling_model::Model;

use crate::cursor::{Cursor, Parsed};
use crate::input::Source;
use crate::lexer;

pub(crate) fn read_model(source: Source) -> Parsed<Model> {
    let tokens = lexer::tokens(source)?;
    lower::model(&parser::file(&mut Cursor::new(source, &tokens))?)
}
