//! Rebuilds expressions, effects and activities with values in the place of parameters.

use super::{Binder, MAX_INSTANCES, MAX_TOTAL_SIZE};
use crate::{
    Activity, Assignment, Case, Delay, Diagnostic, Expr, Fold, Kind, PlaceRef, Range, Reactivation,
    Statement, Timing, VarId,
};

impl Binder<'_> {
    pub(super) fn expr(&mut self, expr: &Expr) -> Result<Expr, Diagnostic> {
        let bound = self.substitute(expr)?;
        self.total_size += u64::from(bound.size());
        if self.total_size > MAX_TOTAL_SIZE {
            let message = format!("the model is past the limit of {MAX_TOTAL_SIZE} terms");
            return Err(Diagnostic::at(expr.span(), message)
                .hint("each use of a definition counts as if written out; simplify them"));
        }
        Ok(bound)
    }

    fn substitute(&mut self, expr: &Expr) -> Result<Expr, Diagnostic> {
        if let Some(bound) = self.bound.get(&expr.identity()) {
            return Ok(bound.clone());
        }
        let span = expr.span();
        let bound = match expr.kind() {
            Kind::Parameter(id) => self.values[id.0].clone()?.at(span),
            Kind::Var(var) => match self.var_ranges[var.0] {
                Some(range) => Expr::var_within(*var, expr.ty(), range, span),
                None => expr.clone(),
            },
            Kind::Place(place) => {
                let place = self.place_ref(place)?;
                self.network.read(place, span)
            }
            Kind::Fold(fold) => {
                let (first, last) = self.counter(fold.var, &fold.first, &fold.last)?;
                let (start, term) = (self.substitute(&fold.start)?, self.substitute(&fold.term)?);
                let fold = Expr::fold(Fold { start, first, last, term, ..*fold }, span);
                self.within_steps(fold)?
            }
            Kind::Reaches(None, ends) => {
                let ends = [self.substitute(&ends[0])?, self.substitute(&ends[1])?];
                self.reaches(ends, span)?
            }
            _ => expr.try_map(|operand| self.substitute(operand))?,
        };
        self.bound.insert(expr.identity(), bound.clone());
        Ok(bound)
    }

    /// Refuses a fold that is too long, and evaluates one that is constant.
    fn within_steps(&self, fold: Expr) -> Result<Expr, Diagnostic> {
        check_steps(steps(&fold), &fold)?;
        if !fold.reads_marking()
            && fold.free_vars().is_empty()
            && let Ok(value) = crate::Evaluator::new(&self.network).value(&fold, &[])
        {
            return Ok(Expr::constant(value, fold.span()));
        }
        Ok(fold)
    }

    /// Binds the ends of a loop or a fold, and notes the range of its counter.
    pub(super) fn counter(
        &mut self,
        var: VarId,
        first: &Expr,
        last: &Expr,
    ) -> Result<(Expr, Expr), Diagnostic> {
        let (first, last) = (self.substitute(first)?, self.substitute(last)?);
        check_steps(length(&first, &last), &last)?;
        let (low, high) = (first.range().low, last.range().high);
        self.var_ranges[var.0] = Some(Range::new(low, high.max(low)));
        Ok((first, last))
    }

    fn place_ref(&mut self, place: &PlaceRef) -> Result<PlaceRef, Diagnostic> {
        if place.place.0 >= self.network.places().len() {
            let span = self.model.places[place.place.0].span;
            return Err(Diagnostic::at(span, "this place is read where a constant is needed")
                .hint("ranges, lengths and numbers of replicas may use parameters only"));
        }
        let indices = place.indices.iter().map(|index| self.substitute(index));
        Ok(PlaceRef { place: place.place, indices: indices.collect::<Result<_, _>>()? })
    }

    /// Binds an expression that is evaluated up to `repeats` times in one effect.
    fn repeated(&mut self, expr: &Expr, repeats: f64) -> Result<Expr, Diagnostic> {
        let bound = self.expr(expr)?;
        check_steps(repeats * steps(&bound), &bound)?;
        Ok(bound)
    }

    /// Binds statements that run up to `repeats` times in one effect.
    fn statements(
        &mut self,
        all: &[Statement],
        repeats: f64,
    ) -> Result<Vec<Statement>, Diagnostic> {
        all.iter().map(|statement| self.statement(statement, repeats)).collect()
    }

    fn statement(&mut self, statement: &Statement, repeats: f64) -> Result<Statement, Diagnostic> {
        Ok(match statement {
            Statement::Assign(assignments) => {
                let assignments = assignments.iter().map(|Assignment { target, value, span }| {
                    let (target, value) = (self.place_ref(target)?, self.repeated(value, repeats)?);
                    target
                        .indices
                        .iter()
                        .try_for_each(|index| check_steps(repeats * steps(index), index))?;
                    Ok(Assignment { target, value, span: *span })
                });
                Statement::Assign(assignments.collect::<Result<_, _>>()?)
            }
            Statement::Let(var, value) => {
                let value = self.repeated(value, repeats)?;
                self.var_ranges[var.0] = Some(value.range());
                Statement::Let(*var, value)
            }
            Statement::If { condition, then, otherwise } => Statement::If {
                condition: self.repeated(condition, repeats)?,
                then: self.statements(then, repeats)?,
                otherwise: self.statements(otherwise, repeats)?,
            },
            Statement::For { var, first, last, body } => {
                let (first, last) = self.counter(*var, first, last)?;
                check_steps(repeats * steps(&first).max(steps(&last)), &last)?;
                let repeats = repeats * length(&first, &last);
                check_steps(repeats, &last)?;
                Statement::For { var: *var, first, last, body: self.statements(body, repeats)? }
            }
        })
    }

    pub(super) fn activity(&mut self, activity: &Activity) -> Result<Activity, Diagnostic> {
        let guard = self.expr(&activity.guard)?;
        let timing = self.timing(&activity.timing)?;
        let cases = activity.cases.iter().map(|case| {
            let probability = self.expr(&case.probability)?;
            Ok(Case {
                name: case.name.clone(),
                probability,
                effect: self.statements(&case.effect, 1.0)?,
            })
        });
        let cases = cases.collect::<Result<_, _>>()?;
        Ok(Activity { name: activity.name.clone(), guard, timing, cases, ..*activity })
    }

    fn timing(&mut self, timing: &Timing) -> Result<Timing, Diagnostic> {
        Ok(match timing {
            Timing::Exponential { rate } => Timing::Exponential { rate: self.expr(rate)? },
            Timing::Instantaneous { weight } => {
                Timing::Instantaneous { weight: weight.as_ref().map(|w| self.expr(w)).transpose()? }
            }
            Timing::General(delay) => {
                let parameters = delay.parameters.iter().map(|parameter| self.expr(parameter));
                let parameters = parameters.collect::<Result<_, _>>()?;
                let reactivation = match &delay.reactivation {
                    Some(Reactivation::BecomesTrue(e)) => {
                        Some(Reactivation::BecomesTrue(self.expr(e)?))
                    }
                    Some(Reactivation::Changes(e)) => Some(Reactivation::Changes(self.expr(e)?)),
                    None => None,
                };
                Timing::General(Delay {
                    distribution: delay.distribution,
                    parameters,
                    reactivation,
                })
            }
        })
    }
}

/// The most values that a counter from `first` to `last` can take.
fn length(first: &Expr, last: &Expr) -> f64 {
    (last.range().high - first.range().low + 1.0).max(0.0)
}

/// The most turns that the longest nest of folds in `expr` can take.
fn steps(expr: &Expr) -> f64 {
    match expr.kind() {
        Kind::Fold(Fold { start, first, last, term, .. }) => [start, first, last]
            .map(steps)
            .into_iter()
            .fold(length(first, last).max(1.0) * steps(term), f64::max),
        other => other.operands().map(steps).fold(1.0, f64::max),
    }
}

fn check_steps(steps: f64, at: &Expr) -> Result<(), Diagnostic> {
    if steps <= MAX_INSTANCES as f64 {
        return Ok(());
    }
    Err(Diagnostic::at(at.span(), format!("this may repeat more than {MAX_INSTANCES} times")).hint(
        "loops and sums must be bounded: give the places in their ends a range, or use `min`",
    ))
}
