//! One instance of an automaton: its own variables, its locations and its edges.

use indexmap::{IndexMap, IndexSet};
use sanderling_model::{
    Allowed, Binary, Component, ComponentId, Diagnostic, Domain, Expr, Place, PlaceRef, Span, Type,
};

use super::json::{Json, Object, unsupported};
use super::scope::{Level, Moment, Scope};
use super::value::{Val, after_check};
use crate::cursor::Parsed;
use crate::errors::unknown;
use crate::integers::whole;

pub(super) const KEYS: [&str; 7] = [
    "name",
    "variables",
    "functions",
    "restrict-initial",
    "locations",
    "initial-locations",
    "edges",
];

pub(super) struct Instance<'j> {
    pub object: Object<'j>,
    pub level: usize,
    locations: IndexMap<&'j str, Object<'j>>,
    /// `None` if there is only one location.
    place: Option<PlaceRef>,
}

pub(super) struct Edge<'j> {
    pub name: String,
    pub level: usize,
    pub action: Option<&'j str>,
    pub guard: Expr,
    pub rate: Expr,
    pub destinations: Vec<Destination<'j>>,
    pub span: Span,
}

pub(super) struct Destination<'j> {
    pub probability: Expr,
    /// The place of the location and its new value, if that changes.
    pub moves: Option<(PlaceRef, Expr)>,
    /// Each with its index.
    pub assignments: Vec<(i64, Object<'j>)>,
}

impl<'j> Instance<'j> {
    /// Declares all that belongs to it, and leaves the scope inside it.
    pub fn new(scope: &mut Scope<'_, 'j>, object: Object<'j>, name: String) -> Parsed<Self> {
        let (span, place_name) = (object.need("name")?.span(), format!("{name}.location"));
        let parent = Some(ComponentId::ROOT);
        let component = scope.model.add_component(Component { name, parent, replicas: None, span });
        scope.level = scope.levels.len();
        scope.levels.push(Level::new(component));
        scope.declare_functions(object)?;
        object.list("variables")?.try_for_each(|variable| scope.declare_variable(variable))?;

        let mut instance =
            Self { object, level: scope.level, locations: IndexMap::new(), place: None };
        for location in object.need("locations")?.list()? {
            let location = location.object("a location", &["name", "transient-values"])?;
            let name = location.need("name")?;
            scope.spend(100, name.span())?;
            if instance.locations.insert(name.text()?, location).is_some() {
                let message = format!("there are two locations named `{}`", name.text()?);
                return Err(Diagnostic::at(name.span(), message).hint("rename one"));
            }
        }
        let initial = object.need("initial-locations")?;
        let [first] = initial.list()?.collect::<Vec<_>>()[..] else {
            return Err(unsupported(initial.span(), "a model without exactly one initial state")
                .hint("name one of the `initial-locations`"));
        };
        let initial = whole(instance.location(first)?, span);
        if instance.locations.len() > 1 {
            let domain =
                Domain::Enum(instance.locations.keys().map(|&name| name.to_owned()).collect());
            let (name, dimensions) = (place_name, Vec::new());
            let place =
                scope.model.add_place(Place { name, component, domain, dimensions, initial, span });
            instance.place = Some(PlaceRef { place, indices: Vec::new() });
        }
        Ok(instance)
    }

    fn location(&self, name: Json) -> Parsed<usize> {
        let text = name.text()?;
        self.locations.get_index_of(text).ok_or_else(|| {
            unknown(["location", "locations"], text, name.span(), self.locations.keys().copied())
        })
    }

    fn is_at(&self, location: usize, span: Span) -> Expr {
        self.place.clone().map_or(Expr::constant(true, span), |place| {
            Expr::binary(
                Binary::Equal,
                Expr::place(place, Type::Int, span),
                whole(location, span),
                span,
            )
        })
    }

    /// `action` checks the name of one.
    pub fn edges(
        &self,
        scope: &mut Scope<'_, 'j>,
        action: impl Fn(Json<'j>) -> Parsed<&'j str>,
    ) -> Parsed<Vec<Edge<'j>>> {
        (scope.level, scope.moment) = (self.level, Moment::State);
        let automaton = scope.model.components[scope.levels[self.level].component.0].name.clone();
        let mut edges = Vec::new();
        for edge in self.object.need("edges")?.list()? {
            let edge = edge.object(
                "an edge",
                &["location", "action", "rate", "guard", "destinations", "assignments"],
            )?;
            let (source, span) = (self.location(edge.need("location")?)?, edge.span);
            scope.spend(100, span)?;
            let guard = edge
                .wrapped("guard")?
                .map(|it| scope.typed(it, Type::Bool, "a guard"))
                .transpose()?;
            let guard =
                Expr::join(Binary::And, [self.is_at(source, span)].into_iter().chain(guard));
            let rate = edge.wrapped("rate")?.ok_or_else(|| {
                Diagnostic::at(span, "this edge has no `rate`").hint("in a CTMC every edge has one")
            })?;
            let destinations = edge.need("destinations")?.list()?;
            let destinations = destinations.map(|it| self.destination(scope, it, (edge, source)));
            let destinations: Vec<Destination> = destinations.collect::<Parsed<_>>()?;
            if destinations.is_empty() {
                return Err(
                    Diagnostic::at(span, "this edge has no destination").hint("give it one")
                );
            }
            edges.push(Edge {
                name: format!("{automaton}.{}", edges.len() + 1),
                level: self.level,
                action: edge.get("action").map(&action).transpose()?,
                guard: guard.expect("it has a location"),
                rate: scope.typed(rate, Type::Real, "a rate")?,
                destinations,
                span,
            });
        }
        Ok(edges)
    }

