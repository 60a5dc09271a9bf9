//! Rewards: those that are declared, and the expressions and activities that stand for one.

use sanderling_model::{
    Binary, Diagnostic, Expr, Impulse, Occasion, Reward, RewardId, Span, Type, VarId,
};

use super::Lowering;
use super::aggregate::Frame;
use super::meaning::{Happening, Meaning, axes_of_occasion, only_in};
use crate::cursor::Parsed;
use crate::san::syntax::{Expression, Form, RewardItem};

/// What is measured.
pub(super) enum Subject {
    Condition(Expr),
    /// With whether it only counts completions.
    Reward(RewardId, bool),
}

/// One index would have to stand for the replica that earns and for the one that completes.
pub(super) fn of_a_sibling(span: Span) -> Diagnostic {
    Diagnostic::at(span, "a replica cannot count the activities or rewards of its siblings")
        .hint("declare the reward where the replicas are made, or put the impulse on each one's own activity")
}

impl<'a> Lowering<'_, 'a> {
    fn is_own_axis(&self, var: VarId) -> bool {
        self.model.axes(self.scope().component).iter().any(|axis| axis.index == var)
    }

    /// Lowers `written` so that a set of replicas in it stands for each of them.
    fn for_each_replica(&mut self, written: &Expression<'a>) -> Parsed<(Meaning, Frame)> {
        let is_path = matches!(written.form, Form::Path(..));
        self.context.frames.push(Frame { own_indices: true, closed: !is_path, ..Frame::default() });
        let meaning = self.meaning(written);
        let frame = self.context.frames.pop().unwrap_or_default();
        if frame.counters.iter().any(|counter| self.is_own_axis(counter.var)) {
            return Err(of_a_sibling(written.span));
        }
        Ok((meaning?, Frame { closed: true, ..frame }))
    }

    /// The impulse of `value` for each completion of what a meaning stands for. A label that no
    /// activity has earns nothing.
    fn impulse(&self, meaning: &Meaning, value: &Expr, span: Span) -> Parsed<Option<Impulse>> {
        let Meaning::Happening(happening, pins) = meaning else {
            return Err(Diagnostic::at(
                span,
                format!("expected an activity, a case or a label, but this is {}", meaning.noun()),
            )
            .hint("as in `repair`, `station.arrival` or `fail.covered`"));
        };
        let on = match *happening {
            Happening::Activity(id) => Some(Occasion::Activity(id)),
            Happening::Case(id, case) => Some(Occasion::Case(id, case)),
            Happening::Label(index) => self.labels[index].event.map(Occasion::Event),
        };
        if pins.iter().any(|pin| self.is_own_axis(pin.0)) {
            return Err(of_a_sibling(span));
        }
        Ok(on.map(|on| only_in(&self.model, Impulse { on, value: value.clone() }, pins)))
    }

    pub(super) fn reward(&mut self, items: &[RewardItem<'a>], span: Span) -> Parsed<Meaning> {
        let (mut rates, mut impulses) = (Vec::new(), Vec::new());
        for RewardItem { value, on, guard } in items {
            let occasion = on
                .as_ref()
                .map(|on| {
                    self.for_each_replica(on).map(|(meaning, frame)| (meaning, frame, on.span))
                })
                .transpose()?;
            let (occasion, frame) = occasion.map_or((None, None), |(meaning, frame, span)| {
                (Some((meaning, span)), Some(frame))
            });
            // Within an impulse, the replicas are those in which the activity completes.
            self.context.frames.extend(frame);
            let mut value = self.value(value, Type::Real, "a reward")?;
            if let Some(guard) = guard {
                value =
                    value.only_if(&self.value(guard, Type::Bool, "the condition after `when`")?);
            }
            self.context.frames.clear();
            match occasion {
                Some((meaning, span)) => {
                    impulses.extend(self.earned_here(self.impulse(&meaning, &value, span)?, span)?)
                }
                None => rates.push(value),
            }
        }
        Ok(Meaning::Reward(Expr::join_or(Binary::Add, 0.0, rates, span), impulses))
    }

    /// Refuses an impulse on something outside the replica that declares it, which no one replica
    /// could claim.
    fn earned_here(&self, impulse: Option<Impulse>, span: Span) -> Parsed<Option<Impulse>> {
        let is_inside = |impulse: &Impulse| {
            self.scope().index.is_none_or(|index| {
                axes_of_occasion(&self.model, impulse.on).iter().any(|axis| axis.index == index)
            })
        };
        if impulse.as_ref().is_none_or(is_inside) {
            return Ok(impulse);
        }
        Err(Diagnostic::at(span, "a replica cannot earn an impulse on what completes outside it")
            .hint("put the impulse on its own activity"))
    }

    /// A condition, a number, a reward, or what completes. The last two add up over replicas.
    pub(super) fn subject(&mut self, written: &Expression<'a>) -> Parsed<Subject> {
        let span = written.span;
        let (meaning, frame) = self.for_each_replica(written)?;
        let zero = Expr::constant(0.0, span);
        let (rate, impulses, counts) = match meaning {
            Meaning::Reward(rate, impulses) => {
                let summed = frame
                    .counters
                    .iter()
                    .rev()
                    .fold(rate, |term, counter| counter.fold(Binary::Add, term));
                (summed, impulses, false)
            }
            Meaning::Happening(..) => (
                zero,
                self.impulse(&meaning, &Expr::constant(1.0, span), span)?.into_iter().collect(),
                true,
            ),
            _ => match self.typed(written)? {
                value if value.expr.ty() == Type::Bool => {
                    return Ok(Subject::Condition(value.expr));
                }
                value => (
                    self.convert(value, (Type::Real, None), "what is measured")?.expr,
                    Vec::new(),
                    false,
                ),
            },
        };
        Ok(Subject::Reward(self.model.add_reward(Reward { name: None, rate, impulses }), counts))
    }

    /// A condition earns 1 per unit of time while it holds.
    pub(super) fn as_reward(&mut self, subject: Subject) -> RewardId {
        match subject {
            Subject::Reward(id, _) => id,
            Subject::Condition(condition) => self.model.add_reward(Reward {
                name: None,
                rate: condition.to_real(),
                impulses: Vec::new(),
            }),
        }
    }
}
