//! Binds the measures, and the rewards that they use.

use super::Binder;
use crate::{
    Allowed, Diagnostic, Expr, Goals, Impulse, Measure, Query, Reward, Span, Statistic, Threshold,
    Value,
};

impl Binder<'_> {
    pub(super) fn measures(&mut self) -> Result<(), Diagnostic> {
        let model = self.model;
        let mut used = vec![false; model.rewards.len()];
        for measure in &model.measures {
            let measure = self.measure(measure)?;
            measure.query.reward().into_iter().for_each(|id| used[id.0] = true);
            self.network.measures.push(measure);
        }
        for (reward, used) in model.rewards.iter().zip(used) {
            let mut bound = Reward {
                name: reward.name.clone(),
                rate: Expr::constant(0.0, reward.rate.span()),
                impulses: Vec::new(),
            };
            if used {
                bound.rate = self.earned(&reward.rate)?;
                for Impulse { on, value } in &reward.impulses {
                    bound.impulses.push(Impulse { on: *on, value: self.earned(value)? });
                }
            }
            self.network.rewards.push(bound);
        }
        Ok(())
    }

    fn earned(&mut self, value: &Expr) -> Result<Expr, Diagnostic> {
        Ok(self.expr(value)?.require("the reward", Allowed::Finite))
    }

    fn measure(&mut self, measure: &Measure<Expr>) -> Result<Measure, Diagnostic> {
        let query = self.query(&measure.query)?;
        let threshold = measure.threshold.as_ref().map(|Threshold { comparison, bound }| {
            let value = self.constant(bound, "a threshold")?.real();
            let allowed =
                if query.is_probability() { Allowed::Probability } else { Allowed::Finite };
            let (low, high) = allowed.bounds();
            if !(low..=high).contains(&value) {
                return Err(Diagnostic::at(bound.span(), format!("the threshold is {value}"))
                    .hint("a threshold is finite, and between 0 and 1 for a probability"));
            }
            Ok(Threshold { comparison: *comparison, bound: value })
        });
        Ok(Measure {
            name: measure.name.clone(),
            threshold: threshold.transpose()?,
            goals: self.goals(&measure.goals)?,
            time: measure.time.as_ref().map(|time| self.time(time)).transpose()?,
            query,
            span: measure.span,
        })
    }

    fn goals(&mut self, goals: &Goals<Expr>) -> Result<Goals, Diagnostic> {
        const WHAT: &str = "what follows `with`";
        let mut statistics = Vec::new();
        for (name, arguments) in goals.statistics.iter().map(Statistic::parts) {
            let values = arguments.iter().map(|argument| Ok(self.constant(argument, WHAT)?.real()));
            let statistic = Statistic::new(name, values.collect::<Result<_, _>>()?)
                .map(Statistic::checked)
                .transpose();
            statistics.extend(statistic.map_err(|problem| {
                Diagnostic::at(arguments[0].span(), problem).hint("change its arguments")
            })?);
        }
        let mut below = |expr: &Option<Expr>, limit: f64, rule: &str| {
            let Some(expr) = expr else { return Ok(None) };
            let value = self.constant(expr, WHAT)?.real();
            let error =
                || Diagnostic::at(expr.span(), format!("{value} is out of range")).hint(rule);
            (0.0 < value && value < limit).then_some(Some(value)).ok_or_else(error)
        };
        const PRECISION: &str = "a precision is a number above 0, as in 0.01";
        Ok(Goals {
            statistics,
            relative: below(&goals.relative, f64::INFINITY, PRECISION)?,
            absolute: below(&goals.absolute, f64::INFINITY, PRECISION)?,
            confidence: below(
                &goals.confidence,
                1.0,
                "a confidence lies between 0 and 1, as in 0.99",
            )?,
        })
    }

    fn query(&mut self, query: &Query<Expr>) -> Result<Query, Diagnostic> {
        Ok(match *query {
            Query::Until { ref holds, ref target, ref from, ref to, open, negated } => {
                let span = from.span().to(to.span());
                let from = self.time(from)?;
                let unbounded = to.value() == Some(Value::Real(f64::INFINITY));
                let to = if unbounded { f64::INFINITY } else { self.time(to)? };
                let first = if open[0] { from.next_up() } else { from };
                let last = if open[1] { to.next_down() } else { to };
                if first > last {
                    return Err(empty_interval(span, from, to));
                }
                let (holds, target) = (self.expr(holds)?, self.expr(target)?);
                Query::Until { holds, target, from: first, to: last, open: [false; 2], negated }
            }
            Query::Instant { reward, ref time, with_impulse } => {
                Query::Instant { reward, time: self.time(time)?, with_impulse }
            }
            Query::Accumulated { reward, ref from, ref to, averaged } => {
                let span = from.span().to(to.span());
                let (from, to) = (self.time(from)?, self.time(to)?);
                if from > to || (averaged && from == to) {
                    return Err(empty_interval(span, from, to));
                }
                Query::Accumulated { reward, from, to, averaged }
            }
            Query::RewardUntil { reward, ref target } => {
                Query::RewardUntil { reward, target: self.expr(target)? }
            }
            Query::Steady { reward } => Query::Steady { reward },
            Query::SteadyBetween { counter } => Query::SteadyBetween { counter },
            Query::Between { counter, ref first, ref second } => {
                let span = first.span().to(second.span());
                let first = self.constant(first, "the number of a completion")?.real();
                let second = self.constant(second, "the number of a completion")?.real();
                if !(0.0 <= first && first < second) {
                    let message =
                        format!("completion {first} does not come before completion {second}");
                    return Err(Diagnostic::at(span, message)
                        .hint("completions count from 1, and 0 stands for the start"));
                }
                Query::Between { counter, first, second }
            }
        })
    }

    fn time(&mut self, expr: &Expr) -> Result<f64, Diagnostic> {
        let time = self.constant(expr, "a time")?.real();
        if !(0.0..=f64::MAX).contains(&time) {
            let what = if time < 0.0 { "negative" } else { "not finite" };
            return Err(Diagnostic::at(expr.span(), format!("this time is {what}: {time}"))
                .hint("time starts at 0"));
        }
        Ok(time.abs())
    }
}

fn empty_interval(span: Span, from: f64, to: f64) -> Diagnostic {
    Diagnostic::at(span, format!("the interval from {from} to {to} is empty"))
        .hint("it must end after it starts, so a curve of averages cannot start at 0")
}
