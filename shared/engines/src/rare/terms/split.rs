//! Takes a condition apart into a formula over terms.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;
use sanderling_model::{
    Binary, Evaluator, Expr, Fold, Graph, Kind, Network, Shape, Type, Unary, Value, VarId,
};

use super::causes::Causes;
use super::diagram::{Diagram, Formula, Node, TooLarge};
use super::flags::Flags;
use crate::footprint::Access;

const MOST_TERMS: usize = 4096;
const MOST_NODES: usize = 12_000;
/// The most operators in a condition with its folds written out.
const MOST_SIZE: usize = 300_000;
/// A part that shares no slot with the rest stays whole if its slots have no more values than this.
const SMALL: f64 = 16.0;

/// The slots that an expression may read, once for each mention.
pub(super) fn mentions(network: &Network, expr: &Expr) -> Vec<u32> {
    let (mut slots, mut evaluator, shape) = (Vec::new(), Evaluator::new(network), Shape::default());
    expr.reads(&mut |read| Access::new(read, &shape).slots(network, &mut evaluator, &mut slots));
    slots
}

pub(super) fn distinct(mut slots: Vec<u32>) -> Vec<u32> {
    slots.sort_unstable();
    slots.dedup();
    slots
}

/// The number of values of a slot.
pub(super) fn width(network: &Network, slot: u32) -> f64 {
    let bounds = network.place(network.owner(slot as usize)).domain.bounds();
    bounds.map_or(f64::INFINITY, |(low, high)| high.abs_diff(low) as f64 + 1.0)
}

/// The same expression with its folds written out.
pub(super) fn unroll(
    expr: &Expr,
    bound: &mut Vec<(VarId, i64)>,
    room: &mut usize,
) -> Result<Expr, TooLarge> {
    *room = room.checked_sub(1).ok_or(TooLarge)?;
    match expr.kind() {
        Kind::Var(var) => {
            let value = bound.iter().rfind(|each| each.0 == *var).ok_or(TooLarge)?.1;
            Ok(Expr::constant(value, expr.span()))
        }
        Kind::Fold(Fold { op, start, var, first, last, term }) => {
            let mut end = |expr| unroll(expr, bound, room)?.value().ok_or(TooLarge);
            let turns = end(first)?.slot()..=end(last)?.slot();
            let mut parts = vec![unroll(start, bound, room)?];
            for turn in turns {
                bound.push((*var, turn));
                let part = unroll(term, bound, room);
                bound.pop();
                parts.push(part?);
            }
            Expr::join(*op, parts).ok_or(TooLarge)
        }
        _ => expr.try_map(|operand| unroll(operand, bound, room)),
    }
}

