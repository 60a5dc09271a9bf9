//! The named properties, as measures. A Markov chain leaves nothing to choose, so minimum and maximum coincide.

use rustc_hash::FxHashSet;
use sanderling_model::{
    Comparison, Diagnostic, Expr, Goals, Measure, Query, RewardId, Span, Threshold, Type,
};

use super::json::{Json, Object, unsupported};
use super::rewards::{Accumulation, is_always_earned, reward};
use super::scope::{Moment, Scope};
use super::system::Steps;
use crate::cursor::Parsed;

const SUPPORTED: &str = "supported are P with U, F or G and time bounds, S, and E with `time-instant` or `reach`, each in the initial state";
const OVER_TIME: Accumulation = Accumulation { time: true, steps: false, exit: false };

struct Reader<'r, 'm, 'j> {
    scope: &'r mut Scope<'m, 'j>,
    steps: &'r Steps,
}

pub(super) fn read_all<'j>(
    scope: &mut Scope<'_, 'j>,
    steps: &Steps,
    root: Object<'j>,
    wants: &mut dyn FnMut(&str) -> bool,
) -> Parsed<()> {
    let (mut names, all) = (FxHashSet::default(), root.list("properties")?);
    let are_several = all.len() > 1;
    for property in all {
        let property = property.object("a property", &["name", "expression"])?;
        let (name, span) = (property.need("name")?.text()?, property.need("name")?.span());
        if !names.insert(name) {
            return Err(Diagnostic::at(span, format!("there are two properties named `{name}`"))
                .hint("rename one"));
        }
        if !wants(name) {
            continue;
        }
        scope.moment = Moment::State;
        let read = Reader { scope, steps }.property(property.need("expression")?);
        let (query, threshold) = read.map_err(|error| match are_several {
            true => error.hint(format!(
                "this is in `{name}`; to run only other properties, name them with --measure"
            )),
            false => error,
        })?;
        let (name, goals) = (name.into(), Goals::default());
        scope.model.measures.push(Measure { name, time: None, query, threshold, goals, span });
    }
    Ok(())
}

fn refuse<T>(span: Span, what: &str) -> Parsed<T> {
    Err(unsupported(span, what).hint(SUPPORTED))
}

fn is_query(json: Json) -> bool {
    matches!(json.operator(), Some("Pmin" | "Pmax" | "Smin" | "Smax" | "Emin" | "Emax"))
}

impl<'j> Reader<'_, '_, 'j> {
    fn property(&mut self, mut json: Json<'j>) -> Parsed<(Query<Expr>, Option<Threshold<Expr>>)> {
        if json.operator() == Some("filter") {
            let filter = json.object("a filter", &["op", "fun", "values", "states"])?;
            let (fun, states) = (filter.need("fun")?, filter.need("states")?);
            if states.operator() != Some("initial") {
                return refuse(states.span(), "a filter over other states than the initial one");
            }
            if !["values", "min", "max", "avg", "sum", "∀", "∃"].contains(&fun.text()?) {
                return refuse(fun.span(), &format!("the filter `{}`", fun.text()?));
            }
            json = filter.need("values")?;
        }
        use Comparison::{Above, AtLeast, AtMost, Below};
        let (forward, backward) = match json.operator() {
            Some("<") => (Below, Above),
            Some("≤") => (AtMost, AtLeast),
            Some("≥") => (AtLeast, AtMost),
            Some(">") => (Above, Below),
            _ => return Ok((self.query(json)?, None)),
        };
        let both = json.object("a comparison", &["op", "left", "right"])?;
        let (query, comparison, bound) = match (both.need("left")?, both.need("right")?) {
            (left, right) if is_query(right) => (right, backward, left),
            (left, right) => (left, forward, right),
        };
        let query = self.query(query)?;
        Ok((
            query,
            Some(Threshold {
                comparison,
                bound: self.scope.constant(bound, Type::Real, "a threshold")?,
            }),
        ))
    }

    fn query(&mut self, json: Json<'j>) -> Parsed<Query<Expr>> {
        match json.operator() {
            Some("Pmin" | "Pmax") => {
                self.path(json.object("a P operator", &["op", "exp"])?.need("exp")?)
            }
            Some("Smin" | "Smax") => {
                self.steady(json.object("an S operator", &["op", "exp", "accumulate"])?)
            }
            Some("Emin" | "Emax") => {
                self.expectation(json.object(
                    "an E operator",
                    &["op", "exp", "accumulate", "reach", "time-instant"],
                )?)
            }
            Some(other) => refuse(json.span(), &format!("a property with the operator `{other}`")),
            None => refuse(json.span(), "a property without a P, S or E operator"),
        }
    }

