//! The assignments of a step. Those with a higher index see what the lower ones did, so each new value is
//! worked out in terms of the state before the step, and all are then stored at once.

use indexmap::IndexMap;
use rustc_hash::FxHashSet;
use sanderling_model::{
    Assignment, Axis, Diagnostic, Expr, Kind, Place, PlaceId, PlaceRef, Span, Statement, Type,
    VarId,
};

use super::automaton::Destination;
use super::json::{Json, Object, unsupported};
use super::scope::{Changes, Moment, Name, Scope};
use super::value::{Val, bounded};
use crate::cursor::Parsed;
use crate::integers::{less_one, whole};

/// How a variable with a place is to be stored.
enum Store {
    Slots(Vec<Assignment>),
    /// All elements under these indices.
    Region(Vec<Expr>, Span),
}

impl<'j> Scope<'_, 'j> {
    /// The variable that a `ref` means, the indices into it, and the `value`.
    pub fn assignment(&mut self, object: Object<'j>) -> Parsed<(usize, Vec<Expr>, Val)> {
        let (variable, indices) = self.target(object.need("ref")?)?;
        let own = &self.variables[variable];
        let depth = own.sort.depth.checked_sub(indices.len()).ok_or_else(|| {
            Diagnostic::at(object.span, format!("`{}` has too many indices", own.name))
                .hint(format!("it has {} dimensions", own.sort.depth))
        })?;
        let (sort, what) = ((own.sort.base, depth), format!("the new value of `{}`", own.name));
        let value =
            match (self.sorted(object.need("value")?, sort, &what)?, &self.variables[variable]) {
                (Val::One(value), own) if own.place.is_none() => Val::One(own.sort.checked(value)),
                (value, _) => value,
            };
        Ok((variable, indices, value))
    }

    fn target(&mut self, json: Json<'j>) -> Parsed<(usize, Vec<Expr>)> {
        if json.operator() == Some("aa") {
            let access = json.object("a `ref`", &["op", "exp", "index"])?;
            let (variable, mut indices) = self.target(access.need("exp")?)?;
            indices.push(self.typed(access.need("index")?, Type::Int, "an index")?);
            return Ok((variable, indices));
        }
        let name =
            json.as_text().ok_or_else(|| json.expected("a variable or an element of one"))?;
        match self.look_up(name, json.span())? {
            Name::Variable(variable) => Ok((*variable, Vec::new())),
            Name::Constant(_) => {
                Err(Diagnostic::at(json.span(), format!("`{name}` is a constant"))
                    .hint("only variables can be assigned to"))
            }
        }
    }

    /// Of destinations that are taken together, each with the level of its automaton.
    pub fn effect(
        &mut self,
        parts: &[(usize, &Destination<'j>)],
    ) -> Parsed<(Vec<Statement>, Changes)> {
        let own = parts
            .iter()
            .flat_map(|(level, it)| it.assignments.iter().map(move |own| (*level, *own)));
        let mut all: Vec<(usize, (i64, Object))> = own.collect();
        all.sort_by_key(|(_, (index, _))| *index);
        let (mut changes, mut stores) = (Changes::new(), IndexMap::new());
        for stage in all.chunk_by(|a, b| a.1.0 == b.1.0) {
            self.spend(changes.len(), stage[0].1.1.span)?;
            self.moment = Moment::Step(changes.clone());
            let mut targets = FxHashSet::default();
            for &(level, (_, object)) in stage {
                self.level = level;
                let ((variable, indices, value), span) = (self.assignment(object)?, object.span);
                if !targets.insert((variable, indices.clone())) {
                    let message = format!(
                        "`{}` is assigned twice in one step",
                        self.variables[variable].name
                    );
                    return Err(
                        Diagnostic::at(span, message).hint("give one of the two a higher `index`")
                    );
                }
                self.note_store(&mut stores, variable, (&indices, &value), span);
                let old =
                    changes.get(&variable).unwrap_or(&self.variables[variable].in_step).clone();
                changes.insert(
                    variable,
                    self.written(old, &Expr::constant(true, span), &indices, value, span)?,
                );
            }
        }
        let moves = parts.iter().filter_map(|part| part.1.moves.clone());
        let moves = moves.map(|(target, value)| Assignment { target, span: value.span(), value });
        Ok((self.statements(stores, &changes, moves.collect())?, changes))
    }

    fn note_store(
        &self,
        stores: &mut IndexMap<usize, Store>,
        variable: usize,
        (indices, value): (&[Expr], &Val),
        span: Span,
    ) {
        let own = &self.variables[variable];
        let Some(place) = own.place else { return };
        match (stores.entry(variable).or_insert(Store::Slots(Vec::new())), value) {
            (Store::Slots(slots), Val::One(value)) => {
                let target = PlaceRef { place, indices: indices.to_vec() };
                slots.retain(|earlier| earlier.target != target);
                slots.push(Assignment { target, value: own.sort.stored(value.clone()), span });
            }
            (store, _) => {
                let is_first = matches!(store, Store::Slots(slots) if slots.is_empty());
                *store = Store::Region(if is_first { indices.to_vec() } else { Vec::new() }, span);
            }
        }
    }

    fn statements(
        &mut self,
        stores: IndexMap<usize, Store>,
        changes: &Changes,
        mut at_once: Vec<Assignment>,
    ) -> Parsed<Vec<Statement>> {
        let (mut before, mut after) = (Vec::new(), Vec::new());
        for (variable, store) in stores {
            let (indices, span) = match store {
                Store::Slots(slots) => {
                    at_once.extend(slots);
                    continue;
                }
                Store::Region(indices, span) => (indices, span),
            };
            let place = self.variables[variable].place.expect("only those are stored");
            let (mut value, mut row) = (changes[&variable].clone(), Vec::new());
            // Whatever reads the state is worked out before anything is stored.
            let mut pinned = |scope: &mut Self, expr: Expr| {
                let var = scope.model.add_var();
                before.push(Statement::Let(var, expr));
                Expr::var(var, Type::Int, span)
            };
            for index in indices {
                value = self.unchecked_element(&value, &index, span)?;
                row.push(pinned(self, index));
            }
            let loops = self.loops(place, row.len());
            for (var, length) in &loops {
                let same = [Some(length.clone()), Some(length.clone())];
                let subject =
                    "the array has another length than its new value: the shorter less the longer";
                match value.length(span)? {
                    own if own == *length => {}
                    own if own.free_vars().is_empty() => {
                        _ = pinned(self, bounded(own.at(span), &same, subject))
                    }
                    _ => {
                        return Err(unsupported(span, "an array whose rows differ in length")
                            .hint("pad them"));
                    }
                }
                value = self.unchecked_element(&value, &Expr::var(*var, Type::Int, span), span)?;
            }
            let value =
                self.variables[variable].sort.stored(value.scalar(span)?).within_limits()?;
            let at = |place, loops: &[(VarId, Expr)]| {
                let counters = loops.iter().map(|own| Expr::var(own.0, Type::Int, span));
                PlaceRef { place, indices: row.iter().cloned().chain(counters).collect() }
            };
            if !value.reads_marking() {
                after.push(fill(at(place, &loops), &loops, value, span));
                continue;
            }
            let (scratch, [copy, clear]) =
                (self.scratch(variable, place), [(); 2].map(|()| self.loops(place, row.len())));
            before.push(fill(at(scratch, &loops), &loops, value.clone(), span));
            after.push(fill(
                at(place, &copy),
                &copy,
                Expr::place(at(scratch, &copy), value.ty(), span),
                span,
            ));
            // Were it left as it is, equal states would differ.
            let (target, own) = (at(scratch, &clear), &self.model.places[scratch.0]);
            after.push(fill(target.clone(), &clear, initial_at(own, &target.indices), span));
        }
        let at_once = (!at_once.is_empty()).then_some(Statement::Assign(at_once));
        Ok(before.into_iter().chain(at_once).chain(after).collect())
    }

    /// A new counter for each dimension of a place after the first few, with its length.
    fn loops(&mut self, place: PlaceId, skipped: usize) -> Vec<(VarId, Expr)> {
        let axes = self.model.places[place.0].dimensions[skipped..].to_vec();
        axes.into_iter().map(|axis| (self.model.add_var(), axis.length)).collect()
    }

    fn scratch(&mut self, variable: usize, place: PlaceId) -> PlaceId {
        if let Some(known) = self.variables[variable].scratch {
            return known;
        }
        let (axes, own) = (self.loops(place, 0), self.model.places[place.0].clone());
        let indices: Vec<Expr> =
            axes.iter().map(|axis| Expr::var(axis.0, Type::Int, own.span)).collect();
        let scratch = self.model.add_place(Place {
            name: format!("next {}", own.name),
            initial: initial_at(&own, &indices),
            dimensions: axes.into_iter().map(|(index, length)| Axis { index, length }).collect(),
            ..own
        });
        *self.variables[variable].scratch.insert(scratch)
    }
}

fn initial_at(place: &Place<Expr>, indices: &[Expr]) -> Expr {
    place.initial.replaced(&|part| {
        let at = place.dimensions.iter().position(|axis| *part.kind() == Kind::Var(axis.index))?;
        Some(indices[at].clone())
    })
}

fn fill(target: PlaceRef, loops: &[(VarId, Expr)], value: Expr, span: Span) -> Statement {
    let store = Statement::Assign(vec![Assignment { target, value, span }]);
    loops.iter().rfold(store, |body, (var, length)| Statement::For {
        var: *var,
        first: whole(0, span),
        last: less_one(length),
        body: vec![body],
    })
}
