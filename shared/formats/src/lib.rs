//! Readers that turn text into a [`Model`](sanderling_model::Model), and the display of what they
//! find wrong. No reader knows an engine.

mod cursor;
mod errors;
mod format;
mod galileo;
mod goals;
mod initial;
mod input;
mod integers;
mod jani;
mod lexer;
mod prism;
mod render;
mod san;
mod select;
mod text;
mod typing;

pub use input::{File, Input};
pub use text::{MAX_FILE_BYTES, decode};
