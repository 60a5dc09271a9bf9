//! The network of automata: which edges are taken together.

use indexmap::{IndexMap, IndexSet};
use rustc_hash::{FxHashMap, FxHashSet};
use sanderling_model::{
    Activity, ActivityId, Binary, Case, ComponentId, Diagnostic, Event, Expr, Party, Span, Timing,
    Type,
};

use super::automaton::{self, Destination, Edge, Instance};
use super::json::{Json, Object};
use super::scope::{Changes, Scope};
use crate::cursor::Parsed;
use crate::errors::unknown;

/// The most destinations of one synchronisation that has to be written out.
const MAX_COMBINATIONS: usize = 10_000;

/// For each activity, what each of its cases changes.
pub(super) type Steps = Vec<Vec<Changes>>;

struct Composer<'s, 'm, 'j> {
    scope: &'s mut Scope<'m, 'j>,
    edges: &'s [Edge<'j>],
    /// The activities of those edges that have one to themselves.
    made: FxHashMap<usize, ActivityId>,
    steps: Steps,
}

pub(super) fn compose<'j>(scope: &mut Scope<'_, 'j>, root: Object<'j>) -> Parsed<Steps> {
    let actions =
        root.list("actions")?.map(|it| it.object("an action", &["name"])?.need("name")?.text());
    let actions: IndexSet<&str> = actions.collect::<Parsed<_>>()?;
    let action = |json: Json<'j>| {
        let name = json.text()?;
        actions.get(name).copied().ok_or_else(|| {
            unknown(["action", "actions"], name, json.span(), actions.iter().copied())
        })
    };
    let system = root.need("system")?.object("a system", &["elements", "syncs"])?;
    let elements = system.need("elements")?.list()?;
    let elements = elements.map(|it| it.object("an element", &["automaton", "input-enable"]));
    let elements: Vec<Object> = elements.collect::<Parsed<_>>()?;
    let instances = instantiate(scope, root, &elements)?;

    let (mut edges, mut offers) = (Vec::new(), IndexMap::<_, Vec<usize>>::new());
    for (position, (instance, element)) in instances.iter().zip(&elements).enumerate() {
        let mut own = instance.edges(scope, action)?;
        for input in element.list("input-enable")? {
            scope.spend(100 + own.len(), input.span())?;
            own.push(idling(&own, instance.level, action(input)?, input.span()));
        }
        for edge in own {
            offers.entry((position, edge.action)).or_default().push(edges.len());
            edges.push(edge);
        }
    }

    let mut composer =
        Composer { scope, edges: &edges, made: FxHashMap::default(), steps: Vec::new() };
    // Storm and the tools that follow it leave the vectors out where there is only one automaton.
    let is_alone = elements.len() == 1 && system.get("syncs").is_none();
    let mut used: FxHashSet<_> =
        offers.keys().filter(|key| key.1.is_none() || is_alone).copied().collect();
    for (key, own) in offers.iter().filter(|offer| used.contains(offer.0)) {
        composer.synchronise(key.1, &[own], system.span)?;
    }
    for sync in system.list("syncs")? {
        let sync = sync.object("a synchronisation", &["synchronise", "result"])?;
        let vector = sync.need("synchronise")?.list()?;
        let named = vector.clone().enumerate().filter(|entry| !entry.1.is_null());
        let keys: Vec<_> =
            named.map(|(at, name)| Ok((at, Some(action(name)?)))).collect::<Parsed<_>>()?;
        if vector.len() != elements.len() || keys.is_empty() {
            let message =
                format!("this vector must have {} entries, not all of them null", elements.len());
            return Err(Diagnostic::at(sync.span, message)
                .hint("there is one for each element of the system"));
        }
        let name = sync.get("result").map(action).transpose()?.or(keys[0].1);
        used.extend(&keys);
        if let Some(parties) = keys.iter().map(|key| offers.get(key)).collect::<Option<Vec<_>>>() {
            composer.synchronise(name, &parties, sync.span)?;
        }
    }
    if let Some((key, own)) = offers.iter().find(|offer| !used.contains(offer.0)) {
        let (Edge { name, span, .. }, action) = (&edges[own[0]], key.1.unwrap_or_default());
        let message = format!(
            "the edge `{name}` is never taken: no synchronisation vector has its action `{action}`"
        );
        composer.scope.model.caveats.push(Diagnostic::at(*span, message));
    }
    composer.scope.level = 0;
    Ok(composer.steps)
}

