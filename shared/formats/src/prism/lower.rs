//! From a PRISM file to a model: modules become components, and updates become activities.

use rustc_hash::FxHashMap;
use sanderling_model::{
    Activity, Assignment, Binary, Case, Component, ComponentId, Diagnostic, Domain, EventId, Expr,
    Impulse, Model, Occasion, Place, PlaceId, PlaceRef, Reward, Statement, Timing, Type,
};

use super::composition::{self, Behaviour};
use super::scope::{Renaming, Scope};
use super::syntax::{Body, Command, Content, File, Module, Rewards, Update, Variable};
use crate::cursor::Parsed;
use crate::errors::unknown;
use crate::initial;
use crate::lexer::Token;

/// The most commands and variables in all modules, counting those made by renaming.
const MAX_ITEMS: usize = 200_000;

/// A module with its renaming worked out. The globals are one too, at the root.
struct Instance<'s, 'a> {
    component: ComponentId,
    variables: &'s [Variable<'a>],
    commands: &'s [Command<'a>],
    renaming: Renaming<'a>,
}

struct Lowering<'s, 'a> {
    scope: Scope<'s, 'a>,
    places: FxHashMap<&'a str, PlaceId>,
}

pub(super) fn model(file: &File) -> Parsed<Model> {
    let mut model = Model::default();
    let mut lowering = Lowering { scope: Scope::new(&mut model), places: FxHashMap::default() };
    file.definitions.iter().try_for_each(|each| lowering.scope.declare_definition(each))?;
    let instances = lowering.instances(file)?;
    instances.iter().try_for_each(|instance| lowering.declare_variables(instance))?;
    lowering.definitions(file, false)?;

    let mut behaviours = Vec::new();
    for instance in &instances {
        lowering.scope.rename(instance.renaming.clone());
        instance
            .variables
            .iter()
            .try_for_each(|each| lowering.variable(each, file.init.is_some()))?;
        behaviours.push(lowering.commands(instance)?);
    }
    lowering.scope.rename(Renaming::default());
    if let Some(init) = &file.init {
        let condition = lowering.scope.typed(init, Type::Bool, "the initial condition")?;
        start_in(lowering.scope.model, &condition)?;
    }

    let modules = file.modules.iter().map(|module| module.name).zip(behaviours.into_iter().skip(1));
    let actions =
        composition::compose(lowering.scope.model, modules.collect(), file.system.as_ref())?;
    // A label may read `"deadlock"` and `"init"`, which are known only now.
    lowering.definitions(file, true)?;
    file.rewards.iter().try_for_each(|rewards| lowering.rewards(rewards, &actions))?;
    Ok(model)
}

/// `init … endinit`, where it describes a single state.
fn start_in(model: &mut Model, condition: &Expr) -> Parsed<()> {
    let mut pinned = vec![false; model.places.len()];
    let rest = initial::pin(model, condition, &mut pinned);
    let (span, why) = match (rest.first(), pinned.iter().position(|pinned| !pinned)) {
        (Some(part), _) => (part.span(), "this does not give one more variable a value".into()),
        (None, Some(open)) => {
            (condition.span(), format!("`{}` is left open", model.places[open].name))
        }
        (None, None) => return Ok(()),
    };
    Err(Diagnostic::at(span, "multiple initial states are not supported")
        .note(why)
        .hint("give each variable one value, as in `init x=0 & y=2 & !b endinit`"))
}

impl<'s, 'a> Lowering<'s, 'a> {
    fn instances(&mut self, file: &'s File<'a>) -> Parsed<Vec<Instance<'s, 'a>>> {
        let mut by_name = FxHashMap::default();
        for module in &file.modules {
            if by_name.insert(module.name.text, module).is_some() {
                let message = format!("there are two modules named `{}`", module.name.text);
                return Err(Diagnostic::at(module.name.span, message).hint("rename one of them"));
            }
        }
        let (component, renaming) = (ComponentId::ROOT, Renaming::default());
        let mut instances =
            vec![Instance { component, variables: &file.globals, commands: &[], renaming }];
        let mut items = 0;
        for module in &file.modules {
            let instance = self.instance(module, &by_name)?;
            items += instance.variables.len() + instance.commands.len();
            if items > MAX_ITEMS {
                let message =
                    format!("the model is past the limit of {MAX_ITEMS} commands and variables");
                return Err(
                    Diagnostic::at(module.name.span, message).hint("make the model smaller")
                );
            }
            instances.push(instance);
        }
        Ok(instances)
    }

