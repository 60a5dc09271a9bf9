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
        Kind::Unary(Unary::ToReal | Unary::Require(_), inner) => has_factor(inner, factor),
        Kind::Binary(Binary::Multiply, a, b) => has_factor(a, factor) || has_factor(b, factor),
        _ => false,
    }
}

fn is_zero(expr: &Expr) -> bool {
    expr.value().is_some_and(|value| value.real() == 0.0)
}

#[cfg(test)]
mod tests {
    use sanderling_model::{Allowed, FileId, Span, Type, VarId};

    use super::*;

    const AT: Span = Span { file: FileId(0), start: 0, end: 0 };

    #[test]
    fn only_what_a_factor_of_zero_says_already_is_dropped() {
        let of = |op, a: &Expr, b: &Expr| Expr::binary(op, a.clone(), b.clone(), AT);
        let (zero, half) = (Expr::constant(0, AT), Expr::constant(0.5, AT));
        let [signed, other] = [0, 1].map(|id| Expr::var(VarId(id), Type::Int, AT));
        let count = of(Binary::Max, &signed, &zero);
        let is_some = |it: &Expr| of(Binary::Less, &zero, it);

        let rate = of(Binary::Multiply, &half, &count).require("the rate", Allowed::NonNegative);
        assert_eq!(simplified(&rate.only_if(&is_some(&count))), rate);
        let both = of(Binary::And, &is_some(&other), &is_some(&count));
        assert_eq!(simplified(&rate.only_if(&both)), rate.only_if(&is_some(&other)));
        for kept in [
            of(Binary::Multiply, &half, &signed).only_if(&is_some(&signed)),
            of(Binary::Add, &half, &count).only_if(&is_some(&count)),
            rate.only_if(&of(Binary::Or, &is_some(&other), &is_some(&count))),
        ] {
            assert_eq!(simplified(&kept), kept);
        }
    }
}
