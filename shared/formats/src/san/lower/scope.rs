//! Scopes, and the meaning of the names in them.

use indexmap::IndexMap;
use sanderling_model::{ComponentId, Diagnostic, Expr, Parameter, PlaceId, Span, Type, VarId};

use super::Lowering;
use super::device::Member;
use super::meaning::{Happening, Meaning, Typed};
use crate::cursor::Parsed;
use crate::lexer::Token;
use crate::san::syntax::{Declaration, Declared, Expression, Formal};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct ScopeId(pub usize);

impl ScopeId {
    pub const ROOT: Self = Self(0);
}

/// One use of a submodel, or the top level.
pub(super) struct Scope<'s, 'a> {
    pub component: ComponentId,
    pub parent: ScopeId,
    /// The index of the nearest replica around it.
    pub index: Option<VarId>,
    /// In the order of declaration.
    pub entries: IndexMap<&'a str, Entry<'s, 'a>>,
}

pub(super) struct Entry<'s, 'a> {
    pub name: Token<'a>,
    pub origin: Origin<'s, 'a>,
    pub state: State,
    pub used: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Origin<'s, 'a> {
    Declaration(&'s Declaration<'a>),
    Place(&'s crate::san::syntax::Place<'a>, PlaceId),
    /// One of the names inside a device, with the device's place.
    Device(&'s crate::san::syntax::Device<'a>, PlaceId, Member),
    /// With its number of replicas.
    Part(ScopeId, Option<&'s Expression<'a>>),
    Argument(&'s Formal<'a>, &'s Expression<'a>),
}

pub(super) enum State {
    Pending,
    InProgress,
    Ready(Meaning),
}

impl Entry<'_, '_> {
    /// Whether it is an activity or a reward, which can be resolved only after all activities.
    fn is_late(&self) -> bool {
        matches!(
            self.origin,
            Origin::Declaration(Declaration {
                kind: Declared::Activity(_) | Declared::Reward(_),
                ..
            }) | Origin::Device(.., Member::Fail)
        )
    }
}

impl<'s, 'a> Lowering<'s, 'a> {
    pub(super) fn scope(&self) -> &Scope<'s, 'a> {
        &self.scopes[self.context.scope.0]
    }

    /// Resolves every name, so that an error shows even in what nothing uses.
    pub(super) fn resolve_all(&mut self, late: bool) -> Parsed<()> {
        for scope in 0..self.scopes.len() {
            for entry in 0..self.scopes[scope].entries.len() {
                if self.scopes[scope].entries[entry].is_late() == late {
                    self.resolve(ScopeId(scope), entry)?;
                }
            }
        }
        Ok(())
    }

    /// The meaning of a name that is used at `span`.
    pub(super) fn lookup(&mut self, name: &str, span: Span) -> Parsed<Meaning> {
        if let Some((_, meaning)) = self.context.locals.iter().rfind(|(local, _)| *local == name) {
            return self.copied(meaning.clone(), span);
        }
        let scope = self.context.scope;
        if let Some(meaning) = self.member_of(scope, name, span)? {
            return Ok(meaning);
        }
        if let Some(meaning) = self.member_of(ScopeId::ROOT, name, span)? {
            if is_global(&meaning) {
                return Ok(meaning);
            }
            if !self.variants.contains_key(name) {
                return Err(Diagnostic::at(
                    span,
                    format!("`{name}` belongs to the top level, so a model cannot see it"),
                )
                .hint("pass it as an argument: a model shares only what it is given"));
            }
        }
        if let Some(options) = self.variants.get(name) {
            return Ok(Meaning::Variant(options.clone()));
        }
        let visible = self.scopes[scope.0]
            .entries
            .keys()
            .chain(self.scopes[0].entries.keys())
            .chain(self.variants.keys());
        let error = Diagnostic::at(span, format!("unknown name `{name}`"));
        let owner = self.scope().entries.values().find(|entry| {
            matches!(entry.origin, Origin::Part(part, _) if self.scopes[part.0].entries.contains_key(name))
        });
        Err(match owner {
            _ if name == "index" => error.hint(
                "`index` has a value only inside a `replicate`, or in an array's initial value",
            ),
            Some(owner) => error.hint(format!("did you mean `{}.{name}`?", owner.name.text)),
            None => error.suggest(
                name,
                "names",
                visible.copied().chain(self.context.locals.iter().map(|local| local.0)),
            ),
        })
    }