    fn instance(
        &mut self,
        module: &'s Module<'a>,
        by_name: &FxHashMap<&'a str, &'s Module<'a>>,
    ) -> Parsed<Instance<'s, 'a>> {
        let (name, span) = (module.name.text, module.name.span);
        let (written, renaming) = match &module.content {
            Content::Written { .. } => (module, Renaming::default()),
            Content::Renamed { base, pairs } => {
                let written = by_name.get(base.text).ok_or_else(|| {
                    unknown(["module", "modules"], base.text, base.span, by_name.keys().copied())
                })?;
                (*written, self.renaming(pairs)?)
            }
        };
        let Content::Written { variables, commands } = &written.content else {
            let message =
                format!("`{name}` renames `{}`, which is a renaming itself", written.name.text);
            return Err(Diagnostic::at(span, message).hint("rename the module that is written out"));
        };
        let kept = variables.iter().find(|variable| !renaming.contains_key(variable.name.text));
        if let Some(kept) = kept.filter(|_| written.name.text != name) {
            let message = format!("`{name}` does not rename the variable `{}`", kept.name.text);
            return Err(Diagnostic::at(span, message).hint("every variable needs a new name"));
        }
        let parent = Some(ComponentId::ROOT);
        let component = Component { name: name.into(), parent, replicas: None, span };
        Ok(Instance {
            component: self.scope.model.add_component(component),
            variables,
            commands,
            renaming,
        })
    }

