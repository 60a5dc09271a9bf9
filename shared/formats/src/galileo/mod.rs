//! Dynamic fault trees in the Galileo format.

mod activation;
mod attributes;
mod lower;
mod parser;
mod races;
mod spares;
mod tree;
mod wiring;

use sanderling_model::{Diagnostic, Expr, Goals, Measure, Model, Query, Reward};

use self::tree::Tree;
use self::wiring::Wiring;
use crate::cursor::Parsed;
use crate::input::Source;
use crate::prism::Constants;

const MAX_TIMES: usize = 20_000;

/// `wanted` are the names of the measures that the user gave, and `times` the mission times.
pub(crate) fn read_model(source: Source, wanted: &[String], times: &[f64]) -> Parsed<Model> {
    let (mut model, file) = (Model::default(), parser::file(source)?);
    let tree = Tree::link(&file, &mut Constants::new(&mut model, source))?;
    let wiring = Wiring::new(&tree)?;
    let failed = lower::lower(&tree, &wiring, &mut model)?;
    model.caveats.extend(races::warnings(&tree, &wiring)?);

    let (top, span) = (failed[tree.top].clone(), tree[tree.top].span);
    let named = tree.elements.iter().zip(failed).filter(|(element, _)| element.can_fail());
    model.labels = named.map(|(element, failed)| (element.name.into(), failed)).collect();
    if model.labels.iter().all(|label| label.0 != "failed") {
        model.labels.push(("failed".into(), top.clone()));
    }
    let asks_for = |name: &str| wanted.iter().any(|each| each == name);
    let has_repair = wiring.is_repairable.contains(&true);
    if asks_for("unreliability") && times.is_empty() {
        return Err(Diagnostic::new("the unreliability needs a mission time")
            .hint("add --time, as in --time 100 or --time 10,100,1000"));
    }
    if asks_for("unavailability") && !has_repair {
        return Err(Diagnostic::at(span, "this tree has no unavailability: nothing is repaired")
            .hint("give events a `repair` rate, or ask for the unreliability"));
    }
    if times.len() > MAX_TIMES {
        return Err(Diagnostic::new(format!("--time is past the limit of {MAX_TIMES} times")));
    }

    let number = |value: f64| Expr::constant(value, span);
    let mut reward = |name: &str, rate| {
        model.add_reward(Reward { name: Some(name.into()), rate, impulses: Vec::new() })
    };
    let (time, downtime) = (reward("time", number(1.0)), reward("downtime", top.to_real()));
    let mut measure = |name: &str, time, query| {
        let (name, goals) = (name.into(), Goals::default());
        model.measures.push(Measure { name, time, query, threshold: None, goals, span });
    };
    for &end in times {
        let (holds, target) = (Expr::constant(true, span), top.clone());
        let (from, to) = (number(0.0), number(end));
        let query = Query::Until { holds, target, from, to, open: [false; 2], negated: false };
        measure("unreliability", (times.len() > 1).then(|| number(end)), query);
    }
    measure("mttf", None, Query::RewardUntil { reward: time, target: top });
    if has_repair {
        measure("unavailability", None, Query::Steady { reward: downtime });
    }
    Ok(model)
}
