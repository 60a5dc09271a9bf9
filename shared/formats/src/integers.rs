//! Expressions for positions and lengths.

use sanderling_model::{Binary, Expr, Span};

pub(crate) fn whole(value: usize, span: Span) -> Expr {
    Expr::constant(value as i64, span)
}

/// Of a length, that is the last index.
pub(crate) fn less_one(number: &Expr) -> Expr {
    Expr::binary(Binary::Subtract, number.clone(), whole(1, number.span()), number.span())
}
