//! From a tree to places and activities.
//!
//! Whether a gate has failed is a condition on places, so static parts keep their structure. Only a gate
//! that must remember something has a place, which the effect of each event below it brings up to date.

mod aftermath;
mod events;
mod gates;

use sanderling_model::{
    Assignment, Binary, ComponentId, Domain, Expr, Kind, Model, Place, PlaceRef, Span,
};

use super::spares::Sharing;
use super::tree::Tree;
use super::wiring::Wiring;
use crate::cursor::Parsed;
use crate::integers::whole;

struct Lowering<'t> {
    tree: &'t Tree<'t>,
    wiring: &'t Wiring,
    sharing: &'t Sharing,
    model: &'t mut Model,
    /// For each element, the condition that it has failed, or for a dependency that it strikes.
    failed: Vec<Expr>,
    /// The place of an event, of a `pdep`, or of a spare gate that shares.
    places: Vec<Option<Expr>>,
    /// For an event that can recover, a place for each dependency that strikes it, which says that it does.
    shadows: Vec<Vec<(usize, Expr)>>,
    /// For each gate, what it does in turn when a child has changed.
    updates: Vec<Vec<Assignment>>,
}

/// Gives, for each element, the condition that it has failed.
pub(super) fn lower(tree: &Tree, wiring: &Wiring, model: &mut Model) -> Parsed<Vec<Expr>> {
    let (count, sharing) = (tree.elements.len(), &Sharing::new(tree)?);
    let failed = tree.elements.iter().map(|element| Expr::constant(false, element.span)).collect();
    let (places, updates) = (vec![None; count], vec![Vec::new(); count]);
    let mut lowering = Lowering {
        tree,
        wiring,
        sharing,
        model,
        failed,
        places,
        shadows: vec![Vec::new(); count],
        updates,
    };
    lowering.declare();
    for &at in &wiring.order {
        lowering.failed[at] = lowering.condition(at)?.at(tree[at].span).within_limits()?;
    }
    lowering.activities()?;
    Ok(lowering.failed)
}

impl Lowering<'_> {
    /// A new place that starts at its first value, as a reading of it.
    fn place(&mut self, name: String, domain: Domain<Expr>, span: Span) -> Expr {
        let ty = domain.ty();
        let initial = Expr::constant(sanderling_model::Value::from_slot(ty, 0), span);
        let (component, dimensions) = (ComponentId::ROOT, Vec::new());
        let place =
            self.model.add_place(Place { name, component, domain, dimensions, initial, span });
        Expr::place(PlaceRef { place, indices: Vec::new() }, ty, span)
    }
}

fn assign(place: &Expr, value: Expr) -> Assignment {
    let Kind::Place(target) = place.kind() else { unreachable!("only places are assigned to") };
    Assignment { target: target.clone(), value, span: place.span() }
}

fn holds(place: &Expr, value: usize) -> Expr {
    Expr::binary(Binary::Equal, place.clone(), whole(value, place.span()), place.span())
}

fn all(conditions: impl IntoIterator<Item = Expr>, span: Span) -> Expr {
    let needed = conditions.into_iter().filter(|each| each.value().is_none_or(|it| !it.is_true()));
    Expr::join_or(Binary::And, true, needed, span)
}

fn any(conditions: impl IntoIterator<Item = Expr>, span: Span) -> Expr {
    Expr::join_or(Binary::Or, false, conditions, span)
}
