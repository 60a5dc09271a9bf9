//! The expressions that say whether an event is enabled, and how eagerly it happens.

use crate::{
    Activity, ActivityId, Allowed, Binary, Event, EventId, Expr, Fold, Model, Network, Party,
    Requirement, Shape, Span, Timing, Unary, Value,
};

impl Activity {
    /// The rate or the weight while enabled; 1 for a general delay.
    pub fn intensity(&self) -> Expr {
        match &self.timing {
            Timing::Exponential { rate } => rate.require("the rate", Allowed::NonNegative),
            Timing::Instantaneous { weight: Some(weight) } => {
                weight.require("the weight", Allowed::NonNegative)
            }
            _ => Expr::constant(1.0, self.span),
        }
    }

    /// The rate or the weight while enabled, and otherwise zero.
    pub fn weight(&self) -> Expr {
        self.intensity().only_if(&self.guard)
    }

    /// The share of the intensity that falls to one case.
    pub fn case_intensity(&self, case: usize) -> Expr {
        let (intensity, span) = (self.intensity(), self.span);
        let share =
            Expr::binary(Binary::Divide, self.probability(case), self.total_probability(), span);
        let positive =
            Expr::binary(Binary::Less, Expr::constant(0.0, span), intensity.clone(), span);
        let product = Expr::binary(Binary::Multiply, intensity, share.clone(), span);
        // The probabilities need make sense only where the activity can complete.
        if share.is_fallible() { product.only_if(&positive) } else { product }
    }

    /// The probability of a case, checked.
    pub fn probability(&self, case: usize) -> Expr {
        self.cases[case].probability.require("the probability of a case", Allowed::NonNegative)
    }

    /// The sum of the cases' probabilities, checked to be 1.
    pub fn total_probability(&self) -> Expr {
        let probabilities = (0..self.cases.len()).map(|case| self.probability(case));
        let sum = Expr::join_or(Binary::Add, 0.0, probabilities, self.span);
        let requirement =
            Requirement { subject: "the sum of the cases' probabilities", allowed: Allowed::One };
        Expr::unary(Unary::Require(requirement), sum, self.span)
    }
}

impl Network {
    /// The axes over which an activity has several instances for one instance of `event`.
    fn replicas_within(&self, event: &Event, activity: ActivityId) -> Shape {
        self.activity_shape(activity).inside(self.shape(event.component))
    }

    /// The rate of an exponential event or the weight of an instantaneous one, and zero while it is
    /// disabled. For an event with a general delay, only whether it is zero matters.
    pub fn weight(&self, id: EventId) -> Expr {
        let event = self.event(id);
        let weights = event.parties.iter().map(|party| self.party_weight(event, party));
        let product = Expr::join_or(Binary::Multiply, 0.0, weights, event.span);
        if !event.is_shared() {
            return product;
        }
        let product = product.require("the rate", Allowed::NonNegative);
        // A participant's rate need make sense only where all the others are ready.
        if product.is_fallible() { product.only_if(&self.readiness(id)) } else { product }
    }

    /// Whether any instance of an event can happen.
    pub fn is_enabled(&self, id: EventId) -> Expr {
        let span = self.event(id).span;
        let enabled = Expr::binary(Binary::Less, Expr::constant(0.0, span), self.weight(id), span);
        self.event_shape(id).fold(Binary::Or, false.into(), enabled)
    }

    /// Whether every party has an activity whose guard holds.
    fn readiness(&self, id: EventId) -> Expr {
        let event = self.event(id);
        let guard = |id| self.activity(id).guard.clone();
        let parties = event.parties.iter().map(|party| {
            self.over_party(
                event,
                party,
                (Binary::Or, false.into()),
                (Binary::And, true.into()),
                guard,
            )
        });
        Expr::join_or(Binary::And, false, parties, event.span)
    }

    fn party_weight(&self, event: &Event, party: &Party) -> Expr {
        if let [id] = party.activities[..]
            && party.every_replica
            && self.activity(id).intensity().value() == Some(Value::Real(1.0))
        {
            // Unlike a product, a conjunction over replicas can be kept up to date as a count.
            let guard = self.activity(id).guard.clone();
            return self.replicas_within(event, id).fold(Binary::And, true.into(), guard).to_real();
        }
        let weight = |id| self.activity(id).weight();
        self.over_party(
            event,
            party,
            (Binary::Add, 0.0.into()),
            (Binary::Multiply, 1.0.into()),
            weight,
        )
    }

    /// Combines alternatives by `either`, and replicas that must all take part by `both`. Each
    /// operator comes with its neutral element.
    fn over_party(
        &self,
        event: &Event,
        party: &Party,
        either: (Binary, Value),
        both: (Binary, Value),
        term: impl Fn(ActivityId) -> Expr,
    ) -> Expr {
        let ids = party.activities.iter().copied();
        match party.activities.first() {
            Some(&first) if party.every_replica => {
                let one = Expr::join_or(either.0, either.1, ids.map(term), event.span);
                self.replicas_within(event, first).fold(both.0, both.1, one)
            }
            _ => {
                let terms = ids
                    .map(|id| self.replicas_within(event, id).fold(either.0, either.1, term(id)));
                Expr::join_or(either.0, either.1, terms, event.span)
            }
        }
    }
}

impl Model {
    /// The condition that no event can happen.
    pub fn deadlock(&self, span: Span) -> Expr {
        let over = |op: Binary, component, skipped: usize, term: Expr| {
            self.axes(component)[skipped..].iter().rev().fold(term, |term, axis| {
                let start = Expr::constant(op == Binary::And, span);
                let (first, one) = (Expr::constant(0, span), Expr::constant(1, span));
                let last = Expr::binary(Binary::Subtract, axis.length.clone(), one, span);
                Expr::fold(Fold { op, start, var: axis.index, first, last, term }, span)
            })
        };
        let enabled = |event: &Event| {
            let outer = self.axes(event.component).len();
            let all_parties = |test: &dyn Fn(&Activity) -> Expr| {
                let parties = event.parties.iter().map(|party| {
                    let members = party.activities.iter().map(|id| &self.activities[id.0]);
                    match members.clone().next() {
                        Some(first) if party.every_replica => {
                            let one = Expr::join_or(Binary::Or, false, members.map(test), span);
                            over(Binary::And, first.component, outer, one)
                        }
                        _ => {
                            let any =
                                members.map(|a| over(Binary::Or, a.component, outer, test(a)));
                            Expr::join_or(Binary::Or, false, any, span)
                        }
                    }
                });
                Expr::join_or(Binary::And, false, parties, span)
            };
            let zero = Expr::constant(0.0, span);
            let ready = all_parties(&|activity| activity.guard.clone());
            let eager = all_parties(&|activity| {
                Expr::binary(Binary::Less, zero.clone(), activity.weight(), span)
            });
            over(Binary::Or, event.component, 0, Expr::binary(Binary::And, ready, eager, span))
        };
        Expr::join_or(Binary::Or, false, self.events.iter().map(enabled), span).negation()
    }
}