/// Adds to `counted` the conditions that a sum counts, and gives what is left of it.
fn tally(expr: &Expr, is_added: bool, counted: &mut Vec<Expr>) -> Option<f64> {
    let mut count = |condition: Expr| {
        counted.push(if is_added { condition } else { condition.negation() });
        Some(if is_added { 0.0 } else { -1.0 })
    };
    let is = |expr: &Expr, number| expr.value().is_some_and(|value| value.real() == number);
    match expr.kind() {
        _ if let Some(value) = expr.value() => {
            Some(if is_added { value.real() } else { -value.real() })
        }
        _ if expr.ty() == Type::Bool => count(expr.clone()),
        Kind::If(test, then, otherwise) if is(then, 1.0) && is(otherwise, 0.0) => {
            count(test.clone())
        }
        Kind::If(test, then, otherwise) if is(then, 0.0) && is(otherwise, 1.0) => {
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
fn vote(op: Binary, [left, right]: [&Expr; 2], wanted: bool) -> Option<(usize, Vec<Expr>)> {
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
    (all * needed.min(all + 1.0 - needed) <= MOST_NODES as f64 / 2.0)
        .then_some((needed as usize, inputs))
}

/// Conditions on one slot are the same term if they hold for the same values.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Identity {
    Values(u32, Vec<bool>),
    Written(Expr),
}

impl Identity {
    /// `marking` is room to work in.
    pub fn of(network: &Network, condition: &Expr, marking: &mut [i64]) -> Self {
        let bounds = |slot: u32| network.place(network.owner(slot as usize)).domain.bounds();
        match distinct(mentions(network, condition))[..] {
            [slot]
                if let Some((low, high)) = bounds(slot)
                    && high.abs_diff(low) < 256 =>
            {
                let mut evaluator = Evaluator::new(network);
                let holds = (low..=high).map(|value| {
                    marking[slot as usize] = value;
                    evaluator.value(condition, marking).is_ok_and(Value::is_true)
                });
                Self::Values(slot, holds.collect())
            }
            _ => Self::Written(condition.clone()),
        }
    }
}

struct Splitter<'a> {
    network: &'a Network,
    causes: &'a Causes,
    /// How often the whole condition mentions each slot.
    uses: FxHashMap<u32, usize>,
    /// The most values that the slots of one term may have together.
    room: f64,
    marking: Vec<i64>,
    terms: IndexMap<Identity, Expr>,
    diagram: Diagram,
}

fn counts(slots: Vec<u32>) -> FxHashMap<u32, usize> {
    let mut counts = FxHashMap::default();
    slots.into_iter().for_each(|slot| *counts.entry(slot).or_default() += 1);
    counts
}

/// The terms, and the diagram over them with its root. `None` if they are too many, or if the
/// condition and all that bears on it fit in one.
pub(super) fn split(
    network: &Network,
    causes: &Causes,
    condition: &Expr,
    room: f64,
) -> Option<(Vec<Expr>, Vec<Node>, Formula)> {
    let mut size = MOST_SIZE;
    let whole = unroll(condition, &mut Vec::new(), &mut size).ok()?;
    let mut values = 1.0;
    let fits = |slot| {
        values *= width(network, slot);
        values <= room
    };
    if causes.closure(&distinct(mentions(network, &whole)), fits).is_some() {
        return None;
    }
    let whole = Flags::new(network).look_through(&whole, true, &mut size).unwrap_or(whole);
    let (uses, marking) = (counts(mentions(network, &whole)), network.initial().into());
    let (terms, diagram) = Default::default();
    let mut splitter = Splitter { network, causes, uses, room, marking, terms, diagram };
    let root = splitter.formula(&whole, true).ok()?;
    let (nodes, root) = splitter.diagram.extract(root);
    (nodes.len() <= MOST_NODES).then(|| (splitter.terms.into_values().collect(), nodes, root))
}

impl Splitter<'_> {
    /// The formula for a condition having the value `wanted`.
    fn formula(&mut self, expr: &Expr, wanted: bool) -> Result<Formula, TooLarge> {
        let (needed, inputs, wanted) = match expr.kind() {
            _ if let Some(value) = expr.value() => return Ok((value.is_true() == wanted).into()),
            Kind::Unary(Unary::Not, inner) => return self.formula(inner, !wanted),
            _ if self.stays_whole(expr) => return self.term(expr, wanted),
            Kind::Reaches(Some(graph), operands) => {
                return self.connection(graph, operands, wanted);
            }
            Kind::Binary(op @ (Binary::And | Binary::Or), left, right) => (
                1 + usize::from((*op == Binary::And) == wanted),
                vec![left.clone(), right.clone()],
                wanted,
            ),
            Kind::Binary(op, left, right)
                if let Some((needed, inputs)) = vote(*op, [left, right], wanted)
                    && inputs.len() > 1 =>
            {
                (needed, inputs, true)
            }
            _ => return self.term(expr, wanted),
        };
        let inputs = inputs.iter().map(|input| self.formula(input, wanted));
        let inputs = inputs.collect::<Result<Vec<_>, _>>()?;
        self.diagram.at_least(needed, &inputs)
    }

    /// Whether a part reads one slot, or is small and shares none with the rest.
    fn stays_whole(&self, expr: &Expr) -> bool {
        if expr.size() > 500 {
            return false;
        }
        let own = mentions(self.network, expr);
        let (slots, own) = (distinct(own.clone()), counts(own));
        let is_private = |slot: &u32| own.get(slot) == self.uses.get(slot);
        let mut values = 1.0;
        let fits = |slot| {
            values *= width(self.network, slot);
            values <= self.room && is_private(&slot)
        };
        let is_small =
            || slots.iter().map(|&slot| width(self.network, slot)).product::<f64>() <= SMALL;
        slots.len() == 1
            || (slots.iter().all(is_private)
                && (is_small() || self.causes.closure(&slots, fits).is_some()))
    }

    fn term(&mut self, expr: &Expr, wanted: bool) -> Result<Formula, TooLarge> {
        let condition = if wanted { expr.clone() } else { expr.negation() };
        let identity = Identity::of(self.network, &condition, &mut self.marking);
        let (index, _) = self.terms.insert_full(identity, condition);
        if index < MOST_TERMS { Ok(self.diagram.term(index)) } else { Err(TooLarge) }
    }

    /// Whether the graph connects, or whether it is cut. Each of its nodes is one term.
    fn connection(
        &mut self,
        graph: &Graph,
        operands: &[Expr],
        wanted: bool,
    ) -> Result<Formula, TooLarge> {
        let own = operands.iter().map(|operand| self.term(operand, wanted));
        let own = own.collect::<Result<Vec<_>, _>>()?;
        // With a cut wanted, every formula stands for its opposite, and "any" becomes "all".
        let any = |inputs: &[Formula]| if wanted { 1 } else { inputs.len() };
        let (mut reached, mut has_changed) = (vec![Formula::from(!wanted); own.len()], true);
        while std::mem::take(&mut has_changed) {
            for (at, vertex) in graph.nodes().iter().enumerate() {
                let mut feeds: Vec<Formula> =
                    vertex.before.iter().map(|&it| reached[it as usize]).collect();
                feeds.extend(vertex.is_source.then_some(Formula::from(wanted)));
                let fed = self.diagram.at_least(any(&feeds), &feeds)?;
                let now = self.diagram.at_least(1 + usize::from(wanted), &[own[at], fed])?;
                has_changed |= std::mem::replace(&mut reached[at], now) != now;
            }
        }
        let sinks = graph.nodes().iter().zip(reached).filter(|(vertex, _)| vertex.is_sink);
        let sinks: Vec<Formula> = sinks.map(|(_, formula)| formula).collect();
        self.diagram.at_least(any(&sinks), &sinks)
    }
}
