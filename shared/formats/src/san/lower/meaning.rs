//! What a name or an expression stands for.

use sanderling_model::{
    ActivityId, Allowed, Axis, Binary, Expr, Fold, Impulse, Kind, Model, Occasion, PlaceRef, Type,
    VarId,
};

use super::scope::ScopeId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct EnumId(pub usize);

/// Values for the indices of replicas.
pub(super) type Pins = Vec<(VarId, Expr)>;

/// An expression, and the enum whose value it is.
#[derive(Clone, Debug)]
pub(super) struct Typed {
    pub expr: Expr,
    pub enumeration: Option<EnumId>,
}

impl From<Expr> for Typed {
    fn from(expr: Expr) -> Self {
        Self { expr, enumeration: None }
    }
}

/// Something that completes, and so can earn an impulse.
#[derive(Clone, Copy, Debug)]
pub(super) enum Happening {
    Activity(ActivityId),
    Case(ActivityId, usize),
    /// An index into the labels.
    Label(usize),
}

#[derive(Clone, Debug)]
pub(super) enum Meaning {
    Value(Typed),
    /// The name of a value of one enum or several; what it is used with decides between them.
    Variant(Vec<(EnumId, usize)>),
    /// With fewer indices than the place has axes, it is an array.
    Place(PlaceRef),
    List(Vec<Meaning>),
    Range(Expr, Expr),
    /// One instance of a submodel.
    Instance(ScopeId, Pins),
    /// All replicas of a submodel.
    Replicas(ScopeId, Pins),
    Happening(Happening, Pins),
    Reward(Expr, Vec<Impulse>),
    /// A named expression with arguments: the scope, and the position of its entry there.
    Function(ScopeId, usize),
    Enum(EnumId),
    Model,
}

impl From<Expr> for Meaning {
    fn from(expr: Expr) -> Self {
        Self::Value(expr.into())
    }
}

impl Meaning {
    /// What kind of thing this is, for a message.
    pub fn noun(&self) -> &'static str {
        match self {
            Self::Value(_) | Self::Variant(_) => "a value",
            Self::Place(_) => "a place",
            Self::List(_) => "a list",
            Self::Range(..) => "a range",
            Self::Instance(..) => "a submodel",
            Self::Replicas(..) => "a set of replicas",
            Self::Happening(Happening::Activity(_), _) => "an activity",
            Self::Happening(Happening::Case(..), _) => "a case",
            Self::Happening(Happening::Label(_), _) => "a label",
            Self::Reward(..) => "a reward",
            Self::Function(..) => "a named expression that takes arguments",
            Self::Enum(_) => "an enum",
            Self::Model => "a model",
        }
    }

    /// The work of copying it.
    pub fn size(&self) -> u64 {
        match self {
            Self::Value(Typed { expr, .. }) | Self::Reward(expr, _) => expr.size().into(),
            // Each list is an allocation of its own.
            Self::List(items) => 16 + items.iter().map(Self::size).sum::<u64>(),
            _ => 1,
        }
    }

    /// What this means in the replica that `pins` picks.
    pub fn pinned(self, pins: &[(VarId, Expr)], model: &mut Model) -> Self {
        if pins.iter().all(is_identity) {
            return self;
        }
        let mut composed = |own: Pins| -> Pins {
            let mut all: Pins =
                own.iter().map(|(var, expr)| (*var, substitute(expr, pins, model))).collect();
            all.extend(pins.iter().filter(|pin| own.iter().all(|(var, _)| *var != pin.0)).cloned());
            all
        };
        match self {
            Self::Instance(scope, own) => Self::Instance(scope, composed(own)),
            Self::Replicas(scope, own) => Self::Replicas(scope, composed(own)),
            Self::Happening(happening, own) => Self::Happening(happening, composed(own)),
            Self::Value(typed) => {
                Self::Value(Typed { expr: substitute(&typed.expr, pins, model), ..typed })
            }
            Self::Place(PlaceRef { place, indices }) => Self::Place(PlaceRef {
                place,
                indices: indices.iter().map(|index| substitute(index, pins, model)).collect(),
            }),
            Self::List(items) => {
                Self::List(items.into_iter().map(|item| item.pinned(pins, model)).collect())
            }
            Self::Range(first, last) => {
                Self::Range(substitute(&first, pins, model), substitute(&last, pins, model))
            }
            Self::Reward(rate, impulses) => {
                let impulses =
                    impulses.into_iter().map(|impulse| only_in(model, impulse, pins)).collect();
                Self::Reward(substitute(&rate, pins, model), impulses)
            }
            Self::Variant(_) | Self::Function(..) | Self::Enum(_) | Self::Model => self,
        }
    }
}

pub(super) fn is_identity((var, expr): &(VarId, Expr)) -> bool {
    *expr.kind() == Kind::Var(*var)
}

/// The axes of the replicas in which something completes.
pub(super) fn axes_of_occasion(model: &Model, on: Occasion) -> Vec<&Axis<Expr>> {
    model.axes(match on {
        Occasion::Event(id) => model.events[id.0].component,
        Occasion::Activity(id) | Occasion::Case(id, _) => model.activities[id.0].component,
    })
}

/// An impulse that is earned only in the replicas that `pins` picks, which must exist.
pub(super) fn only_in(
    model: &Model,
    Impulse { on, value }: Impulse,
    pins: &[(VarId, Expr)],
) -> Impulse {
    let tests = axes_of_occasion(model, on).into_iter().filter_map(|axis| {
        let (var, index) = pins.iter().find(|pin| pin.0 == axis.index && !is_identity(pin))?;
        let op = |op, a: &Expr, b: &Expr| Expr::binary(op, a.clone(), b.clone(), index.span());
        let beyond = op(Binary::Subtract, &axis.length, index)
            .require("the number of replicas less this index", Allowed::Positive);
        // That sum is the number of replicas, wherever the check passes.
        let exists = op(
            Binary::Equal,
            &op(Binary::Add, &beyond, &index.require("the index", Allowed::NonNegative)),
            &axis.length,
        );
        Some(op(
            Binary::And,
            &exists,
            &op(Binary::Equal, &Expr::var(*var, Type::Int, index.span()), index),
        ))
    });
    Impulse {
        on,
        value: Expr::join(Binary::And, tests)
            .map_or(value.clone(), |chosen| value.only_if(&chosen)),
    }
}

/// Folds get new counters, since the copy may run over another range than the original.
fn substitute(expr: &Expr, pins: &[(VarId, Expr)], model: &mut Model) -> Expr {
    match expr.kind() {
        Kind::Var(var) => pins.iter().rfind(|pin| pin.0 == *var).map_or(expr, |pin| &pin.1).clone(),
        Kind::Fold(fold) => {
            let var = model.add_var();
            let inner = [pins, &[(fold.var, Expr::var(var, Type::Int, expr.span()))]].concat();
            let [start, first, last] =
                [&fold.start, &fold.first, &fold.last].map(|end| substitute(end, pins, model));
            Expr::fold(
                Fold {
                    op: fold.op,
                    start,
                    var,
                    first,
                    last,
                    term: substitute(&fold.term, &inner, model),
                },
                expr.span(),
            )
        }
        _ => expr.map(|operand| substitute(operand, pins, model)),
    }
}
