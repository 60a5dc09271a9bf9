//! Takes out of a network all that cannot bear on some expressions. Unlike a
//! [`Slice`](crate::reach::Slice), it also drops counters that are only ever written, with which no
//! marking would come twice.

use sanderling_model::{Expr, Network, PlaceId, Statement};

fn keep(statements: &mut Vec<Statement>, is_needed: &[bool]) {
    statements.retain_mut(|statement| match statement {
        Statement::Assign(all) => {
            all.retain(|each| is_needed[each.target.place.0]);
            !all.is_empty()
        }
        Statement::Let(..) => true,
        Statement::If { then, otherwise, .. } => {
            keep(then, is_needed);
            keep(otherwise, is_needed);
            !(then.is_empty() && otherwise.is_empty())
        }
        Statement::For { body, .. } => {
            keep(body, is_needed);
            !body.is_empty()
        }
    });
}

/// The network that is left, and its slots that are in use.
pub(crate) fn pare(whole: &Network, roots: &[&Expr]) -> (Network, Vec<u32>) {
    let mut writers = vec![Vec::new(); whole.places().len()];
    for id in whole.event_ids() {
        for activity in whole.event(id).activities().map(|id| whole.activity(id)) {
            activity.assignments(&mut |each| writers[each.target.place.0].push((id, each)));
        }
    }
    let (mut is_needed, mut is_kept) =
        (vec![false; writers.len()], vec![false; whole.events.len()]);
    let mut pending: Vec<PlaceId> = Vec::new();
    let note = |expr: &Expr, pending: &mut Vec<_>| expr.reads(&mut |read| pending.push(read.place));
    roots.iter().for_each(|root| note(root, &mut pending));
    while let Some(place) = pending.pop() {
        if std::mem::replace(&mut is_needed[place.0], true) {
            continue;
        }
        for &(id, assignment) in &writers[place.0] {
            let own = assignment.target.indices.iter().chain([&assignment.value]);
            own.for_each(|expr| note(expr, &mut pending));
            if std::mem::replace(&mut is_kept[id.0], true) {
                continue;
            }
            for activity in whole.event(id).activities().map(|id| whole.activity(id)) {
                let mut assigned = rustc_hash::FxHashSet::default();
                activity.assignments(&mut |each| {
                    let own = each.target.indices.iter().chain([&each.value]);
                    assigned.extend(own.map(std::ptr::from_ref));
                });
                activity.expressions(&mut |expr| {
                    if !assigned.contains(&std::ptr::from_ref(expr)) {
                        note(expr, &mut pending);
                    }
                });
            }
        }
    }
    let mut network = whole.clone();
    network.events =
        whole.event_ids().filter(|id| is_kept[id.0]).map(|id| whole.event(id).clone()).collect();
    let cases = network.activities.iter_mut().flat_map(|activity| &mut activity.cases);
    cases.for_each(|case| keep(&mut case.effect, &is_needed));
    let needed = (0..writers.len()).filter(|&id| is_needed[id]);
    (network, needed.flat_map(|id| whole.slots(PlaceId(id))).map(|slot| slot as u32).collect())
}
