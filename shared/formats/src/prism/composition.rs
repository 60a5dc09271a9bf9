//! Parallel composition: which commands of which modules happen together.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;
use sanderling_model::{ActivityId, ComponentId, Diagnostic, Event, EventId, Model, Party, Span};

use super::syntax::{Process, Synchronise};
use crate::cursor::Parsed;
use crate::errors::unknown;
use crate::lexer::Token;

/// The most sets of modules that can perform one action.
const MAX_COMBINATIONS: usize = 10_000;

/// For each module that takes part, the activities that it may choose from.
type Combination = Vec<Vec<ActivityId>>;

/// The ways in which a process can perform each action, or none.
#[derive(Default)]
pub(super) struct Behaviour<'a>(IndexMap<Option<&'a str>, Vec<Combination>>);

impl<'a> Behaviour<'a> {
    /// Adds an activity to the behaviour of a single module.
    pub fn add(&mut self, action: Option<&'a str>, activity: ActivityId) {
        self.0.entry(action).or_insert_with(|| vec![vec![Vec::new()]])[0][0].push(activity);
    }

    fn parallel(mut self, other: Self, synchronise: &Synchronise<'a>, span: Span) -> Parsed<Self> {
        let listed = |action: &str| match synchronise {
            Synchronise::Common => false,
            Synchronise::On(actions) => actions.iter().any(|listed| listed.text == action),
        };
        if let Synchronise::On(actions) = synchronise {
            for action in actions.iter().filter(|action| !other.0.contains_key(&Some(action.text)))
            {
                self.0.entry(Some(action.text)).or_default().clear();
            }
        }
        for (action, theirs) in other.0 {
            let common = matches!(synchronise, Synchronise::Common) && self.0.contains_key(&action);
            let ours = self.0.entry(action).or_default();
            if !action.is_some_and(|action| common || listed(action)) {
                ours.extend(theirs);
            } else if let [only] = &theirs[..] {
                ours.iter_mut().for_each(|combination| combination.extend(only.iter().cloned()));
            } else if ours.len() * theirs.len() <= MAX_COMBINATIONS {
                let pairs = ours.iter().flat_map(|a| theirs.iter().map(|b| [&a[..], b].concat()));
                *ours = pairs.collect();
            } else {
                let action = action.unwrap_or_default();
                let message = format!(
                    "`{action}` is past the limit of {MAX_COMBINATIONS} ways to synchronise"
                );
                return Err(
                    Diagnostic::at(span, message).hint("interleave fewer modules that share it")
                );
            }
        }
        Ok(self)
    }

    fn relabelled(self, pairs: &[(Token<'a>, Option<Token<'a>>)]) -> Self {
        let mut result = Self::default();
        for (action, combinations) in self.0 {
            let pair = pairs.iter().find(|(old, _)| Some(old.text) == action);
            let action = pair.map_or(action, |(_, new)| new.map(|new| new.text));
            result.0.entry(action).or_default().extend(combinations);
        }
        result
    }
}

/// Adds the events of the composed modules to `model`, and returns those of each action.
pub(super) fn compose<'a>(
    model: &mut Model,
    modules: Vec<(Token<'a>, Behaviour<'a>)>,
    system: Option<&Process<'a>>,
) -> Parsed<FxHashMap<Option<&'a str>, Vec<EventId>>> {
    let whole = match system {
        Some(process) => System::evaluate(modules, process)?,
        None => modules.into_iter().try_fold(Behaviour::default(), |all, (name, next)| {
            all.parallel(next, &Synchronise::Common, name.span)
        })?,
    };
    let mut actions = FxHashMap::default();
    for (action, combinations) in whole.0 {
        let events = combinations.into_iter().flat_map(|each| events(model, action, each));
        let events: Vec<Event> = events.collect();
        actions.insert(action, events.into_iter().map(|event| model.add_event(event)).collect());
    }
    Ok(actions)
}

fn events(model: &Model, action: Option<&str>, combination: Combination) -> Vec<Event> {
    let first = &model.activities[combination[0][0].0];
    if let [alone] = &combination[..] {
        let event = |&id: &ActivityId| {
            let event = Event::alone(id, &model.activities[id.0]);
            Event { name: action.map_or(event.name.clone(), str::to_owned), ..event }
        };
        return alone.iter().map(event).collect();
    }
    let parties =
        combination.into_iter().map(|activities| Party { activities, every_replica: false });
    vec![Event {
        name: action.unwrap_or("hidden").to_owned(),
        component: ComponentId::ROOT,
        parties: parties.collect(),
        span: first.span,
    }]
}

/// The modules of a `system`, each until it has been used.
struct System<'a> {
    modules: IndexMap<&'a str, (Span, Option<Behaviour<'a>>)>,
    actions: Vec<&'a str>,
    /// Where the latest module was used.
    span: Span,
}

impl<'a> System<'a> {
    fn evaluate(
        modules: Vec<(Token<'a>, Behaviour<'a>)>,
        process: &Process<'a>,
    ) -> Parsed<Behaviour<'a>> {
        let actions =
            modules.iter().flat_map(|(_, module)| module.0.keys().flatten().copied()).collect();
        let modules =
            modules.into_iter().map(|(name, module)| (name.text, (name.span, Some(module))));
        let mut system = Self { modules: modules.collect(), actions, span: Span::default() };
        let whole = system.process(process)?;
        match system.modules.iter().find(|(_, (_, unused))| unused.is_some()) {
            Some((name, (span, _))) => {
                Err(Diagnostic::at(*span, format!("the system leaves out `{name}`"))
                    .hint("every module appears in it exactly once"))
            }
            None => Ok(whole),
        }
    }

    fn process(&mut self, process: &Process<'a>) -> Parsed<Behaviour<'a>> {
        match process {
            Process::Module(name) => self.module(*name),
            Process::Parallel(first, rest) => {
                rest.iter().try_fold(self.process(first)?, |left, (synchronise, right)| {
                    let right = self.process(right)?;
                    if let Synchronise::On(actions) = synchronise {
                        actions.iter().try_for_each(|action| self.known(*action))?;
                    }
                    left.parallel(right, synchronise, self.span)
                })
            }
            Process::Relabelled(inner, steps) => {
                steps.iter().try_fold(self.process(inner)?, |behaviour, pairs| {
                    pairs.iter().try_for_each(|(old, _)| self.known(*old))?;
                    self.actions
                        .extend(pairs.iter().filter_map(|(_, new)| new.map(|new| new.text)));
                    Ok(behaviour.relabelled(pairs))
                })
            }
        }
    }

    fn module(&mut self, name: Token<'a>) -> Parsed<Behaviour<'a>> {
        self.span = name.span;
        let Some((_, module)) = self.modules.get_mut(name.text) else {
            return Err(unknown(
                ["module", "modules"],
                name.text,
                name.span,
                self.modules.keys().copied(),
            ));
        };
        module.take().ok_or_else(|| {
            Diagnostic::at(name.span, format!("the system has `{}` twice", name.text))
                .hint("every module appears in it exactly once")
        })
    }

    fn known(&self, action: Token) -> Parsed<()> {
        if self.actions.contains(&action.text) {
            return Ok(());
        }
        Err(unknown(["action", "actions"], action.text, action.span, self.actions.iter().copied()))
    }
}
