//! Labels, and the events in which activities complete alone or together.

use sanderling_model::{
    ActivityId, ComponentId, Diagnostic, Event, EventId, Party, Shape, Span, Timing,
};

use super::Lowering;
use super::meaning::{Happening, Meaning};
use crate::cursor::Parsed;
use crate::lexer::Token;
use crate::san::syntax;

pub(super) struct Label {
    name: String,
    component: ComponentId,
    span: Span,
    members: Vec<Member>,
    /// `None` until the events are made, and for a label that no activity has.
    pub event: Option<EventId>,
}

#[derive(Clone, Copy)]
struct Member {
    activity: ActivityId,
    /// Whether it is written `on any`.
    any: bool,
    has_delay: bool,
}

impl<'a> Lowering<'_, 'a> {
    pub(super) fn add_label(&mut self, name: Token) -> usize {
        let (full, component) =
            (self.qualified(self.context.scope, name.text), self.scope().component);
        self.labels.push(Label {
            name: full,
            component,
            span: name.span,
            members: Vec::new(),
            event: None,
        });
        self.labels.len() - 1
    }

    /// Makes an activity a member of its label, if it has one.
    pub(super) fn enrol(
        &mut self,
        activity: ActivityId,
        written: &syntax::Activity<'a>,
    ) -> Parsed<()> {
        let Some((label, any)) = &written.label else { return Ok(()) };
        let index = match self.meaning(label)? {
            Meaning::Happening(Happening::Label(index), pins) if pins.is_empty() => index,
            other => {
                return Err(Diagnostic::at(label.span, format!("expected a label of this model or one around it, but this is {}", other.noun()))
                    .hint("declare `label NAME` where the activities' models are joined, and pass it to each"));
            }
        };
        let mut around = std::iter::successors(Some(self.scope().component), |id| {
            self.model.components[id.0].parent
        });
        if !around.any(|component| component == self.labels[index].component) {
            return Err(Diagnostic::at(label.span, "this label belongs to another submodel")
                .hint("declare it where the activities' models are joined, and pass it to each"));
        }
        self.labels[index].members.push(Member {
            activity,
            any: *any,
            has_delay: written.delay.is_some(),
        });
        Ok(())
    }

    /// Adds the events, each where the activity that times it stands.
    pub(super) fn events(&mut self) -> Parsed<()> {
        let mut events: Vec<Option<(Event, Option<usize>)>> = self
            .model
            .activities
            .iter()
            .enumerate()
            .map(|(id, activity)| Some((Event::alone(ActivityId(id), activity), None)))
            .collect();
        for (index, label) in self.labels.iter().enumerate() {
            label.members.iter().for_each(|member| events[member.activity.0] = None);
            let parties = self.parties(label);
            if !matches!(&parties[..], [_, _, ..] | [Party { every_replica: true, .. }]) {
                let message =
                    format!("the label `{}` synchronises nothing", Shape::family(&label.name));
                let hint = "activities of one submodel that have the same label are alternatives; partners stand in different submodels";
                self.model.warnings.push(Diagnostic::at(label.span, message).hint(hint));
            }
            if !parties.is_empty() {
                let leader = self.leader(label, &parties)?;
                let event = Event {
                    name: label.name.clone(),
                    component: label.component,
                    parties,
                    span: label.span,
                };
                events[leader.0] = Some((event, Some(index)));
            }
        }
        for (event, label) in events.into_iter().flatten() {
            let id = self.model.add_event(event);
            label.into_iter().for_each(|label| self.labels[label].event = Some(id));
        }
        Ok(())
    }

    fn is_replicated_within(&self, label: &Label, activity: ActivityId) -> bool {
        self.model.axes(self.model.activities[activity.0].component).len()
            > self.model.axes(label.component).len()
    }

    /// A party for each submodel, and one for all that are written `on any`.
    fn parties(&self, label: &Label) -> Vec<Party> {
        let mut parties = indexmap::IndexMap::<Option<ComponentId>, Party>::new();
        for &Member { activity, any, .. } in &label.members {
            let every_replica = !any && self.is_replicated_within(label, activity);
            let key = (!any).then(|| self.model.activities[activity.0].component);
            parties
                .entry(key)
                .or_insert(Party { activities: Vec::new(), every_replica })
                .activities
                .push(activity);
        }
        parties.into_values().collect()
    }

    /// The first activity of a label that has a delay. A delay that is not exponential must be the
    /// only one.
    fn leader(&self, label: &Label, parties: &[Party]) -> Parsed<ActivityId> {
        let activity = |id: ActivityId| &self.model.activities[id.0];
        let timed: Vec<ActivityId> = label
            .members
            .iter()
            .filter(|member| member.has_delay)
            .map(|member| member.activity)
            .collect();
        let Some(&first) = timed.first() else {
            let message =
                format!("no activity on the label `{}` has a delay", Shape::family(&label.name));
            return Err(Diagnostic::at(label.span, message)
                .hint("give one a delay: `activity check: exp(2) on LABEL`"));
        };
        let Some(&general) =
            timed.iter().find(|&&id| !matches!(activity(id).timing, Timing::Exponential { .. }))
        else {
            return Ok(first);
        };
        let is_alone = parties.iter().any(|party| party.activities == [general])
            && !self.is_replicated_within(label, general);
        if timed.len() > 1 || !is_alone {
            return Err(Diagnostic::at(activity(general).span, "only exponential delays can be combined on a label")
                .note("any other must be the label's only delay, in a submodel that is not replicated and has no other activity on it")
                .hint("leave the partners without a delay, or let the submodels share a place instead"));
        }
        Ok(general)
    }
}
