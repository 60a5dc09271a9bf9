//! What the names in a JANI file stand for, at the point where an expression is read.

use std::cell::Cell;

use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};
use sanderling_model::{ComponentId, Diagnostic, Model, PlaceId, Span};

use super::json::Object;
use super::value::{Sort, Val};
use crate::cursor::Parsed;
use crate::errors::unknown;

/// The most operators that are read or copied, with functions and synchronisations written out.
const MAX_STEPS: usize = 20_000_000;

#[derive(Clone)]
pub(super) enum Name {
    Constant(Val),
    /// An index into the variables.
    Variable(usize),
}

/// The declarations of the model, or of one instance of an automaton.
pub(super) struct Level<'j> {
    pub names: IndexMap<&'j str, Name>,
    pub functions: FxHashMap<&'j str, Object<'j>>,
    pub component: ComponentId,
}

pub(super) struct Variable {
    /// With its automaton before it, if it has one.
    pub name: String,
    pub sort: Sort,
    /// `None` if it is transient.
    pub place: Option<PlaceId>,
    /// Its value in a state, and that at the start of a step. They differ only if it is transient.
    pub in_state: Val,
    pub in_step: Val,
    /// Holds the new value of an array while the old one is still needed.
    pub scratch: Option<PlaceId>,
    pub has_initial_value: bool,
}

/// The variables that a step has assigned to, with their new values.
pub(super) type Changes = IndexMap<usize, Val>;

pub(super) enum Moment {
    /// In a declaration or a location, where no transient variable has a value yet.
    Bare,
    State,
    Step(Changes),
}

pub(super) struct Scope<'m, 'j> {
    pub model: &'m mut Model,
    pub variables: Vec<Variable>,
    /// The global one comes first.
    pub levels: Vec<Level<'j>>,
    pub level: usize,
    /// The arguments of the function, and the indices of the array constructors, around the expression.
    pub bound: Vec<(&'j str, Val)>,
    /// The functions that are being written out.
    pub calls: Vec<&'j str>,
    pub moment: Moment,
    /// The variables that have been read since this was cleared.
    pub reads: FxHashSet<usize>,
    /// Whether an integer is needed here, so that `2.0` and a power of integers are to be one.
    pub wants_integer: bool,
    pub depth: u32,
    /// The expression that was entered last.
    pub site: Span,
    steps: Cell<usize>,
}

impl Level<'_> {
    pub fn new(component: ComponentId) -> Self {
        Self { names: IndexMap::new(), functions: FxHashMap::default(), component }
    }
}

impl<'m, 'j> Scope<'m, 'j> {
    pub const MAX_DIMENSIONS: usize = 8;

    pub fn new(model: &'m mut Model) -> Self {
        Self {
            model,
            variables: Vec::new(),
            levels: vec![Level::new(ComponentId::ROOT)],
            level: 0,
            bound: Vec::new(),
            calls: Vec::new(),
            moment: Moment::Bare,
            reads: FxHashSet::default(),
            wants_integer: false,
            depth: 0,
            site: Span::default(),
            steps: Cell::new(0),
        }
    }

    /// Counts work that can grow faster than the file.
    pub fn spend(&self, steps: usize, span: Span) -> Parsed<()> {
        self.steps.set(self.steps.get().saturating_add(steps));
        if self.steps.get() > MAX_STEPS {
            let message = format!("the model is past the limit of {MAX_STEPS} operators");
            return Err(Diagnostic::at(span, message)
                .hint("each call of a function and each instance of an automaton counts as if written out"));
        }
        Ok(())
    }

    pub fn too_many_dimensions(span: Span) -> Diagnostic {
        let message =
            format!("this array is past the limit of {} dimensions", Self::MAX_DIMENSIONS);
        Diagnostic::at(span, message).hint("flatten it")
    }

    pub fn declare(&mut self, name: &'j str, span: Span, meaning: Name) -> Parsed<()> {
        match self.levels[self.level].names.insert(name, meaning) {
            Some(_) => {
                Err(Diagnostic::at(span, format!("`{name}` is declared twice")).hint("rename one"))
            }
            None => Ok(()),
        }
    }

    pub fn look_up(&self, name: &str, span: Span) -> Parsed<&Name> {
        let levels = [self.level, 0].map(|at| &self.levels[at].names);
        levels.iter().find_map(|names| names.get(name)).ok_or_else(|| {
            let known = levels.iter().flat_map(|names| names.keys().copied());
            unknown(["name", "names"], name, span, known)
        })
    }

    pub fn resolve(&mut self, name: &str, span: Span) -> Parsed<Val> {
        match self.bound.iter().rfind(|bound| bound.0 == name) {
            Some((_, value)) => Ok(value.clone()),
            None => match self.look_up(name, span)?.clone() {
                Name::Constant(value) => Ok(value),
                Name::Variable(index) => self.current(index, span),
            },
        }
    }

    /// The value of a variable at this moment.
    pub fn current(&mut self, index: usize, span: Span) -> Parsed<Val> {
        self.reads.insert(index);
        let Variable { name, place, in_state, in_step, .. } = &self.variables[index];
        match &self.moment {
            Moment::Bare if place.is_none() => Err(Diagnostic::at(
                span,
                format!("the transient `{name}` cannot be read here"),
            )
            .hint("initial values and `transient-values` use only constants and other variables")),
            Moment::Step(changes) => Ok(changes.get(&index).unwrap_or(in_step).clone()),
            _ => Ok(in_state.clone()),
        }
    }
}
