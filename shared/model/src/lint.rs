//! Likely mistakes that show once the parameters have values.

use rustc_hash::FxHashSet;

use crate::{
    Activity, Binary, Diagnostic, Domain, Evaluator, Expr, Kind, Network, PlaceId, Shape,
    Statement, Timing,
};

fn places(expr: &Expr) -> Vec<PlaceId> {
    let mut places = Vec::new();
    expr.reads(&mut |read| places.push(read.place));
    places
}

impl Network {
    /// At most one for each line of the model.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        let mut accompanied = vec![false; self.activities.len()];
        for event in self.events.iter().filter(|event| event.is_shared()) {
            event.activities().for_each(|id| accompanied[id.0] = true);
        }
        let mut seen = FxHashSet::default();
        let activities = self.activities.iter().zip(accompanied);
        let warnings =
            activities.filter_map(|(activity, accompanied)| match self.never_completes(activity) {
                None if !accompanied => {
                    self.always_fails(activity).or_else(|| self.never_stops(activity))
                }
                warning => warning.or_else(|| self.always_fails(activity)),
            });
        warnings.filter(|warning| seen.insert(warning.span)).collect()
    }

    fn never_completes(&self, activity: &Activity) -> Option<Diagnostic> {
        let cause =
            [(&activity.guard, "condition is always false"), (&activity.intensity(), "rate is 0")];
        let (_, cause) = cause.into_iter().find(|(expr, _)| expr.is_exactly(0.0))?;
        let message = format!("`{}` never completes: its {cause}", Shape::family(&activity.name));
        Some(
            Diagnostic::at(activity.span, message)
                .hint("that may be due to the values of the parameters"),
        )
    }

    fn always_fails(&self, activity: &Activity) -> Option<Diagnostic> {
        let mut exprs = vec![activity.intensity(), activity.total_probability()];
        if let Timing::General(delay) = &activity.timing {
            exprs.extend(delay.parameters.iter().cloned());
        }
        let mut constants =
            exprs.iter().filter(|expr| !expr.reads_marking() && expr.free_vars().is_empty());
        let error = constants.find_map(|expr| Evaluator::new(self).value(expr, &[]).err())?;
        Some(
            error.note(format!(
                "a run will fail when `{}` is enabled",
                Shape::family(&activity.name)
            )),
        )
    }

    /// An instantaneous activity that cannot disable itself, or a count that nothing holds back.
    fn never_stops(&self, activity: &Activity) -> Option<Diagnostic> {
        let name = Shape::family(&activity.name);
        let (mut heeded, mut written) = (places(&activity.weight()), Vec::new());
        activity.assignments(&mut |assignment| written.push(assignment.target.place));
        if matches!(activity.timing, Timing::Instantaneous { .. })
            && !written.iter().any(|place| heeded.contains(place))
        {
            return Some(
                Diagnostic::at(
                    activity.span,
                    format!("the instantaneous `{name}` changes nothing that its condition reads"),
                )
                .hint(
                    "once enabled it would complete for ever; let its effect make its `when` false",
                ),
            );
        }
        // Any other place that is heeded may be tied to the count, so only a blind count is reported.
        heeded.extend(activity.cases.iter().flat_map(|case| places(&case.probability)));
        let statements =
            activity.cases.iter().flat_map(|case| &case.effect).filter(|_| heeded.is_empty());
        let assignments = statements.filter_map(|statement| match statement {
            Statement::Assign(assignments) => Some(assignments),
            _ => None,
        });
        let count = assignments.flatten().find(|assignment| {
            let steps = matches!(assignment.value.kind(), Kind::Binary(Binary::Add | Binary::Subtract, left, step)
                if *left.kind() == Kind::Place(assignment.target.clone()) && step.value().is_some());
            steps && matches!(self.place(assignment.target.place).domain, Domain::Bounded(..))
        })?;
        Some(
            Diagnostic::at(
                count.span,
                format!("nothing keeps `{name}` from counting past the range of this place"),
            )
            .hint("test the place in the activity's condition, or give it no range"),
        )
    }
}
