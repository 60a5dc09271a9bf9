//! A part of a network that stands alone, as a network of its own.

use rustc_hash::FxHashMap;

use crate::{
    Activity, ActivityId, Assignment, Case, ComponentId, Event, EventId, Expr, Network, Party,
    Place, PlaceId, PlaceRef, Reactivation, Shape, Statement, Timing,
};

pub struct Excerpt {
    /// It has no submodels, rewards or measures.
    pub network: Network,
    numbers: FxHashMap<PlaceId, PlaceId>,
}

impl Excerpt {
    /// `places` are all that the events touch. Neither has replicas or elements.
    pub fn new(whole: &Network, places: &[PlaceId], events: &[EventId]) -> Self {
        let (components, component_shapes) = (whole.components[..1].into(), vec![Shape::default()]);
        let mut network = Network::default();
        (network.components, network.component_shapes, network.vars) =
            (components, component_shapes, whole.vars);
        let (mut excerpt, component) =
            (Self { network, numbers: FxHashMap::default() }, ComponentId::ROOT);
        for &id in places {
            let own = excerpt.network.add_place(Place { component, ..whole.place(id).clone() });
            excerpt.network.initial[own.0] = whole.initial[whole.slots(id).start];
            excerpt.numbers.insert(id, own);
        }
        let mut numbers = FxHashMap::default();
        for event in events.iter().map(|&id| whole.event(id)) {
            let mut number = |&id: &ActivityId| {
                *numbers.entry(id).or_insert_with(|| {
                    let activity = excerpt.activity(whole.activity(id));
                    excerpt.network.activities.push(activity);
                    ActivityId(excerpt.network.activities.len() - 1)
                })
            };
            let party = |own: &Party| Party {
                activities: own.activities.iter().map(&mut number).collect(),
                ..*own
            };
            let parties = event.parties.iter().map(party).collect();
            excerpt.network.events.push(Event {
                name: event.name.clone(),
                component,
                parties,
                span: event.span,
            });
        }
        excerpt
    }

    /// An expression of the whole that reads only these places.
    pub fn expr(&self, expr: &Expr) -> Expr {
        expr.with_places(&|read| Some(self.network.read(self.place(read), expr.span())))
    }

    fn place(&self, old: &PlaceRef) -> PlaceRef {
        PlaceRef { place: self.numbers[&old.place], indices: Vec::new() }
    }

    fn activity(&self, old: &Activity) -> Activity {
        let mut timing = old.timing.clone();
        let exprs: Vec<&mut Expr> = match &mut timing {
            Timing::Exponential { rate } => vec![rate],
            Timing::Instantaneous { weight } => weight.iter_mut().collect(),
            Timing::General(delay) => {
                let condition = delay.reactivation.iter_mut();
                let condition =
                    condition.map(|(Reactivation::BecomesTrue(it) | Reactivation::Changes(it))| it);
                delay.parameters.iter_mut().chain(condition).collect()
            }
        };
        exprs.into_iter().for_each(|expr| *expr = self.expr(expr));
        let case = |case: &Case| Case {
            name: case.name.clone(),
            probability: self.expr(&case.probability),
            effect: self.statements(&case.effect),
        };
        Activity {
            name: old.name.clone(),
            component: ComponentId::ROOT,
            guard: self.expr(&old.guard),
            timing,
            cases: old.cases.iter().map(case).collect(),
            ..*old
        }
    }

    fn statements(&self, all: &[Statement]) -> Vec<Statement> {
        let assignment = |Assignment { target, value, span }: &Assignment| Assignment {
            target: self.place(target),
            value: self.expr(value),
            span: *span,
        };
        let statement = |statement: &Statement| match statement {
            Statement::Assign(all) => Statement::Assign(all.iter().map(assignment).collect()),
            Statement::Let(var, value) => Statement::Let(*var, self.expr(value)),
            Statement::If { condition, then, otherwise } => Statement::If {
                condition: self.expr(condition),
                then: self.statements(then),
                otherwise: self.statements(otherwise),
            },
            Statement::For { var, first, last, body } => Statement::For {
                var: *var,
                first: self.expr(first),
                last: self.expr(last),
                body: self.statements(body),
            },
        };
        all.iter().map(statement).collect()
    }

    /// Equal for two excerpts that differ only in their names.
    pub fn signature(&self) -> (Vec<i64>, Vec<Expr>) {
        let Self { network, .. } = self;
        let (mut shape, mut exprs) = (network.initial.clone(), Vec::new());
        shape.extend([network.initial.len(), network.activities.len()].map(|count| count as i64));
        for (low, high) in
            network.places().iter().map(|place| place.domain.bounds().unwrap_or((1, 0)))
        {
            shape.extend([low, high]);
        }
        let mut priorities: Vec<i64> = network.activities.iter().map(|it| it.priority).collect();
        priorities.sort_unstable();
        let mut note =
            |numbers: &[usize]| shape.extend(numbers.iter().map(|&number| number as i64));
        for activity in &network.activities {
            activity.expressions(&mut |expr| exprs.push(expr.clone()));
            let timing = match &activity.timing {
                Timing::Exponential { .. } => 0,
                Timing::Instantaneous { .. } => 1,
                Timing::General(delay) => 2 + delay.distribution as usize,
            };
            let rank = priorities.partition_point(|&other| other < activity.priority);
            note(&[timing, rank, activity.cases.len(), exprs.len()]);
            for case in &activity.cases {
                note(&[case.effect.len()]);
                Statement::walk(&case.effect, &mut |statement| match statement {
                    Statement::Assign(all) => {
                        note(&[0, all.len()]);
                        all.iter().for_each(|each| note(&[each.target.place.0]));
                    }
                    Statement::Let(var, _) => note(&[1, var.0]),
                    Statement::If { then, otherwise, .. } => {
                        note(&[2, then.len(), otherwise.len()])
                    }
                    Statement::For { var, body, .. } => note(&[3, var.0, body.len()]),
                });
            }
        }
        for event in &network.events {
            note(&[event.parties.len()]);
            for party in &event.parties {
                note(&[party.activities.len()]);
                party.activities.iter().for_each(|id| note(&[id.0]));
            }
        }
        (shape, exprs)
    }
}
