//! Continuous-time Markov chains in JANI, with their properties.

mod automaton;
mod declarations;
mod effect;
mod expression;
mod json;
mod property;
mod rewards;
mod scope;
mod syntax;
mod system;
mod value;

use sanderling_model::Model;

use self::json::{Json, Object, unsupported};
use self::scope::Scope;
use crate::cursor::Parsed;
use crate::input::Source;

const KEYS: [&str; 13] = [
    "jani-version",
    "name",
    "metadata",
    "type",
    "features",
    "actions",
    "constants",
    "variables",
    "functions",
    "restrict-initial",
    "properties",
    "automata",
    "system",
];
const FEATURES: [&str; 4] = ["arrays", "derived-operators", "functions", "state-exit-rewards"];

/// Only the properties that it `wants` are read, so the others may be of any kind.
pub(crate) fn read_model(source: Source, wants: &mut dyn FnMut(&str) -> bool) -> Parsed<Model> {
    let document = syntax::parse(source)?;
    let root = Json(&document);
    check_kind(root.any_object("a JANI model")?)?;
    let (root, mut model) = (root.object("a model", &KEYS)?, Model::default());
    let mut scope = Scope::new(&mut model);
    scope.declare_functions(root)?;
    root.list("constants")?.try_for_each(|constant| scope.declare_constant(constant))?;
    root.list("variables")?.try_for_each(|variable| scope.declare_variable(variable))?;
    let steps = system::compose(&mut scope, root)?;
    rewards::export(&mut scope, &steps)?;
    property::read_all(&mut scope, &steps, root, wants)?;
    Ok(model)
}

fn check_kind(root: Object) -> Parsed<()> {
    let version = root.need("jani-version")?;
    if version.number()?.is_none_or(|number| number.real() != 1.0) {
        return Err(
            unsupported(version.span(), "this `jani-version`").hint("only version 1 is read")
        );
    }
    let kind = root.need("type")?;
    if kind.text()? != "ctmc" {
        return Err(unsupported(kind.span(), &format!("the model type `{}`", kind.text()?))
            .hint("only continuous-time Markov chains, of type `ctmc`, are read"));
    }
    for feature in root.list("features")? {
        let name = feature.text()?;
        // Those that add properties are refused with a property that uses them.
        if !(FEATURES.contains(&name) || name.starts_with("x-") || name.ends_with("-properties")) {
            let error = unsupported(feature.span(), &format!("the feature `{name}`"));
            return Err(error.hint(format!("supported are {}", FEATURES.join(", "))));
        }
    }
    Ok(())
}