    fn condition(&mut self, json: Json<'j>) -> Parsed<Expr> {
        self.scope.moment = Moment::State;
        self.scope.typed(json, Type::Bool, "a state formula")
    }

    fn path(&mut self, json: Json<'j>) -> Parsed<Query<Expr>> {
        const WHAT: &str = "a path formula";
        let (span, negated) = (json.span(), json.operator() == Some("G"));
        let (object, holds, target) = match json.operator() {
            Some("U") => {
                let object = json.object(WHAT, &["op", "left", "right", "time-bounds"])?;
                (object, self.condition(object.need("left")?)?, object.need("right")?)
            }
            Some("F" | "G") => {
                let object = json.object(WHAT, &["op", "exp", "time-bounds"])?;
                (object, Expr::constant(true, span), object.need("exp")?)
            }
            other => {
                return refuse(
                    span,
                    &format!("the path formula `{}`", other.unwrap_or("without an operator")),
                );
            }
        };
        let target = self.condition(target)?;
        let target = if negated { target.negation() } else { target };
        let (mut ends, mut open) =
            ([0.0, f64::INFINITY].map(|end| Expr::constant(end, span)), [false; 2]);
        if let Some(bounds) = object.get("time-bounds") {
            let keys = ["lower", "upper", "lower-exclusive", "upper-exclusive"];
            let bounds = bounds.object("an interval", &keys)?;
            for side in 0..2 {
                if let Some(end) = bounds.get(keys[side]) {
                    ends[side] = self.scope.constant(end, Type::Real, "a time")?;
                    open[side] = bounds.flag(keys[side + 2])?;
                }
            }
        }
        let [from, to] = ends;
        Ok(Query::Until { holds, target, from, to, open, negated })
    }

    /// `None` if it has none.
    fn accumulation(&self, object: Object<'j>) -> Parsed<Option<Accumulation>> {
        let mut when = Accumulation { time: false, ..OVER_TIME };
        for entry in object.list("accumulate")? {
            *match entry.text()? {
                "time" => &mut when.time,
                "steps" => &mut when.steps,
                "exit" => &mut when.exit,
                other => return refuse(entry.span(), &format!("accumulating at `{other}`")),
            } = true;
        }
        Ok((when.time || when.steps || when.exit).then_some(when))
    }

    fn reward(&mut self, object: Object<'j>, when: Accumulation) -> Parsed<RewardId> {
        let reward = reward(self.scope, self.steps, object.need("exp")?, when)?;
        Ok(self.scope.model.add_reward(reward))
    }

    fn steady(&mut self, object: Object<'j>) -> Parsed<Query<Expr>> {
        let (exp, given) = (object.need("exp")?, self.accumulation(object)?);
        let is_number = self.scope.scalar(exp)?.ty() != Type::Bool;
        let reward =
            self.reward(object, given.unwrap_or(Accumulation { steps: is_number, ..OVER_TIME }))?;
        if given.is_none() && is_number && is_always_earned(self.scope, exp)? {
            let message = r#"this S operator has no `accumulate`, so by the specification it also earns its value at every step; for the average over time, add "accumulate": ["time"]"#;
            self.scope.model.caveats.push(Diagnostic::at(object.span, message));
        }
        Ok(Query::Steady { reward })
    }

    fn expectation(&mut self, object: Object<'j>) -> Parsed<Query<Expr>> {
        let (span, when) = (object.span, self.accumulation(object)?);
        let reward = self.reward(object, when.unwrap_or(OVER_TIME))?;
        let time =
            object.get("time-instant").map(|it| self.scope.constant(it, Type::Real, "a time"));
        match (time.transpose()?, object.get("reach"), when) {
            (Some(time), None, None) => Ok(Query::Instant { reward, time, with_impulse: false }),
            (Some(to), None, Some(_)) => Ok(Query::Accumulated {
                reward,
                from: Expr::constant(0.0, span),
                to,
                averaged: false,
            }),
            (None, Some(target), Some(_)) => {
                Ok(Query::RewardUntil { reward, target: self.condition(target)? })
            }
            (None, Some(_), None) => refuse(span, "`reach` without `accumulate`"),
            (Some(_), Some(_), _) => refuse(span, "`reach` together with `time-instant`"),
            (None, None, _) => refuse(span, "a total reward without `reach` or `time-instant`"),
        }
    }
}
