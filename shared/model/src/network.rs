//! A model whose parameters have values, with its places laid out in a marking.
//!
//! A marking is a slice of slots (see [`Value::slot`]). The instances of a place are adjacent.

use crate::{
    Activity, ActivityId, Axis, Component, ComponentId, Delay, Diagnostic, Domain, Event, EventId,
    Expr, Measure, Place, PlaceId, PlaceRef, Range, Reward, Shape, Span, Timing, Value,
};

#[derive(Clone, Debug, Default)]
pub struct Network {
    /// The value of each parameter that has one, by name.
    pub parameters: Vec<(String, String)>,
    pub components: Vec<Component>,
    pub activities: Vec<Activity>,
    pub events: Vec<Event>,
    /// Those that no measure uses are left empty.
    pub rewards: Vec<Reward>,
    pub measures: Vec<Measure>,
    /// A real by which the user says how near a marking is to a rare target.
    pub importance: Option<Expr>,
    /// The number of [`VarId`](crate::VarId)s in use.
    pub vars: usize,
    /// Choices that the reader had to make, and that bear on the results.
    pub caveats: Vec<Diagnostic>,
    pub(crate) component_shapes: Vec<Shape>,
    pub(crate) initial: Vec<i64>,
    places: Vec<Place>,
    layout: Vec<Layout>,
}

#[derive(Clone, Debug)]
struct Layout {
    first_slot: usize,
    shape: Shape,
}

impl Domain {
    /// The least and the greatest slot, unless the values are reals.
    pub fn bounds(&self) -> Option<(i64, i64)> {
        match *self {
            Self::Bool => Some((0, 1)),
            Self::Bounded(low, high) => Some((low, high)),
            Self::Int => Some((i64::MIN, i64::MAX)),
            Self::Enum(ref variants) => Some((0, variants.len() as i64 - 1)),
            Self::Real => None,
        }
    }

    pub fn contains(&self, slot: i64) -> bool {
        match self.bounds() {
            Some((low, high)) => (low..=high).contains(&slot),
            None => Value::from_slot(self.ty(), slot).real().is_finite(),
        }
    }

    pub fn range(&self) -> Range {
        let (low, high) =
            self.bounds().map_or((f64::MIN, f64::MAX), |(low, high)| (low as f64, high as f64));
        Range::new(low, high)
    }

    /// The content of a slot, as a user would write it.
    pub fn show(&self, slot: i64) -> String {
        match self {
            Self::Enum(variants) if self.contains(slot) => variants[slot as usize].clone(),
            _ => Value::from_slot(self.ty(), slot).to_string(),
        }
    }
}

impl Network {
    /// The marking at time 0, before any instantaneous activity.
    pub fn initial(&self) -> &[i64] {
        &self.initial
    }

    pub fn places(&self) -> &[Place] {
        &self.places
    }

    pub fn place(&self, id: PlaceId) -> &Place {
        &self.places[id.0]
    }

    pub fn place_shape(&self, id: PlaceId) -> &Shape {
        &self.layout[id.0].shape
    }

    /// The slots of all instances of a place.
    pub fn slots(&self, id: PlaceId) -> std::ops::Range<usize> {
        let layout = &self.layout[id.0];
        layout.first_slot..layout.first_slot + layout.shape.count()
    }

    /// The slot that `place` refers to, if its indices are constant and in range.
    pub fn fixed_slot(&self, place: &PlaceRef) -> Option<usize> {
        let layout = &self.layout[place.place.0];
        let mut axes = place.indices.iter().zip(&layout.shape.0);
        let offset = axes.try_fold(0, |offset, (index, axis)| {
            let index = usize::try_from(index.value()?.slot()).ok()?;
            (index < axis.length).then(|| offset * axis.length + index)
        })?;
        Some(layout.first_slot + offset)
    }

    /// The place that a slot belongs to.
    pub fn owner(&self, slot: usize) -> PlaceId {
        PlaceId(self.layout.partition_point(|layout| layout.first_slot <= slot) - 1)
    }

    pub fn slot_name(&self, slot: usize) -> String {
        let id = self.owner(slot);
        self.place_shape(id).name(&self.place(id).name, slot - self.slots(id).start)
    }

