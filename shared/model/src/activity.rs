//! Activities, and the events in which they complete alone or together.

use crate::{ActivityId, ComponentId, Expr, PlaceRef, Span, VarId};

#[derive(Clone, Debug)]
pub struct Activity {
    /// With a `#` for the index of each replicated component around it.
    pub name: String,
    pub component: ComponentId,
    pub guard: Expr,
    pub timing: Timing,
    /// Of several activities that are due at the same instant, the highest goes first.
    pub priority: i64,
    /// At least one.
    pub cases: Vec<Case>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Timing {
    /// The rate follows the marking.
    Exponential { rate: Expr },
    /// Without a weight, the order of this and another enabled activity must not matter.
    Instantaneous { weight: Option<Expr> },
    /// Drawn at activation and kept until completion, disabling or reactivation.
    General(Delay),
}

#[derive(Clone, Debug)]
pub struct Delay {
    pub distribution: Distribution,
    /// Reals, as the distribution lists them, each wrapped in the check that it needs.
    pub parameters: Vec<Expr>,
    pub reactivation: Option<Reactivation>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Distribution {
    /// Time.
    Deterministic,
    /// Lower end, width.
    Uniform,
    /// Shape, scale.
    Gamma,
    /// Shape, scale.
    Weibull,
    /// Mean and standard deviation of the logarithm.
    Lognormal,
    /// Mean and standard deviation before truncation, lower end, width.
    TruncatedNormal,
    /// Lower end, distance from there to the mode, distance from the mode to the upper end.
    Triangular,
    /// Alpha, beta, lower end, width.
    Beta,
    /// Total weight, then pairs of weight and rate.
    Hyperexponential,
    /// Probability of success, duration of a trial. The first success ends the delay.
    Geometric,
    /// Trials, probability of success, duration added by each success.
    Binomial,
    /// Total weight, then pairs of weight and time.
    Empirical,
}

/// When a delay is drawn anew, judged from one stable marking to the next.
#[derive(Clone, Debug)]
pub enum Reactivation {
    BecomesTrue(Expr),
    Changes(Expr),
}

#[derive(Clone, Debug)]
pub struct Case {
    pub name: Option<String>,
    /// Read in the marking before the completion.
    pub probability: Expr,
    pub effect: Vec<Statement>,
}

#[derive(Clone, Debug)]
pub enum Statement {
    /// All values are computed before any is stored.
    Assign(Vec<Assignment>),
    Let(VarId, Expr),
    If {
        condition: Expr,
        then: Vec<Statement>,
        otherwise: Vec<Statement>,
    },
    /// From `first` to `last`, both included.
    For {
        var: VarId,
        first: Expr,
        last: Expr,
        body: Vec<Statement>,
    },
}

#[derive(Clone, Debug)]
pub struct Assignment {
    pub target: PlaceRef,
    /// Of the place's type.
    pub value: Expr,
    pub span: Span,
}

impl Case {
    /// The only case of an activity.
    pub fn certain(effect: Vec<Statement>, span: Span) -> Self {
        Self { name: None, probability: Expr::constant(1.0, span), effect }
    }
}

impl Statement {
    /// Calls `visit` on each of `statements` and all inside them.
    pub fn walk<'a>(statements: &'a [Self], visit: &mut impl FnMut(&'a Self)) {
        for statement in statements {
            visit(statement);
            match statement {
                Self::Assign(_) | Self::Let(..) => {}
                Self::If { then, otherwise, .. } => {
                    Self::walk(then, visit);
                    Self::walk(otherwise, visit);
                }
                Self::For { body, .. } => Self::walk(body, visit),
            }
        }
    }

    /// Calls `visit` on every assignment in `statements`.
    pub fn assignments<'a>(statements: &'a [Self], visit: &mut impl FnMut(&'a Assignment)) {
        Self::walk(statements, &mut |statement| {
            if let Self::Assign(assignments) = statement {
                assignments.iter().for_each(&mut *visit);
            }
        });
    }

    /// Calls `visit` on every outermost expression in `statements`.
    pub fn expressions<'a>(statements: &'a [Self], visit: &mut impl FnMut(&'a Expr)) {
        Self::walk(statements, &mut |statement| match statement {
            Self::Assign(assignments) => assignments
                .iter()
                .flat_map(|assignment| assignment.target.indices.iter().chain([&assignment.value]))
                .for_each(&mut *visit),
            Self::Let(_, expr) | Self::If { condition: expr, .. } => visit(expr),
            Self::For { first, last, .. } => [first, last].into_iter().for_each(&mut *visit),
        });
    }
}

impl Activity {
    /// Calls `visit` on every outermost expression of this activity.
    pub fn expressions<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(&self.guard);
        match &self.timing {
            Timing::Exponential { rate } => visit(rate),
            Timing::Instantaneous { weight } => weight.iter().for_each(&mut *visit),
            Timing::General(delay) => {
                delay.parameters.iter().for_each(&mut *visit);
                if let Some(Reactivation::BecomesTrue(expr) | Reactivation::Changes(expr)) =
                    &delay.reactivation
                {
                    visit(expr);
                }
            }
        }
        for case in &self.cases {
            visit(&case.probability);
            Statement::expressions(&case.effect, visit);
        }
    }

    /// Calls `visit` on every assignment of every case.
    pub fn assignments<'a>(&'a self, visit: &mut impl FnMut(&'a Assignment)) {
        self.cases.iter().for_each(|case| Statement::assignments(&case.effect, visit));
    }
}

/// Something that can happen: one enabled activity from each party completes.
///
/// The rates of the participants multiply. Each participant reads the marking before the event,
/// and no two may write the same place. If any activity is not exponential, it is alone in its
/// party, has one instance for each of the event's, and times the event.
#[derive(Clone, Debug)]
pub struct Event {
    /// With a `#` for the index of each replicated component around it.
    pub name: String,
    /// Holds the components of all its activities. The event has one instance for each of its own.
    pub component: ComponentId,
    pub parties: Vec<Party>,
    pub span: Span,
}

/// Activities of which exactly one takes part in an event.
#[derive(Clone, Debug)]
pub struct Party {
    pub activities: Vec<ActivityId>,
    /// Whether each replica is a party of its own; the activities then have one component.
    /// Otherwise the replicas are further alternatives.
    pub every_replica: bool,
}

impl Event {
    /// The event in which an activity completes by itself.
    pub fn alone(id: ActivityId, activity: &Activity) -> Self {
        Self {
            name: activity.name.clone(),
            component: activity.component,
            parties: vec![Party { activities: vec![id], every_replica: false }],
            span: activity.span,
        }
    }

    /// Whether more than one activity, or replica of one, takes part.
    pub fn is_shared(&self) -> bool {
        self.parties.len() > 1 || self.parties.iter().any(|party| party.every_replica)
    }

    /// All activities that may take part.
    pub fn activities(&self) -> impl Iterator<Item = ActivityId> {
        self.parties.iter().flat_map(|party| party.activities.iter().copied())
    }
}
