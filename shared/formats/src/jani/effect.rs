//! The assignments of a step. Those with a higher index see what the lower ones did, so each new value is
//! worked out in terms of the state before the step, and all are then stored at once.

use indexmap::IndexMap;
use rustc_hash::FxHashSet;
use sanderling_model::{
    Assignment, Axis, Diagnostic, Expr, Kind, Place, PlaceId, PlaceRef, Span, Statement, Type,
    VarId,
};

use super::automaton::Destination;
use super::json::{Json, Object};
use super::scope::{Changes, Moment, Name, Scope};
use super::value::{Val, bounded, last_index, whole};
use crate::cursor::Parsed;

/// How a variable with a place is to be stored.
enum Store {
    Slots(Vec<Assignment>),
    WholeArray(Span),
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
        Ok((variable, indices, self.sorted(object.need("value")?, sort, &what)?))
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
                changes.insert(variable, self.written(&old, &indices, value, span)?);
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
            (store, _) => *store = Store::WholeArray(span),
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
            let span = match store {
                Store::Slots(slots) => {
                    at_once.extend(slots);
                    continue;
                }
                Store::WholeArray(span) => span,
            };
            let place = self.variables[variable].place.expect("only those are stored");
            let (mut value, mut loops) = (changes[&variable].clone(), self.loops(place));
            for (var, length) in &mut loops {
                let (same, margin) =
                    (Some(length.clone()), "the difference in length of the two arrays");
                *length = bounded(value.length(span)?.at(span), &[same.clone(), same], margin);
                value = self.unchecked_element(&value, &Expr::var(*var, Type::Int, span), span)?;
            }
            let value =
                self.variables[variable].sort.stored(value.scalar(span)?).within_limits()?;
            if !value.reads_marking() {
                after.push(fill(place, &loops, value, span));
                continue;
            }
            let scratch = self.scratch(variable, place);
            before.push(fill(scratch, &loops, value.clone(), span));
            let copy = self.loops(place);
            after.push(fill(
                place,
                &copy,
                Expr::place(slot(scratch, &copy, span), value.ty(), span),
                span,
            ));
            // Were it left as it is, equal states would differ.
            let (clear, Place { dimensions, initial, .. }) =
                (self.loops(place), &self.model.places[scratch.0]);
            after.push(fill(scratch, &clear, reindexed(initial, dimensions, &clear), span));
        }
        let at_once = (!at_once.is_empty()).then_some(Statement::Assign(at_once));
        Ok(before.into_iter().chain(at_once).chain(after).collect())
    }

    /// A new counter for each dimension of a place, with its length.
    fn loops(&mut self, place: PlaceId) -> Vec<(VarId, Expr)> {
        let axes = self.model.places[place.0].dimensions.clone();
        axes.into_iter().map(|axis| (self.model.add_var(), axis.length)).collect()
    }

    fn scratch(&mut self, variable: usize, place: PlaceId) -> PlaceId {
        if let Some(known) = self.variables[variable].scratch {
            return known;
        }
        let (axes, own) = (self.loops(place), self.model.places[place.0].clone());
        let scratch = self.model.add_place(Place {
            name: format!("next {}", own.name),
            initial: reindexed(&own.initial, &own.dimensions, &axes),
            dimensions: axes.into_iter().map(|(index, length)| Axis { index, length }).collect(),
            ..own
        });
        *self.variables[variable].scratch.insert(scratch)
    }
}

fn reindexed(expr: &Expr, old: &[Axis<Expr>], new: &[(VarId, Expr)]) -> Expr {
    expr.replaced(&|part| {
        let at = old.iter().position(|axis| *part.kind() == Kind::Var(axis.index))?;
        Some(Expr::var(new[at].0, Type::Int, part.span()))
    })
}

fn slot(place: PlaceId, loops: &[(VarId, Expr)], span: Span) -> PlaceRef {
    PlaceRef { place, indices: loops.iter().map(|own| Expr::var(own.0, Type::Int, span)).collect() }
}

fn fill(place: PlaceId, loops: &[(VarId, Expr)], value: Expr, span: Span) -> Statement {
    let store =
        Statement::Assign(vec![Assignment { target: slot(place, loops, span), value, span }]);
    loops.iter().rfold(store, |body, (var, length)| Statement::For {
        var: *var,
        first: whole(0, span),
        last: last_index(length),
        body: vec![body],
    })
}
