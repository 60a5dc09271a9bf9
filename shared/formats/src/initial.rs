//! Initial values from a condition that describes a single state.

use sanderling_model::{Binary, Expr, Kind, Model, Unary};

/// Takes from a conjunction the value of each place that is not `pinned` yet. Gives the parts that are left.
pub(crate) fn pin(model: &mut Model, condition: &Expr, pinned: &mut [bool]) -> Vec<Expr> {
    let (mut pending, mut rest) = (vec![condition.clone()], Vec::new());
    while let Some(part) = pending.pop() {
        let span = part.span();
        let (variable, value) = match part.kind() {
            Kind::Binary(Binary::And, left, right) => {
                pending.extend([left.clone(), right.clone()]);
                continue;
            }
            Kind::Binary(Binary::Equal, a, b) if !b.reads_marking() => (a, b.clone()),
            Kind::Binary(Binary::Equal, a, b) if !a.reads_marking() => (b, a.clone()),
            Kind::Unary(Unary::Not, variable) => (variable, Expr::constant(false, span)),
            _ => (&part, Expr::constant(true, span)),
        };
        match variable.kind() {
            Kind::Place(read) if !pinned[read.place.0] => {
                pinned[read.place.0] = true;
                model.places[read.place.0].initial = value;
            }
            _ => rest.push(part),
        }
    }
    rest
}