    /// The meaning of a name that a scope declares itself.
    pub(super) fn member_of(
        &mut self,
        scope: ScopeId,
        name: &str,
        span: Span,
    ) -> Parsed<Option<Meaning>> {
        let Scope { entries, index, .. } = &mut self.scopes[scope.0];
        let Some((position, _, entry)) = entries.get_full_mut(name) else {
            return Ok(index
                .filter(|_| name == "index")
                .map(|var| Expr::var(var, Type::Int, span).into()));
        };
        entry.used = true;
        if entry.is_late() && self.model.events.is_empty() {
            return Err(Diagnostic::at(span, format!("`{name}` is an activity or a reward, which has no value"))
                .hint("only a `reward` or a `measure` can name it; a place can remember what has happened"));
        }
        let meaning = self.resolve(scope, position)?;
        self.copied(meaning, span).map(Some)
    }

    /// Counts the work of a name's use. Only a list is copied whole.
    fn copied(&mut self, meaning: Meaning, span: Span) -> Parsed<Meaning> {
        self.spend(if matches!(meaning, Meaning::List(_)) { meaning.size() } else { 1 }, span)?;
        Ok(meaning)
    }

    pub(super) fn resolve(&mut self, scope: ScopeId, position: usize) -> Parsed<Meaning> {
        let entry = &mut self.scopes[scope.0].entries[position];
        let (name, origin) = (entry.name, entry.origin);
        match &entry.state {
            State::Ready(meaning) => return Ok(meaning.clone()),
            State::InProgress => {
                return Err(Diagnostic::at(
                    name.span,
                    format!("`{}` is defined in terms of itself", name.text),
                )
                .hint("declarations may come in any order, but may not form a cycle"));
            }
            State::Pending => entry.state = State::InProgress,
        }
        let meaning = self.within(scope, |this| match origin {
            Origin::Place(place, id) => this.place(place, id),
            Origin::Device(device, id, member) => this.device_member(device, id, member),
            Origin::Part(part, count) => this.part(part, count),
            Origin::Argument(formal, argument) => this.argument(formal, argument),
            Origin::Declaration(declaration) => this.declared(declaration, position),
        })?;
        self.scopes[scope.0].entries[position].state = State::Ready(meaning.clone());
        Ok(meaning)
    }

    fn declared(
        &mut self,
        Declaration { name, kind }: &'s Declaration<'a>,
        position: usize,
    ) -> Parsed<Meaning> {
        match kind {
            Declared::Param { ty, default } => self.parameter(*name, *ty, default.as_ref()),
            Declared::Let { parameters, body } if parameters.is_empty() => self.meaning(body),
            Declared::Let { .. } => Ok(Meaning::Function(self.context.scope, position)),
            Declared::Model { .. } => Ok(Meaning::Model),
            Declared::Label => {
                Ok(Meaning::Happening(Happening::Label(self.add_label(*name)), Vec::new()))
            }
            Declared::Reward(items) => self.reward(items, name.span),
            other => unreachable!("{other:?} is resolved where it is declared or lowered"),
        }
    }

    fn parameter(
        &mut self,
        name: Token,
        ty: Option<Token>,
        default: Option<&Expression<'a>>,
    ) -> Parsed<Meaning> {
        let what = format!("the value of `{}`", name.text);
        let declared = ty.map(|ty| self.named_type(ty.text, ty.span)).transpose()?;
        let default = default.map(|default| match declared {
            Some(declared) => self.value_of_type(default, declared, &what),
            None => self.typed(default),
        });
        let default = default.transpose()?;
        let inferred = default.as_ref().map(|default| (default.expr.ty(), default.enumeration));
        let Some((ty, enumeration)) = declared.or(inferred) else {
            return Err(Diagnostic::at(
                name.span,
                format!("`{}` has neither a type nor a value", name.text),
            )
            .hint(format!(
                "write `param {0} = 1.5`, or `param {0}: real` to leave it to --set",
                name.text
            )));
        };
        let default = default.map(|default| fixed(default.expr, &what)).transpose()?;
        let variants = enumeration.map(|id| self.enums[id.0].1.clone());
        let expr = self.model.add_parameter(Parameter {
            name: name.text.into(),
            ty,
            variants,
            default,
            span: name.span,
        });
        Ok(Meaning::Value(Typed { expr, enumeration }))
    }
}

/// Whether a name of the top level is visible inside models: it must not lead to a place.
fn is_global(meaning: &Meaning) -> bool {
    match meaning {
        Meaning::Value(typed) => !typed.expr.reads_marking(),
        Meaning::Range(first, last) => !first.reads_marking() && !last.reads_marking(),
        Meaning::List(items) => items.iter().all(is_global),
        Meaning::Variant(_) | Meaning::Function(..) | Meaning::Enum(_) | Meaning::Model => true,
        _ => false,
    }
}

/// `expr`, which is `what`, if it reads no place.
pub(super) fn fixed(expr: Expr, what: &str) -> Parsed<Expr> {
    if expr.reads_marking() {
        return Err(Diagnostic::at(expr.span(), format!("{what} cannot depend on a place"))
            .hint("it is settled before time starts, so it may use parameters only"));
    }
    Ok(expr)
}
