//! Places that play no part, which is often a sign that another was meant.

use sanderling_model::{Diagnostic, Model};

pub(super) fn idle_places(model: &Model) -> Vec<Diagnostic> {
    let (mut read, mut written) =
        (vec![false; model.places.len()], vec![false; model.places.len()]);
    let mut note =
        |expr: &sanderling_model::Expr| expr.reads(&mut |place| read[place.place.0] = true);
    model.expressions(&mut note);
    model.labels.iter().for_each(|(_, condition)| note(condition));
    for reward in &model.rewards {
        note(&reward.rate);
        reward.impulses.iter().for_each(|impulse| note(&impulse.value));
    }
    model
        .activities
        .iter()
        .for_each(|activity| activity.assignments(&mut |each| written[each.target.place.0] = true));

    // A submodel's place is idle only if it is so wherever the submodel is used.
    let mut uses = indexmap::IndexMap::<_, (&str, bool, bool)>::new();
    for (index, place) in model.places.iter().enumerate() {
        let name = place.name.rsplit('.').next().unwrap_or_default().trim_end_matches("[#]");
        let entry = uses.entry(place.span).or_insert((name, false, false));
        (entry.1, entry.2) = (entry.1 | read[index], entry.2 | written[index]);
    }
    let warnings = uses.into_iter().filter_map(|(span, (name, read, written))| {
        let (what, hint) = match (read, written) {
            (_, false) => (
                "no activity changes",
                "if it is meant to be constant, make it a `param` or a `let`",
            ),
            (false, _) => ("no activity or measure reads", "remove it, or use it"),
            _ => return None,
        };
        Some(Diagnostic::at(span, format!("{what} the place `{name}`")).hint(hint))
    });
    warnings.collect()
}
