//! Expressions and effects of one instance, with its indices put in and its folds written out.

use sanderling_model::{
    Assignment, Binary, Evaluator, Expr, Fold, Kind, Network, PlaceRef, Shape, Statement, Type,
    Unary, VarId,
};

use crate::footprint::Access;

#[derive(Debug)]
pub(crate) struct TooLarge;

/// The values of variables, innermost last.
pub(crate) type Bound = Vec<(VarId, i64)>;

pub(crate) fn indices(shape: &Shape, instance: usize) -> Bound {
    shape.indices(instance).map(|(var, index)| (var, index as i64)).collect()
}

/// `room` is the number of operators that may still be written. Folds whose ends are not constant stay.
pub(crate) fn expr(written: &Expr, bound: &mut Bound, room: &mut usize) -> Result<Expr, TooLarge> {
    *room = room.checked_sub(1).ok_or(TooLarge)?;
    match written.kind() {
        Kind::Var(var) => {
            let value = bound.iter().rfind(|each| each.0 == *var);
            Ok(value.map_or_else(|| written.clone(), |each| Expr::constant(each.1, written.span())))
        }
        Kind::Fold(Fold { op, start, var, first, last, term })
            if let Some(turns) = turns([first, last], bound, room)? =>
        {
            let mut parts = vec![expr(start, bound, room)?];
            for turn in turns {
                bound.push((*var, turn));
                let part = expr(term, bound, room);
                bound.pop();
                parts.push(part?);
            }
            Expr::join(*op, parts).ok_or(TooLarge)
        }
        _ => written.try_map(|operand| expr(operand, bound, room)),
    }
}

fn turns(
    ends: [&Expr; 2],
    bound: &mut Bound,
    room: &mut usize,
) -> Result<Option<std::ops::RangeInclusive<i64>>, TooLarge> {
    let (first, last) = (expr(ends[0], bound, room)?.value(), expr(ends[1], bound, room)?.value());
    Ok(first.zip(last).map(|(first, last)| first.slot()..=last.slot()))
}

pub(crate) fn effect(
    written: &[Statement],
    bound: &mut Bound,
    room: &mut usize,
) -> Result<Vec<Statement>, TooLarge> {
    let mut all = Vec::new();
    for statement in written {
        match statement {
            Statement::Assign(assignments) => {
                let assignment = |Assignment { target, value, span }: &Assignment| {
                    let indices = target.indices.iter().map(|index| expr(index, bound, room));
                    let target = PlaceRef {
                        place: target.place,
                        indices: indices.collect::<Result<_, _>>()?,
                    };
                    Ok(Assignment { target, value: expr(value, bound, room)?, span: *span })
                };
                all.push(Statement::Assign(
                    assignments.iter().map(assignment).collect::<Result<_, _>>()?,
                ));
            }
            Statement::Let(var, value) => all.push(Statement::Let(*var, expr(value, bound, room)?)),
            Statement::If { condition, then, otherwise } => match expr(condition, bound, room)? {
                known if let Some(value) = known.value() => {
                    all.extend(effect(
                        if value.is_true() { then } else { otherwise },
                        bound,
                        room,
                    )?);
                }
                condition => {
                    let (then, otherwise) =
                        (effect(then, bound, room)?, effect(otherwise, bound, room)?);
                    all.push(Statement::If { condition, then, otherwise });
                }
            },
            Statement::For { var, first, last, body }
                if let Some(turns) = turns([first, last], bound, room)? =>
            {
                for turn in turns {
                    *room = room.checked_sub(1).ok_or(TooLarge)?;
                    bound.push((*var, turn));
                    let own = effect(body, bound, room);
                    bound.pop();
                    all.extend(own?);
                }
            }
            Statement::For { var, first, last, body } => {
                let (first, last) = (expr(first, bound, room)?, expr(last, bound, room)?);
                all.push(Statement::For {
                    var: *var,
                    first,
                    last,
                    body: effect(body, bound, room)?,
                });
            }
        }
    }
    Ok(all)
}

/// The slots that an expression may read, once for each mention.
pub(crate) fn mentions(network: &Network, expr: &Expr) -> Vec<u32> {
    let (mut slots, mut evaluator, shape) = (Vec::new(), Evaluator::new(network), Shape::default());
    expr.reads(&mut |read| Access::new(read, &shape).slots(network, &mut evaluator, &mut slots));
    slots
}

pub(crate) fn distinct(mut slots: Vec<u32>) -> Vec<u32> {
    slots.sort_unstable();
    slots.dedup();
    slots
}

/// The number of values of a slot.
pub(crate) fn width(network: &Network, slot: u32) -> f64 {
    let bounds = network.place(network.owner(slot as usize)).domain.bounds();
    bounds.map_or(f64::INFINITY, |(low, high)| high.abs_diff(low) as f64 + 1.0)
}

/// Whether an expression is this constant. True counts as 1.
pub(crate) fn is_constant(expr: &Expr, number: f64) -> bool {
    expr.value().is_some_and(|value| value.real() == number)
}

/// Adds to `counted` the conditions that a sum counts, and gives what is left of it.
fn tally(expr: &Expr, is_added: bool, counted: &mut Vec<Expr>) -> Option<f64> {
    let mut count = |condition: Expr| {
        counted.push(if is_added { condition } else { condition.negation() });
        Some(if is_added { 0.0 } else { -1.0 })
    };
    match expr.kind() {
        _ if let Some(value) = expr.value() => {
            Some(if is_added { value.real() } else { -value.real() })
        }
        _ if expr.ty() == Type::Bool => count(expr.clone()),
        Kind::If(test, then, otherwise)
            if is_constant(then, 1.0) && is_constant(otherwise, 0.0) =>
        {
            count(test.clone())
        }
        Kind::If(test, then, otherwise)
            if is_constant(then, 0.0) && is_constant(otherwise, 1.0) =>
        {
            count(test.negation())
        }
        Kind::Unary(Unary::ToReal, inner) => tally(inner, is_added, counted),
        Kind::Binary(op @ (Binary::Add | Binary::Subtract), left, right) => Some(
            tally(left, is_added, counted)?
                + tally(right, is_added == (*op == Binary::Add), counted)?,
        ),
        _ if expr.ty() == Type::Int && expr.range().is_within(0.0, 1.0) => count(Expr::binary(
            Binary::Equal,
            expr.clone(),
            Expr::constant(1, expr.span()),
            expr.span(),
        )),
        _ => None,
    }
}

/// A comparison as "at least so many of these conditions".
pub(crate) fn vote(
    op: Binary,
    [left, right]: [&Expr; 2],
    wanted: bool,
) -> Option<(usize, Vec<Expr>)> {
    let mut counted = Vec::new();
    let level = -(tally(left, true, &mut counted)? + tally(right, false, &mut counted)?);
    let all = counted.len() as f64;
    // The comparison is whether the count is at least this, or whether it is not.
    let (least, is_reached) = match op {
        Binary::Less => (level.ceil(), false),
        Binary::LessOrEqual => (level.floor() + 1.0, false),
        _ if level == all => (all, op == Binary::Equal),
        _ if level == 0.0 => (1.0, op != Binary::Equal),
        _ => return None,
    };
    let (needed, inputs) = match is_reached == wanted {
        true => (least, counted),
        false => (all + 1.0 - least, counted.iter().map(Expr::negation).collect()),
    };
    Some((needed as usize, inputs))
}
