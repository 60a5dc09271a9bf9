//! The Rep/Join tree: a scope for each use of a submodel, and the arguments that it is given.

use indexmap::IndexMap;
use sanderling_model::{
    Axis, Component, ComponentId, Diagnostic, Domain, Expr, Place, PlaceId, Span, Type,
};

use super::Lowering;
use super::call::match_arguments;
use super::meaning::{EnumId, Happening, Meaning};
use super::scope::{Entry, Origin, Scope, ScopeId, State, fixed};
use crate::cursor::Parsed;
use crate::errors::unknown;
use crate::lexer::Token;
use crate::san::syntax::{Argument, Declaration, Declared, Expression, Formal};

const DEEPEST: usize = 32;
/// What one declaration in one scope counts toward the limit on work.
const DECLARATION_WORK: u64 = 100;

impl<'s, 'a> Lowering<'s, 'a> {
    /// Declares every name of every scope, and lowers nothing yet.
    pub(super) fn build_tree(&mut self, declarations: &'s [Declaration<'a>]) -> Parsed<()> {
        self.scopes.push(Scope {
            component: ComponentId::ROOT,
            parent: ScopeId::ROOT,
            index: None,
            entries: IndexMap::new(),
        });
        self.fill(ScopeId::ROOT, declarations, &mut Vec::new())
    }

    /// `open` holds the submodels that this scope is inside of.
    fn fill(
        &mut self,
        scope: ScopeId,
        declarations: &'s [Declaration<'a>],
        open: &mut Vec<&'a str>,
    ) -> Parsed<()> {
        let mut parts = Vec::new();
        for declaration @ Declaration { name, kind } in declarations {
            self.spend(DECLARATION_WORK, name.span)?;
            let (origin, state) = match kind {
                Declared::Measure { .. } | Declared::Import => continue,
                Declared::Connect(connect) => {
                    self.connects.push((scope, connect));
                    continue;
                }
                Declared::Device(device) => {
                    let part = self.add_scope(scope, *name, device.count.is_some());
                    self.declare_device(part, *name, device)?;
                    (Origin::Part(part, device.count.as_ref()), State::Pending)
                }
                Declared::Enum(variants) => (
                    Origin::Declaration(declaration),
                    State::Ready(self.enumeration(*name, variants)?),
                ),
                Declared::Place(place) => {
                    let id = self.reserve_place(scope, *name, place.dimensions.len());
                    (Origin::Place(place, id), State::Pending)
                }
                Declared::Part { count, model, arguments } => {
                    let part = self.add_scope(scope, *name, count.is_some());
                    parts.push((part, *model, arguments));
                    (Origin::Part(part, count.as_ref()), State::Pending)
                }
                _ => (Origin::Declaration(declaration), State::Pending),
            };
            self.declare(scope, Entry { name: *name, origin, state, used: false })?;
        }
        parts
            .into_iter()
            .try_for_each(|(part, model, arguments)| self.instantiate(part, model, arguments, open))
    }

    /// Adds a place whose type and initial value are filled in when its name is resolved.
    pub(super) fn reserve_place(
        &mut self,
        scope: ScopeId,
        name: Token,
        dimensions: usize,
    ) -> PlaceId {
        self.model.add_place(Place {
            name: self.qualified(scope, name.text) + &"[#]".repeat(dimensions),
            component: self.scopes[scope.0].component,
            domain: Domain::Int,
            dimensions: Vec::new(),
            initial: Expr::constant(0, name.span),
            span: name.span,
        })
    }

    /// The name of something in a scope, as traces and messages show it.
    pub(super) fn qualified(&self, scope: ScopeId, name: &str) -> String {
        match self.model.components[self.scopes[scope.0].component.0].name.as_str() {
            "" => name.into(),
            path => format!("{path}.{name}"),
        }
    }

    pub(super) fn declare(&mut self, scope: ScopeId, entry: Entry<'s, 'a>) -> Parsed<()> {
        let name = entry.name;
        match self.scopes[scope.0].entries.insert(name.text, entry) {
            Some(_) => Err(Diagnostic::at(name.span, format!("`{}` is declared twice", name.text))
                .hint("parameters, places, activities and submodels of one level need different names")),
            None => Ok(()),
        }
    }

    fn enumeration(&mut self, name: Token<'a>, variants: &[Token<'a>]) -> Parsed<Meaning> {
        let id = EnumId(self.enums.len());
        if variants.is_empty() {
            return Err(Diagnostic::at(name.span, "this enum has no values")
                .hint("list them: `enum Health { working, failed }`"));
        }
        for (position, variant) in variants.iter().enumerate() {
            let options = self.variants.entry(variant.text).or_default();
            if options.last().is_some_and(|last| last.0 == id) {
                return Err(Diagnostic::at(
                    variant.span,
                    format!("`{}` is listed twice", variant.text),
                )
                .hint("remove one"));
            }
            options.push((id, position));
        }
        self.enums
            .push((name.text, variants.iter().map(|variant| variant.text.to_owned()).collect()));
        Ok(Meaning::Enum(id))
    }

    fn add_scope(&mut self, parent: ScopeId, name: Token, replicated: bool) -> ScopeId {
        let own = replicated.then(|| self.model.add_var());
        let component = self.model.add_component(Component {
            name: self.qualified(parent, name.text) + if replicated { "[#]" } else { "" },
            parent: Some(self.scopes[parent.0].component),
            replicas: own.map(|index| Axis { index, length: Expr::constant(0, name.span) }),
            span: name.span,
        });
        let index = own.or(self.scopes[parent.0].index);
        self.scopes.push(Scope { component, parent, index, entries: IndexMap::new() });
        ScopeId(self.scopes.len() - 1)
    }

    fn instantiate(
        &mut self,
        part: ScopeId,
        model: Token<'a>,
        arguments: &'s [Argument<'a>],
        open: &mut Vec<&'a str>,
    ) -> Parsed<()> {
        let definition = |entry: &Entry<'s, 'a>| match entry.origin {
            Origin::Declaration(Declaration {
                kind: Declared::Model { parameters, body }, ..
            }) => Some((parameters, body)),
            _ => None,
        };
        let root = &mut self.scopes[0].entries;
        let Some((formals, body)) = root.get(model.text).and_then(definition) else {
            let known = root
                .values()
                .filter(|entry| definition(entry).is_some())
                .map(|entry| entry.name.text);
            return Err(unknown(["model", "models"], model.text, model.span, known));
        };
        root[model.text].used = true;
        if open.contains(&model.text) {
            return Err(Diagnostic::at(model.span, format!("`{}` contains itself", model.text))
                .hint("a model is made of other models only"));
        }
        if open.len() >= DEEPEST {
            let message = format!("this is past the limit of {DEEPEST} levels of submodels");
            return Err(Diagnostic::at(model.span, message).hint("flatten the model"));
        }
        let names: Vec<&str> = formals.iter().map(|formal| formal.name.text).collect();
        for (formal, argument) in formals.iter().zip(match_arguments(model, &names, arguments)?) {
            let origin = Origin::Argument(formal, argument);
            self.declare(
                part,
                Entry { name: formal.name, origin, state: State::Pending, used: false },
            )?;
        }
        open.push(model.text);
        self.fill(part, body, open)?;
        open.pop();
        Ok(())
    }

    pub(super) fn part(
        &mut self,
        part: ScopeId,
        count: Option<&Expression<'a>>,
    ) -> Parsed<Meaning> {
        const WHAT: &str = "the number of replicas";
        let Some(count) = count else { return Ok(Meaning::Instance(part, Vec::new())) };
        let length = fixed(self.value(count, Type::Int, WHAT)?, WHAT)?;
        let component = &mut self.model.components[self.scopes[part.0].component.0];
        component.replicas.iter_mut().for_each(|axis| axis.length = length.clone());
        Ok(Meaning::Replicas(part, Vec::new()))
    }

    /// Lowers what is written outside the present scope, but with `index` as that of its replica.
    pub(super) fn as_argument<T>(
        &mut self,
        span: Span,
        lower: impl FnOnce(&mut Self) -> Parsed<T>,
    ) -> Parsed<T> {
        let &Scope { parent, index, .. } = self.scope();
        self.within(parent, |this| {
            this.context
                .locals
                .extend(index.map(|var| ("index", Expr::var(var, Type::Int, span).into())));
            lower(this)
        })
    }

    /// What an argument stands for.
    pub(super) fn argument(
        &mut self,
        formal: &Formal<'a>,
        argument: &Expression<'a>,
    ) -> Parsed<Meaning> {
        let span = argument.span;
        self.as_argument(span, |this| {
            let meaning = this.meaning(argument)?;
            match formal.ty {
                Some((ty, dimensions)) => this.conform(
                    meaning,
                    ty,
                    dimensions,
                    &format!("the argument `{}`", formal.name.text),
                    span,
                ),
                None => Ok(meaning),
            }
        })
    }

    /// Checks an argument against its declared type. A place stays a place, and so is shared.
    fn conform(
        &mut self,
        meaning: Meaning,
        ty: Token,
        dimensions: usize,
        what: &str,
        span: Span,
    ) -> Parsed<Meaning> {
        let mismatch = |wanted: &str, found: &str| {
            Err(Diagnostic::at(span, format!("{what} must be {wanted}, but this is {found}"))
                .hint("see the first line of the model"))
        };
        match meaning {
            Meaning::Happening(Happening::Label(_), _) if ty.text == "label" => Ok(meaning),
            _ if ty.text == "label" => mismatch("a label", meaning.noun()),
            Meaning::List(items) if dimensions > 0 => {
                let items = items
                    .into_iter()
                    .map(|item| self.conform(item, ty, dimensions - 1, what, span));
                Ok(Meaning::List(items.collect::<Parsed<_>>()?))
            }
            Meaning::Place(ref place) if self.open_axes(place) == dimensions => {
                let (wanted, element) =
                    (self.named_type(ty.text, ty.span)?, self.reading(place.clone(), span));
                self.convert(element, wanted, what).map(|_| meaning)
            }
            _ if dimensions > 0 => {
                mismatch("an array or a list of that many dimensions", meaning.noun())
            }
            _ => {
                let wanted = self.named_type(ty.text, ty.span)?;
                let value = self.read(meaning, span, wanted.1)?;
                Ok(Meaning::Value(self.convert(value, wanted, what)?))
            }
        }
    }
}
