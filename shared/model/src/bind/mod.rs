//! From a model to a network: gives the parameters values, folds constants and lays out places.

mod devices;
mod measures;
mod parameters;
mod substitute;
mod template;

use rustc_hash::FxHashMap;

use self::devices::Wiring;
pub use self::template::Template;
use crate::{
    Axis, Component, Diagnostic, Domain, Evaluator, Expr, Model, Network, ParameterId, Place,
    Range, Shape, Span, Value,
};

/// The most slots in a marking.
pub const MAX_SLOTS: usize = 20_000_000;
/// The most instances of activities in a network, and the most steps of one loop or sum.
pub const MAX_INSTANCES: usize = 10_000_000;
/// The most operators and operands in all expressions, with definitions expanded.
const MAX_TOTAL_SIZE: u64 = 5_000_000;

/// A parameter's name and the value that the user typed for it.
pub type Binding = (String, String);

struct Binder<'a> {
    model: &'a Model,
    /// The parameters that are left open, to make a template.
    swept: &'a [(ParameterId, Range)],
    /// Constants, but for those that are left open. An error stands here until the parameter is used.
    values: Vec<Result<Expr, Diagnostic>>,
    network: Network,
    limits: Vec<Option<[Expr; 2]>>,
    var_ranges: Vec<Option<Range>>,
    /// By [`Expr::identity`], so that a definition is bound once however often it is used.
    bound: FxHashMap<usize, Expr>,
    total_size: u64,
    wiring: Wiring,
}

impl Model {
    /// The network in which the parameters have the values of `bindings`, or their defaults.
    /// A parameter that nothing uses needs no value.
    pub fn bind(&self, bindings: &[Binding]) -> Result<Network, Diagnostic> {
        let mut binder = Binder::new(self);
        binder.bind(bindings)?;
        Ok(binder.network)
    }
}

impl<'a> Binder<'a> {
    fn new(model: &'a Model) -> Self {
        Self {
            model,
            swept: &[],
            values: Vec::new(),
            network: Network::default(),
            limits: Vec::new(),
            var_ranges: vec![None; model.vars],
            bound: FxHashMap::default(),
            total_size: 0,
            wiring: Wiring::default(),
        }
    }

    fn bind(&mut self, bindings: &[Binding]) -> Result<(), Diagnostic> {
        let model = self.model;
        (self.network.vars, self.network.caveats) = (model.vars, model.caveats.clone());
        self.parameters(bindings)?;
        model.components.iter().try_for_each(|component| self.component(component))?;
        model.places.iter().try_for_each(|place| self.place(place))?;
        model.devices.iter().try_for_each(|device| self.device(device))?;
        model.connections.iter().try_for_each(|connection| self.connection(connection))?;
        self.activities()?;
        self.network.importance = model.importance.as_ref().map(|it| self.expr(it)).transpose()?;
        self.measures()
    }

    /// The value of an expression that is `what`, and so may depend on parameters only.
    fn constant(&mut self, expr: &Expr, what: &str) -> Result<Value, Diagnostic> {
        let expr = self.expr(expr)?;
        if expr.reads_marking() || !expr.free_vars().is_empty() {
            return Err(Diagnostic::at(expr.span(), format!("{what} must be constant"))
                .hint("it may use parameters, but no places and no indices"));
        }
        if expr.has_parameters() {
            return Err(template::swept_constant(&expr, what));
        }
        Evaluator::new(&self.network).value(&expr, &[])
    }

    fn axis(&mut self, axis: &Axis<Expr>, what: &str) -> Result<Axis, Diagnostic> {
        let (value, span) = (self.constant(&axis.length, what)?.slot(), axis.length.span());
        let length = usize::try_from(value).map_err(|_| {
            Diagnostic::at(span, format!("{what} is negative: {value}"))
                .hint("it must be 0 or more")
        })?;
        if length > MAX_INSTANCES {
            return Err(too_large(span, &format!("{what} is {length}, which"), MAX_INSTANCES));
        }
        let axis = Axis { index: axis.index, length };
        self.var_ranges[axis.index.0] = Some(axis.var(span).range());
        Ok(axis)
    }

