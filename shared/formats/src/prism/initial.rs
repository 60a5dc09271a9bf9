//! `init … endinit`, where it describes a single state.

use sanderling_model::{Binary, Diagnostic, Expr, Kind, Model, Type, Unary};

use crate::cursor::Parsed;

/// Takes the initial values from a conjunction that gives each variable one value.
pub(super) fn pin(model: &mut Model, condition: &Expr) -> Parsed<()> {
    let refuse = |span, why: String| {
        Diagnostic::at(span, "multiple initial states are not supported")
            .note(why)
            .hint("give each variable one value, as in `init x=0 & y=2 & !b endinit`")
    };
    let mut pinned = vec![false; model.places.len()];
    let mut pending = vec![condition.clone()];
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
            Kind::Place(read) if value.ty() != Type::Real && !pinned[read.place.0] => {
                pinned[read.place.0] = true;
                model.places[read.place.0].initial = value;
            }
            _ => return Err(refuse(span, "this does not give one more variable a value".into())),
        }
    }
    match pinned.iter().position(|pinned| !pinned) {
        Some(open) => {
            Err(refuse(condition.span(), format!("`{}` is left open", model.places[open].name)))
        }
        None => Ok(()),
    }
}