/// Each element gets variables of its own, however often its automaton is used.
fn instantiate<'j>(
    scope: &mut Scope<'_, 'j>,
    root: Object<'j>,
    elements: &[Object<'j>],
) -> Parsed<Vec<Instance<'j>>> {
    let mut automata = IndexMap::new();
    for automaton in root.need("automata")?.list()? {
        let automaton = automaton.object("an automaton", &automaton::KEYS)?;
        let name = automaton.need("name")?;
        if automata.insert(name.text()?, (automaton, 0, 0)).is_some() {
            let message = format!("there are two automata named `{}`", name.text()?);
            return Err(Diagnostic::at(name.span(), message).hint("rename one"));
        }
    }
    let mut chosen = Vec::new();
    for element in elements {
        let (name, span) = (element.need("automaton")?.text()?, element.span);
        let index = automata.get_index_of(name).ok_or_else(|| {
            unknown(["automaton", "automata"], name, span, automata.keys().copied())
        })?;
        automata[index].1 += 1;
        chosen.push((name, index));
    }
    let restriction = |scope: &mut Scope<'_, 'j>, owner: Object<'j>| {
        let written = owner.wrapped("restrict-initial")?;
        written.map(|it| scope.typed(it, Type::Bool, "`restrict-initial`")).transpose()
    };
    let (mut restrictions, mut instances) = (Vec::from_iter(restriction(scope, root)?), Vec::new());
    for (name, index) in chosen {
        let (object, uses, so_far) = &mut automata[index];
        *so_far += 1;
        let (object, number) = (*object, (*uses > 1).then_some(*so_far));
        let mut name = number.map_or(name.to_owned(), |number| format!("{name}_{number}"));
        while number.is_some() && automata.contains_key(&*name) {
            name.push('_');
        }
        instances.push(Instance::new(scope, object, name)?);
        restrictions.extend(restriction(scope, object)?);
    }
    scope.restrict_initial(&restrictions)?;
    automaton::transient_values(scope, &instances)?;
    Ok(instances)
}

/// The loop by which an automaton accepts an action wherever it has no edge for it.
fn idling<'j>(edges: &[Edge<'j>], level: usize, action: &'j str, span: Span) -> Edge<'j> {
    let guards =
        edges.iter().filter(|edge| edge.action == Some(action)).map(|edge| edge.guard.clone());
    let guard =
        Expr::join(Binary::Or, guards).map_or(Expr::constant(true, span), |any| any.negation());
    let (one, assignments) = (Expr::constant(1.0, span), Vec::new());
    let destinations = vec![Destination { probability: one.clone(), moves: None, assignments }];
    Edge {
        name: format!("{action} (input)"),
        level,
        action: Some(action),
        guard,
        rate: one,
        destinations,
        span,
    }
}

/// All ways to pick one index below each count.
fn picks(counts: &[usize]) -> impl Iterator<Item = Vec<usize>> {
    (0..counts.iter().product()).map(move |mut number: usize| {
        let digit = |count: &usize| (number % count, number /= count).0;
        counts.iter().map(digit).collect()
    })
}