    fn renaming(&self, pairs: &[[Token<'a>; 2]]) -> Parsed<Renaming<'a>> {
        let mut renaming = Renaming::default();
        for &[old, new] in pairs {
            if let Some(formula) = [old, new].iter().find(|name| self.scope.is_formula(name.text)) {
                let message =
                    format!("the formula `{}` cannot take part in a renaming", formula.text);
                return Err(Diagnostic::at(formula.span, message)
                    .hint("formulas are expanded first: rename the names inside it"));
            }
            if renaming.insert(old.text, new).is_some() {
                return Err(Diagnostic::at(old.span, format!("`{}` is renamed twice", old.text))
                    .hint("remove one of the two"));
            }
        }
        Ok(renaming)
    }

    /// Adds places whose ranges and initial values are still to come.
    fn declare_variables(&mut self, instance: &Instance<'s, 'a>) -> Parsed<()> {
        for variable in instance.variables {
            let name = instance.renaming.get(variable.name.text).copied().unwrap_or(variable.name);
            let (domain, initial) = match variable.ty {
                Type::Bool => (Domain::Bool, Expr::constant(false, name.span)),
                _ => (Domain::Int, Expr::constant(0, name.span)),
            };
            let place = self.scope.model.add_place(Place {
                name: name.text.into(),
                component: instance.component,
                domain,
                dimensions: Vec::new(),
                initial,
                span: name.span,
            });
            let read = Expr::place(PlaceRef { place, indices: Vec::new() }, variable.ty, name.span);
            self.scope.declare_value(name, read.clone())?;
            self.scope.model.names.push((name.text.into(), read));
            self.places.insert(name.text, place);
        }
        Ok(())
    }

    /// Lowers either the labels, or the constants and formulas.
    fn definitions(&mut self, file: &File<'a>, labels: bool) -> Parsed<()> {
        let all = file.definitions.iter();
        for definition in all.filter(|each| matches!(each.body, Body::Label(_)) == labels) {
            let name = definition.name;
            self.scope.labels_allowed = labels;
            let expr = self.scope.resolve(name.text, name.span)?;
            let model = &mut *self.scope.model;
            let table = if labels { &mut model.labels } else { &mut model.names };
            table.push((name.unquoted().into(), expr));
        }
        self.scope.labels_allowed = false;
        Ok(())
    }

    fn variable(&mut self, variable: &Variable<'a>, has_init_block: bool) -> Parsed<()> {
        let id = self.places[self.scope.renamed(variable.name.text)];
        if let Some([low, high]) = &variable.range {
            let low = self.scope.constant(low, Type::Int, "the end of a range")?;
            let high = self.scope.constant(high, Type::Int, "the end of a range")?;
            let place = &mut self.scope.model.places[id.0];
            (place.initial, place.domain) = (low.clone(), Domain::Bounded(low, high));
        }
        if let Some(init) = &variable.init {
            if has_init_block {
                return Err(Diagnostic::at(init.span, "the model has `init … endinit` as well")
                    .hint("give the initial state in one way only"));
            }
            let initial = self.scope.constant(init, variable.ty, "the initial value")?;
            self.scope.model.places[id.0].initial = initial;
        }
        Ok(())
    }

    fn commands(&mut self, instance: &Instance<'s, 'a>) -> Parsed<Behaviour<'a>> {
        let component = instance.component;
        let mut behaviour = Behaviour::default();
        for (number, command) in instance.commands.iter().enumerate() {
            let action = command.action.map(|action| self.scope.renamed(action.text));
            let guard = self.scope.typed(&command.guard, Type::Bool, "a guard")?;
            let module = &self.scope.model.components[component.0].name;
            let name = format!("{module}.{}", number + 1);
            for update in &command.updates {
                let span = command.span;
                let rate = match &update.rate {
                    Some(rate) => self.scope.typed(rate, Type::Real, "a rate")?,
                    None => Expr::constant(1.0, span),
                };
                let effect = vec![self.update(update, component, action)?];
                let activity = self.scope.model.add_activity(Activity {
                    name: name.clone(),
                    component,
                    guard: guard.clone(),
                    timing: Timing::Exponential { rate },
                    priority: 0,
                    cases: vec![Case::certain(effect, span)],
                    span,
                });
                behaviour.add(action, activity);
            }
        }
        Ok(behaviour)
    }

    fn update(
        &mut self,
        update: &Update<'a>,
        module: ComponentId,
        action: Option<&str>,
    ) -> Parsed<Statement> {
        let mut assignments: Vec<Assignment> = Vec::new();
        for (target, value) in &update.assignments {
            let name = self.scope.renamed(target.text);
            let refuse = |why: &str, hint: &str| {
                Err(Diagnostic::at(target.span, format!("`{name}` {why}")).hint(hint))
            };
            let Some(&place) = self.places.get(name) else {
                self.scope.resolve(target.text, target.span)?;
                return refuse("is not a variable", "only variables can be updated");
            };
            let declared = &self.scope.model.places[place.0];
            if declared.component == ComponentId::ROOT && action.is_some() {
                return refuse(
                    "is global, so a command with an action cannot update it",
                    "move the variable into a module, or remove the action",
                );
            }
            if ![ComponentId::ROOT, module].contains(&declared.component) {
                return refuse(
                    "belongs to another module",
                    "a module updates only its own variables and the global ones",
                );
            }
            if assignments.iter().any(|earlier| earlier.target.place == place) {
                return refuse(
                    "is updated twice",
                    "the parts of an update happen at once; keep one",
                );
            }
            let (ty, span) = (declared.domain.ty(), target.span.to(value.span));
            let value = self.scope.typed(value, ty, &format!("the new value of `{name}`"))?;
            assignments.push(Assignment {
                target: PlaceRef { place, indices: Vec::new() },
                value,
                span,
            });
        }
        Ok(Statement::Assign(assignments))
    }

    fn rewards(
        &mut self,
        rewards: &Rewards<'a>,
        actions: &FxHashMap<Option<&str>, Vec<EventId>>,
    ) -> Parsed<()> {
        let name = rewards.name.map(|name| name.unquoted().to_owned());
        if let Some(token) = rewards.name
            && self.scope.model.rewards.iter().any(|earlier| earlier.name == name)
        {
            return Err(Diagnostic::at(
                token.span,
                format!("there are two rewards named {}", token.text),
            )
            .hint("rename one, or put all items into one"));
        }
        let (mut rates, mut impulses) = (Vec::new(), Vec::new());
        for item in &rewards.items {
            let guard = self.scope.typed(&item.guard, Type::Bool, "a guard")?;
            let value = self.scope.typed(&item.value, Type::Real, "a reward")?.only_if(&guard);
            let Some(action) = item.transition else {
                rates.push(value);
                continue;
            };
            let events = actions.get(&action.map(|action| action.text));
            if let (Some(action), None) = (action, events) {
                return Err(unknown(
                    ["action", "actions"],
                    action.text,
                    action.span,
                    actions.keys().flatten().copied(),
                ));
            }
            let earned = |&event| Impulse { on: Occasion::Event(event), value: value.clone() };
            impulses.extend(events.into_iter().flatten().map(earned));
        }
        let rate = Expr::join_or(Binary::Add, 0.0, rates, rewards.span);
        self.scope.model.add_reward(Reward { name, rate, impulses });
        Ok(())
    }
}