    /// A slot and its content, as `name=value`.
    pub fn show_slot(&self, slot: usize, marking: &[i64]) -> String {
        let value = self.place(self.owner(slot)).domain.show(marking[slot]);
        format!("{}={value}", self.slot_name(slot))
    }

    /// A marking on one line. Of a large one, only the first slots that have changed are shown.
    pub fn show_marking(&self, marking: &[i64]) -> String {
        const SHOWN: usize = 60;
        let slots = self.initial.len();
        let shown: Vec<String> = (0..slots)
            .filter(|&slot| slots <= SHOWN || marking[slot] != self.initial[slot])
            .take(SHOWN + 1)
            .map(|slot| self.show_slot(slot, marking))
            .collect();
        match shown.len() {
            _ if slots <= SHOWN => shown.join(", "),
            0 => "the initial one".into(),
            1..=SHOWN => format!("{}, and the rest as at the start", shown.join(", ")),
            _ => format!("{}, …", shown[..SHOWN].join(", ")),
        }
    }

    /// Lays out a further place at the end of the marking, with its slots at zero.
    pub fn add_place(&mut self, place: Place) -> PlaceId {
        let shape = self.shape_of(&place);
        let first_slot = self.initial.len();
        self.initial.resize(first_slot + shape.count(), 0);
        self.layout.push(Layout { first_slot, shape });
        self.places.push(place);
        PlaceId(self.places.len() - 1)
    }

    pub(crate) fn shape_of(&self, place: &Place) -> Shape {
        let dimensions = place
            .dimensions
            .iter()
            .map(|axis| Axis { index: axis.index, length: axis.length as usize });
        Shape(self.shape(place.component).0.iter().copied().chain(dimensions).collect())
    }

    /// A reading of a place that knows the place's domain and shape.
    pub fn read(&self, place: PlaceRef, span: Span) -> Expr {
        let domain = &self.place(place.place).domain;
        let mut axes = place.indices.iter().zip(&self.place_shape(place.place).0);
        let safe = axes.all(|(index, axis)| index.range().is_within(0.0, axis.length as f64 - 1.0));
        Expr::place_within(place, domain.ty(), domain.range(), !safe, span)
    }

    /// The axes of the replicated components from the root down to `component`.
    pub fn shape(&self, component: ComponentId) -> &Shape {
        &self.component_shapes[component.0]
    }

    pub fn activity(&self, id: ActivityId) -> &Activity {
        &self.activities[id.0]
    }

    pub fn activity_shape(&self, id: ActivityId) -> &Shape {
        self.shape(self.activity(id).component)
    }

    pub fn event(&self, id: EventId) -> &Event {
        &self.events[id.0]
    }

    pub fn event_ids(&self) -> impl Iterator<Item = EventId> + use<> {
        (0..self.events.len()).map(EventId)
    }

    pub fn event_shape(&self, id: EventId) -> &Shape {
        self.shape(self.event(id).component)
    }

    pub fn event_name(&self, id: EventId, instance: usize) -> String {
        self.event_shape(id).name(&self.event(id).name, instance)
    }

    /// The activity that times an event, unless the event is exponential.
    pub fn leader(&self, id: EventId) -> Option<&Activity> {
        let mut activities = self.event(id).activities().map(|id| self.activity(id));
        activities.find(|activity| !matches!(activity.timing, Timing::Exponential { .. }))
    }

    /// The delay of an event, if it is neither exponential nor instantaneous.
    pub fn delay(&self, id: EventId) -> Option<&Delay> {
        match &self.leader(id)?.timing {
            Timing::General(delay) => Some(delay),
            _ => None,
        }
    }

    pub fn is_instantaneous(&self, id: EventId) -> bool {
        self.leader(id).is_some_and(|leader| matches!(leader.timing, Timing::Instantaneous { .. }))
    }

    /// Whether every timed activity is exponential, which makes the model a Markov chain.
    pub fn is_markovian(&self) -> bool {
        !self.activities.iter().any(|activity| matches!(activity.timing, Timing::General(_)))
    }
}