impl Composer<'_, '_, '_> {
    /// Adds the events in which one edge of each party is taken.
    fn synchronise(
        &mut self,
        name: Option<&str>,
        parties: &[&Vec<usize>],
        span: Span,
    ) -> Parsed<()> {
        let edges = self.edges;
        let destinations =
            |party: &Vec<usize>| party.clone().into_iter().flat_map(|at| &edges[at].destinations);
        let all = parties.iter().flat_map(|party| destinations(party));
        self.scope.spend(all.clone().map(|it| 10 + it.assignments.len()).sum(), span)?;
        let indices: FxHashSet<i64> = all.flat_map(|it| &it.assignments).map(|own| own.0).collect();
        if parties.len() > 1 && indices.len() < 2 {
            let mut members = Vec::new();
            for party in parties {
                let activities =
                    party.iter().map(|&edge| self.own_activity(edge)).collect::<Parsed<_>>()?;
                members.push(Party { activities, every_replica: false });
            }
            let (name, component) = (name.unwrap_or_default().into(), ComponentId::ROOT);
            self.scope.model.add_event(Event { name, component, parties: members, span });
            return Ok(());
        }
        // One automaton may read what another has assigned, so the combinations are written out.
        let size =
            parties.iter().fold(1, |size: usize, it| size.saturating_mul(destinations(it).count()));
        if parties.len() > 1 && size > MAX_COMBINATIONS {
            let message = format!(
                "this synchronisation is past the limit of {MAX_COMBINATIONS} combinations of destinations"
            );
            return Err(Diagnostic::at(span, message)
                .hint("there is no limit where all assignments have the same `index`"));
        }
        for pick in picks(&parties.iter().map(|party| party.len()).collect::<Vec<_>>()) {
            let chosen: Vec<usize> =
                parties.iter().zip(pick).map(|(party, at)| party[at]).collect();
            let id = match chosen[..] {
                [only] => self.own_activity(only)?,
                _ => self.activity(&chosen)?,
            };
            let event = Event::alone(id, &self.scope.model.activities[id.0]);
            self.scope
                .model
                .add_event(Event { name: name.map_or(event.name.clone(), str::to_owned), ..event });
        }
        Ok(())
    }

    fn own_activity(&mut self, edge: usize) -> Parsed<ActivityId> {
        if !self.made.contains_key(&edge) {
            let id = self.activity(&[edge])?;
            self.made.insert(edge, id);
        }
        Ok(self.made[&edge])
    }

    /// In which these edges are taken together.
    fn activity(&mut self, chosen: &[usize]) -> Parsed<ActivityId> {
        let edges: Vec<&Edge> = chosen.iter().map(|&at| &self.edges[at]).collect();
        let join =
            |op, all: Vec<Expr>| Expr::join(op, all).expect("there is an edge").within_limits();
        let (mut cases, mut changes, span) = (Vec::new(), Vec::new(), edges[0].span);
        for pick in picks(&edges.iter().map(|edge| edge.destinations.len()).collect::<Vec<_>>()) {
            self.scope.spend(20 * edges.len(), span)?;
            let parts: Vec<_> = edges
                .iter()
                .zip(pick)
                .map(|(edge, at)| (edge.level, &edge.destinations[at]))
                .collect();
            let (effect, changed) = self.scope.effect(&parts)?;
            let probability = join(
                Binary::Multiply,
                parts.iter().map(|part| part.1.probability.clone()).collect(),
            )?;
            cases.push(Case { name: None, probability, effect });
            changes.push(changed);
        }
        self.steps.push(changes);
        let (component, check) = match edges[..] {
            [only] => (self.scope.levels[only.level].component, false),
            _ => (ComponentId::ROOT, true),
        };
        // Two negative rates must not make a positive one.
        let rate = |edge: &&Edge| match check {
            true => edge.rate.require("the rate", sanderling_model::Allowed::NonNegative),
            false => edge.rate.clone(),
        };
        Ok(self.scope.model.add_activity(Activity {
            name: edges.iter().map(|edge| &*edge.name).collect::<Vec<_>>().join(" with "),
            component,
            guard: join(Binary::And, edges.iter().map(|edge| edge.guard.clone()).collect())?,
            timing: Timing::Exponential {
                rate: join(Binary::Multiply, edges.iter().map(rate).collect())?,
            },
            priority: 0,
            cases,
            span,
        }))
    }
}
