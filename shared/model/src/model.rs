//! A model as read, with its parameters still symbolic.

use std::sync::Arc;

use crate::{
    Activity, ActivityId, Axis, ComponentId, Connection, Device, Diagnostic, Event, EventId, Expr,
    Measure, ParameterId, PlaceId, Range, Reward, RewardId, Span, Type, VarId,
};

#[derive(Clone, Debug)]
pub struct Model {
    /// A default refers only to parameters before its own.
    pub parameters: Vec<Parameter>,
    /// The Rep/Join tree. The root comes first, and a parent before its children.
    pub components: Vec<Component<Expr>>,
    pub places: Vec<Place<Expr>>,
    pub devices: Vec<Device>,
    pub connections: Vec<Connection>,
    pub activities: Vec<Activity>,
    /// In the order that breaks ties.
    pub events: Vec<Event>,
    pub rewards: Vec<Reward>,
    pub measures: Vec<Measure<Expr>>,
    /// A real by which the user says how near a marking is to a rare target.
    pub importance: Option<Expr>,
    /// What a property may refer to by a plain name.
    pub names: Vec<(String, Expr)>,
    /// The conditions that a property may refer to by a quoted name.
    pub labels: Vec<(String, Expr)>,
    /// The number of [`VarId`]s in use.
    pub vars: usize,
    /// Likely mistakes that the reader noticed.
    pub warnings: Vec<Diagnostic>,
    /// Choices that the reader had to make, and that bear on the results.
    pub caveats: Vec<Diagnostic>,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    pub ty: Type,
    /// The names of its values, if it is an enum.
    pub variants: Option<Arc<[String]>>,
    pub default: Option<Expr>,
    pub span: Span,
}

/// A node of the Rep/Join tree. `N` is [`Expr`] in a model and `usize` in a network.
#[derive(Clone, Debug)]
pub struct Component<N = usize> {
    /// With a `#` for the index of each replicated component from the root down to this one.
    pub name: String,
    pub parent: Option<ComponentId>,
    /// `None` if it is joined, not replicated.
    pub replicas: Option<Axis<N>>,
    pub span: Span,
}

/// `N` is [`Expr`] in a model and `i64` in a network.
#[derive(Clone, Debug)]
pub struct Place<N = i64> {
    /// With a `#` for each index.
    pub name: String,
    pub component: ComponentId,
    pub domain: Domain<N>,
    /// The dimensions of an array.
    pub dimensions: Vec<Axis<N>>,
    /// Of the place's type. It may use the indices.
    pub initial: Expr,
    pub span: Span,
}

/// The values that a place can hold.
#[derive(Clone, Debug)]
pub enum Domain<N = i64> {
    Bool,
    /// From the first to the second, both included.
    Bounded(N, N),
    Int,
    Enum(Arc<[String]>),
    /// Finite reals.
    Real,
}

impl<N> Domain<N> {
    pub fn ty(&self) -> Type {
        match self {
            Self::Bool => Type::Bool,
            Self::Bounded(..) | Self::Int | Self::Enum(_) => Type::Int,
            Self::Real => Type::Real,
        }
    }
}

impl Default for Model {
    fn default() -> Self {
        let root =
            Component { name: String::new(), parent: None, replicas: None, span: Span::default() };
        Self {
            parameters: Vec::new(),
            components: vec![root],
            places: Vec::new(),
            devices: Vec::new(),
            connections: Vec::new(),
            activities: Vec::new(),
            events: Vec::new(),
            rewards: Vec::new(),
            measures: Vec::new(),
            importance: None,
            names: Vec::new(),
            labels: Vec::new(),
            vars: 0,
            warnings: Vec::new(),
            caveats: Vec::new(),
        }
    }
}

fn push<T>(table: &mut Vec<T>, item: T) -> usize {
    table.push(item);
    table.len() - 1
}

impl Model {
    /// Gives the expression that stands for it.
    pub fn add_parameter(&mut self, parameter: Parameter) -> Expr {
        let Parameter { ty, span, .. } = parameter;
        let id = ParameterId(push(&mut self.parameters, parameter));
        Expr::parameter_within(id, ty, Range::of(ty), span)
    }

    pub fn add_component(&mut self, component: Component<Expr>) -> ComponentId {
        ComponentId(push(&mut self.components, component))
    }

    pub fn add_place(&mut self, place: Place<Expr>) -> PlaceId {
        PlaceId(push(&mut self.places, place))
    }

    pub fn add_activity(&mut self, activity: Activity) -> ActivityId {
        ActivityId(push(&mut self.activities, activity))
    }

    pub fn add_event(&mut self, event: Event) -> EventId {
        EventId(push(&mut self.events, event))
    }

    pub fn add_reward(&mut self, reward: Reward) -> RewardId {
        RewardId(push(&mut self.rewards, reward))
    }

    pub fn add_var(&mut self) -> VarId {
        self.vars += 1;
        VarId(self.vars - 1)
    }

    /// The axes of the replicated components from the root down to `component`.
    pub fn axes(&self, component: ComponentId) -> Vec<&Axis<Expr>> {
        let path = std::iter::successors(Some(component), |id| self.components[id.0].parent);
        let mut axes: Vec<_> =
            path.filter_map(|id| self.components[id.0].replicas.as_ref()).collect();
        axes.reverse();
        axes
    }

    /// Calls `visit` on every outermost expression that binding needs, but for the defaults.
    pub fn expressions<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        let replicas = self.components.iter().filter_map(|component| component.replicas.as_ref());
        replicas.for_each(|axis| visit(&axis.length));
        for place in &self.places {
            place.dimensions.iter().for_each(|axis| visit(&axis.length));
            if let Domain::Bounded(low, high) = &place.domain {
                [low, high].into_iter().for_each(&mut *visit);
            }
            visit(&place.initial);
        }
        self.devices.iter().for_each(|device| visit(&device.needed));
        for connection in &self.connections {
            let ends = connection.loops.iter().flat_map(|(_, ends)| ends);
            ends.chain([&connection.from, &connection.to]).for_each(&mut *visit);
        }
        self.activities.iter().for_each(|activity| activity.expressions(visit));
        for measure in &self.measures {
            measure.expressions(visit);
            if let Some(id) = measure.query.reward() {
                let reward = &self.rewards[id.0];
                visit(&reward.rate);
                reward.impulses.iter().for_each(|impulse| visit(&impulse.value));
            }
        }
    }
}
