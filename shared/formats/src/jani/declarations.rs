//! Types, constants, variables and functions, and the one initial state.

use sanderling_model::{
    Allowed, Axis, Binary, Diagnostic, Domain, Expr, Parameter, Place, PlaceRef, Span, Type, Value,
};

use super::json::{Json, Object, unsupported};
use super::scope::{Name, Scope, Variable};
use super::value::{Sort, Val, after_check, bounded};
use crate::cursor::Parsed;
use crate::initial;

const MARGIN: &str = "this is outside the bounds of its type: its distance from them";

impl Sort {
    /// The range of a place, which checks it by itself.
    fn range(&self) -> Option<[Expr; 2]> {
        let [low, high] = self.bounds.clone();
        Some([low?, high?]).filter(|_| self.base == Type::Int)
    }

    /// A value for a place, with the checks that the place does not make.
    pub fn stored(&self, value: Expr) -> Expr {
        if self.range().is_some() { value } else { self.checked(value) }
    }

    pub fn checked(&self, value: Expr) -> Expr {
        bounded(value, &self.bounds, MARGIN)
    }
}

impl<'j> Scope<'_, 'j> {
    /// A type without its bounds, and the object that has those.
    pub fn plain_sort(&self, mut json: Json<'j>) -> Parsed<(Sort, Option<Object<'j>>)> {
        let (mut depth, mut limits) = (0, None);
        loop {
            let base = match json.as_text() {
                Some("bool") if limits.is_none() => Type::Bool,
                Some("int") => Type::Int,
                Some("real") => Type::Real,
                Some(other) => return Err(foreign_type(json, other)),
                None => {
                    let object = json.any_object("a type")?;
                    let kind = object.need("kind")?;
                    match kind.text()? {
                        "array" if depth == Self::MAX_DIMENSIONS => {
                            return Err(Self::too_many_dimensions(json.span()));
                        }
                        "array" if limits.is_none() => depth += 1,
                        "bounded" if limits.is_none() => limits = Some(object),
                        other => return Err(foreign_type(kind, other)),
                    }
                    let keys = ["kind", "base", "lower-bound", "upper-bound"];
                    json = object
                        .only("a type", &keys[..if limits.is_some() { 4 } else { 2 }])?
                        .need("base")?;
                    continue;
                }
            };
            return Ok((Sort { base, bounds: [None, None], depth }, limits));
        }
    }

    fn sort(&mut self, json: Json<'j>) -> Parsed<Sort> {
        let (mut sort, limits) = self.plain_sort(json)?;
        for (bound, key) in sort.bounds.iter_mut().zip(["lower-bound", "upper-bound"]) {
            let written = limits.and_then(|limits| limits.get(key));
            *bound = written.map(|it| self.constant(it, sort.base, "a bound")).transpose()?;
        }
        Ok(sort)
    }

    pub fn declare_functions(&mut self, owner: Object<'j>) -> Parsed<()> {
        for function in owner.list("functions")? {
            let function =
                function.object("a function", &["name", "type", "parameters", "body"])?;
            let name = function.need("name")?;
            self.spend(10, name.span())?;
            if self.levels[self.level].functions.insert(name.text()?, function).is_some() {
                let message = format!("there are two functions named `{}`", name.text()?);
                return Err(Diagnostic::at(name.span(), message).hint("rename one"));
            }
        }
        Ok(())
    }

    pub fn declare_constant(&mut self, json: Json<'j>) -> Parsed<()> {
        let object = json.object("a constant", &["name", "type", "value"])?;
        let (name, span) = (object.need("name")?.text()?, object.need("name")?.span());
        let (sort, what) = (self.sort(object.need("type")?)?, format!("the value of `{name}`"));
        if sort.depth > 0 {
            let value = self.sorted(object.need("value")?, (sort.base, sort.depth), &what)?;
            return self.declare(name, span, Name::Constant(value));
        }
        let default =
            object.get("value").map(|it| self.constant(it, sort.base, &what)).transpose()?;
        let parameter =
            Parameter { name: name.into(), ty: sort.base, variants: None, default, span };
        let value = sort.checked(self.model.add_parameter(parameter));
        self.model.names.push((name.into(), value.clone()));
        self.declare(name, span, Name::Constant(Val::One(value)))
    }

    pub fn declare_variable(&mut self, json: Json<'j>) -> Parsed<()> {
        let object = json.object("a variable", &["name", "type", "transient", "initial-value"])?;
        let (own, span) = (object.need("name")?.text()?, object.need("name")?.span());
        self.spend(100, span)?;
        let component = self.levels[self.level].component;
        let name = match &*self.model.components[component.0].name {
            "" => own.to_owned(),
            automaton => format!("{automaton}.{own}"),
        };
        let (sort, is_transient) = (self.sort(object.need("type")?)?, object.flag("transient")?);
        let written = match object.get("initial-value") {
            None if is_transient || sort.depth > 0 => Some(object.need("initial-value")?),
            other => other,
        };
        self.reads.clear();
        let initial = match written {
            Some(json) => self.sorted(json, (sort.base, sort.depth), "the initial value")?,
            None => Val::One(Expr::constant(Value::from_slot(sort.base, 0), span)),
        };
        if !self.reads.is_empty() {
            return Err(Diagnostic::at(
                span,
                format!("the initial value of `{own}` must be constant"),
            )
            .hint("it may use constants, but no variables"));
        }
        let (place, value) = match is_transient {
            true => (None, initial),
            false => {
                let place = self.place(&name, &sort, initial, span)?;
                let lengths: Vec<Expr> =
                    place.dimensions.iter().map(|it| it.length.clone()).collect();
                let (place, ty, indices) = (self.model.add_place(place), sort.base, Vec::new());
                let value = match lengths.is_empty() {
                    true => Val::One(Expr::place(PlaceRef { place, indices }, ty, span)),
                    false => Val::Stored { place, ty, lengths: lengths.into(), indices },
                };
                (Some(place), value)
            }
        };
        let (in_state, in_step, has_initial_value) = (value.clone(), value, written.is_some());
        self.variables.push(Variable {
            name,
            sort,
            place,
            in_state,
            in_step,
            scratch: None,
            has_initial_value,
        });
        self.declare(own, span, Name::Variable(self.variables.len() - 1))
    }

    /// An array has the lengths of its initial value.
    fn place(
        &mut self,
        name: &str,
        sort: &Sort,
        mut initial: Val,
        span: Span,
    ) -> Parsed<Place<Expr>> {
        let mut dimensions = Vec::new();
        for _ in 0..sort.depth {
            let (index, length) = (self.model.add_var(), initial.length(span)?);
            if length.reads_marking() || !length.free_vars().is_empty() {
                return Err(
                    unsupported(span, "an array whose rows differ in length").hint("pad them")
                );
            }
            initial = self.unchecked_element(&initial, &Expr::var(index, Type::Int, span), span)?;
            dimensions.push(Axis { index, length });
        }
        let domain = match (sort.base, sort.range()) {
            (Type::Bool, _) => Domain::Bool,
            (Type::Real, _) => Domain::Real,
            (Type::Int, None) => Domain::Int,
            (Type::Int, Some([low, high])) => Domain::Bounded(low, high),
        };
        Ok(Place {
            name: name.to_owned() + &"[#]".repeat(sort.depth),
            component: self.levels[self.level].component,
            domain,
            dimensions,
            initial: sort.stored(initial.scalar(span)?),
            span,
        })
    }

    /// Gives the variables without an initial value the one that the restrictions leave them.
    pub fn restrict_initial(&mut self, restrictions: &[Expr]) -> Parsed<()> {
        let refuse = |span, why: String| {
            unsupported(span, "a model without exactly one initial state").note(why).hint(
                "give each variable an `initial-value`, or one equation in `restrict-initial`",
            )
        };
        let mut pinned = vec![true; self.model.places.len()];
        let open = self.variables.iter().filter(|variable| !variable.has_initial_value);
        open.filter_map(|variable| variable.place).for_each(|place| pinned[place.0] = false);
        let pin = |condition| initial::pin(self.model, condition, &mut pinned);
        let rest: Vec<Expr> = restrictions.iter().flat_map(pin).collect();
        for variable in self.variables.iter().filter(|variable| !variable.has_initial_value) {
            let Some(id) = variable.place else { continue };
            let place = &mut self.model.places[id.0];
            place.initial = match variable.sort.range() {
                _ if pinned[id.0] => variable.sort.stored(place.initial.clone()),
                Some([low, high]) if low == high => low,
                _ => return Err(refuse(place.span, format!("`{}` is left open", place.name))),
            };
        }
        let mut verdicts = Vec::new();
        for condition in rest {
            let places = &self.model.places;
            self.spend(condition.size() as usize, condition.span())?;
            let initial = |read: &PlaceRef| {
                read.indices.is_empty().then(|| places[read.place.0].initial.clone())
            };
            let verdict = condition.with_places(&initial).at(condition.span());
            if verdict.reads_marking() || verdict.value().is_some_and(|it| !it.is_true()) {
                return Err(refuse(
                    condition.span(),
                    "this does not plainly hold for the initial values".into(),
                ));
            }
            verdicts.push(verdict);
        }
        // What rests on constants is checked once they have values.
        if let Some((all, place)) =
            Expr::join(Binary::And, verdicts).zip(self.model.places.first_mut())
        {
            let check = all.indicator().require(
                "the number of initial states that `restrict-initial` leaves",
                Allowed::One,
            );
            place.initial = after_check(check, place.initial.clone()).within_limits()?;
        }
        Ok(())
    }
}

fn foreign_type(json: Json, name: &str) -> Diagnostic {
    unsupported(json.span(), &format!("the type `{name}`"))
        .hint("supported are bool, int, real, bounded numbers, and arrays of those")
}