    fn component(&mut self, component: &Component<Expr>) -> Result<(), Diagnostic> {
        let Component { parent, span, .. } = *component;
        let replicas = component.replicas.as_ref();
        let replicas =
            replicas.map(|axis| self.axis(axis, "the number of replicas")).transpose()?;
        let mut shape = parent.map_or_else(Shape::default, |id| self.network.shape(id).clone());
        shape.0.extend(replicas);
        if shape.count() > MAX_INSTANCES {
            return Err(too_large(span, "the number of nested replicas", MAX_INSTANCES));
        }
        self.network.component_shapes.push(shape);
        self.network.components.push(Component {
            name: component.name.clone(),
            parent,
            replicas,
            span,
        });
        Ok(())
    }

    fn place(&mut self, place: &Place<Expr>) -> Result<(), Diagnostic> {
        let Place { component, span, .. } = *place;
        let mut dimensions = Vec::new();
        for axis in &place.dimensions {
            let Axis { index, length } = self.axis(axis, "the length of an array")?;
            dimensions.push(Axis { index, length: length as i64 });
        }
        let domain = self.open_domain(place)?.map_or_else(|| self.domain(place), Ok)?;
        if place.initial.reads_marking() {
            return Err(Diagnostic::at(
                place.initial.span(),
                "an initial value cannot read a place",
            )
            .hint("give both places the same parameter instead"));
        }
        let initial = self.expr(&place.initial)?;
        let place =
            Place { name: place.name.clone(), component, domain, dimensions, initial, span };
        let shape = self.network.shape_of(&place);
        if self.network.initial.len().saturating_add(shape.count()) > MAX_SLOTS {
            return Err(too_large(span, "the number of places, with all replicas,", MAX_SLOTS));
        }
        let values = initial_values(&self.network, &place, &shape)?;
        let id = self.network.add_place(place);
        let slots = self.network.slots(id);
        self.network.initial[slots].copy_from_slice(&values);
        Ok(())
    }

    fn domain(&mut self, place: &Place<Expr>) -> Result<Domain, Diagnostic> {
        Ok(match &place.domain {
            Domain::Bool => Domain::Bool,
            Domain::Int => Domain::Int,
            Domain::Real => Domain::Real,
            Domain::Enum(variants) => Domain::Enum(variants.clone()),
            Domain::Bounded(low, high) => {
                let low = self.constant(low, "the end of a range")?.slot();
                let high = self.constant(high, "the end of a range")?.slot();
                if low > high {
                    let name = place.name.replace('#', "");
                    let message = format!("the range {low}..{high} of `{name}` is empty");
                    return Err(
                        Diagnostic::at(place.span, message).hint("the lower end comes first")
                    );
                }
                Domain::Bounded(low, high)
            }
        })
    }

    fn activities(&mut self) -> Result<(), Diagnostic> {
        let mut instances = 0;
        for activity in &self.model.activities {
            instances += self.network.shape(activity.component).count();
            if instances > MAX_INSTANCES {
                let what = "the number of activities, with all replicas,";
                return Err(too_large(activity.span, what, MAX_INSTANCES));
            }
            let activity = self.activity(activity)?;
            self.network.activities.push(activity);
        }
        self.network.events = self.model.events.clone();
        Ok(())
    }
}

fn initial_values(network: &Network, place: &Place, shape: &Shape) -> Result<Vec<i64>, Diagnostic> {
    if place.initial.has_parameters() {
        return Ok(vec![0; shape.count()]);
    }
    let mut evaluator = Evaluator::new(network);
    let values = (0..shape.count()).map(|instance| {
        let value = evaluator.enter(shape, instance).value(&place.initial, &[])?;
        if place.domain.contains(value.slot()) {
            return Ok(value.slot());
        }
        let name = shape.name(&place.name, instance);
        let hint = match place.domain.bounds() {
            Some((low, high)) => format!("its range is {low}..{high}"),
            None => "a real place holds finite numbers only".into(),
        };
        let message = format!("`{name}` starts at {value}, which is out of its range");
        Err(Diagnostic::at(place.span, message).hint(hint))
    });
    values.collect()
}

fn too_large(span: Span, what: &str, limit: usize) -> Diagnostic {
    Diagnostic::at(span, format!("{what} is past the limit of {limit}"))
        .hint("make the model smaller, for instance by counting identical parts in one place")
}