    fn destination(
        &self,
        scope: &mut Scope<'_, 'j>,
        json: Json<'j>,
        (edge, source): (Object<'j>, usize),
    ) -> Parsed<Destination<'j>> {
        let object = json.object("a destination", &["location", "probability", "assignments"])?;
        let (target, span) = (self.location(object.need("location")?)?, object.span);
        let probability =
            object.wrapped("probability")?.map(|it| scope.typed(it, Type::Real, "a probability"));
        let assignment = |json: Json<'j>| {
            let object = json.object("an assignment", &["ref", "value", "index"])?;
            let index = object.get("index").map(|index| {
                let number = index.number()?.map(|it| it.real()).filter(|it| it.fract() == 0.0);
                number.ok_or_else(|| index.expected("a whole number"))
            });
            Ok((index.transpose()?.unwrap_or(0.0) as i64, object))
        };
        // Storm writes rewards as assignments of the edge, which count for every destination.
        let assignments = edge.list("assignments")?.chain(object.list("assignments")?);
        scope.spend(10 + assignments.clone().count(), span)?;
        Ok(Destination {
            probability: probability.unwrap_or(Ok(Expr::constant(1.0, span)))?,
            moves: self
                .place
                .clone()
                .filter(|_| target != source)
                .map(|it| (it, whole(target, span))),
            assignments: assignments.map(assignment).collect::<Parsed<_>>()?,
        })
    }
}

/// Gives each transient variable the value that the locations say it has in a state.
pub(super) fn transient_values<'j>(
    scope: &mut Scope<'_, 'j>,
    instances: &[Instance<'j>],
) -> Parsed<()> {
    // For each scalar, each of its values with where it has that, and the automata that give any.
    type Given = (IndexMap<Expr, Vec<Expr>>, IndexSet<usize>);
    let mut scalars: IndexMap<usize, Given> = IndexMap::new();
    for instance in instances {
        scope.level = instance.level;
        for (position, location) in instance.locations.values().enumerate() {
            let mut targets = IndexSet::new();
            for entry in location.list("transient-values")? {
                let entry = entry.object("a transient value", &["ref", "value"])?;
                let ((variable, indices, value), span) = (scope.assignment(entry)?, entry.span);
                let (is_here, own) = (instance.is_at(position, span), &scope.variables[variable]);
                if own.place.is_some() {
                    return Err(Diagnostic::at(span, format!("`{}` is not transient", own.name))
                        .hint("a location gives values only to transient variables"));
                }
                if !targets.insert((variable, indices.clone())) {
                    return Err(Diagnostic::at(
                        span,
                        format!("this location gives `{}` two values", own.name),
                    )
                    .hint("keep one"));
                }
                if let (Val::One(value), []) = (&value, &indices[..]) {
                    let (values, givers) = scalars.entry(variable).or_default();
                    values.entry(value.clone()).or_default().push(is_here);
                    givers.insert(instance.level);
                    continue;
                }
                let old = own.in_state.clone();
                scope.variables[variable].in_state =
                    scope.written(old, &is_here, &indices, value, span)?;
            }
        }
    }
    for (variable, (values, givers)) in scalars {
        let any =
            |(value, places)| (Expr::join(Binary::Or, places).expect("a location gave it"), value);
        let cases: Vec<(Expr, Expr)> = values.into_iter().map(any).collect();
        let span = cases[0].1.span();
        let mut value = first_of(&cases, scope.variables[variable].in_state.clone().scalar(span)?);
        if givers.len() > 1 && cases.len() > 1 {
            let count = Expr::join(Binary::Add, cases.iter().map(|case| case.0.indicator()));
            let subject = "the number of values that the locations give a transient variable";
            value = after_check(
                count.expect("there are cases").require(subject, Allowed::Below(2)),
                value,
            );
        }
        scope.variables[variable].in_state = Val::One(value.within_limits()?);
    }
    Ok(())
}

/// The value of the first case that holds. Many cases are bisected, to keep the nesting low.
fn first_of(cases: &[(Expr, Expr)], otherwise: Expr) -> Expr {
    let select =
        |is: Expr, then: Expr, otherwise| Expr::select(is, then.clone(), otherwise, then.span());
    if cases.len() <= 32 {
        return cases
            .iter()
            .rfold(otherwise, |rest, case| select(case.0.clone(), case.1.clone(), rest));
    }
    let (early, late) = cases.split_at(cases.len() / 2);
    let is_early =
        Expr::join(Binary::Or, early.iter().map(|case| case.0.clone())).expect("there are some");
    select(is_early, first_of(early, otherwise.clone()), first_of(late, otherwise))
}
