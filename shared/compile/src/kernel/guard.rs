//! Drops the parts of a guard that the rate makes needless, as in `n > 0 -> k * n`.

use sanderling_model::{Binary, Expr, Kind, Unary};

/// The same rate, without the conjuncts that only say that one of its factors is not zero.
pub(super) fn simplified(rate: &Expr) -> Expr {
    match rate.kind() {
        Kind::If(guard, value, otherwise)
            if is_zero(otherwise) && !rate.is_fallible() && value.range().is_finite() =>
        {
            needed(guard, value).map_or_else(|| value.clone(), |guard| value.only_if(&guard))
        }
        _ => rate.clone(),
    }
}

fn needed(guard: &Expr, value: &Expr) -> Option<Expr> {
    match guard.kind() {
        Kind::Binary(Binary::And, a, b) => {
            Expr::join(Binary::And, needed(a, value).into_iter().chain(needed(b, value)))
        }
        Kind::Binary(Binary::Less, zero, count)
            if is_zero(zero) && count.range().low >= 0.0 && has_factor(value, count) =>
        {
            None
        }
        _ => Some(guard.clone()),
    }
}

fn has_factor(product: &Expr, factor: &Expr) -> bool {
    match product.kind() {
        _ if product == factor => true,
        Kind::Unary(Unary::ToReal, inner) => has_factor(inner, factor),
        Kind::Binary(Binary::Multiply, a, b) => has_factor(a, factor) || has_factor(b, factor),
        _ => false,
    }
}

fn is_zero(expr: &Expr) -> bool {
    expr.value().is_some_and(|value| value.real() == 0.0)
}
