//! The tree-walking evaluator. It folds constants, explains the errors that compiled code only
//! detects, and is the oracle against which that code is tested.

use crate::{
    Assignment, Binary, Diagnostic, Expr, Kind, Network, PlaceRef, Shape, Statement, Value, VarId,
};

/// Evaluates the expressions and effects of one network.
#[derive(Clone, Debug)]
pub struct Evaluator<'a> {
    pub(crate) network: &'a Network,
    vars: Vec<Value>,
    steps: u64,
}

impl<'a> Evaluator<'a> {
    pub fn new(network: &'a Network) -> Self {
        Self { network, vars: Vec::new(), steps: 0 }
    }

    /// The operations evaluated so far: a measure of work that does not depend on the machine.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    pub fn set(&mut self, var: VarId, value: Value) {
        if self.vars.len() <= var.0 {
            self.vars.resize(var.0 + 1, Value::Int(0));
        }
        self.vars[var.0] = value;
    }

    fn get(&self, var: VarId) -> Value {
        self.vars.get(var.0).copied().unwrap_or(Value::Int(0))
    }

    /// Gives the indices of `shape` their values in one instance.
    pub fn enter(&mut self, shape: &Shape, instance: usize) -> &mut Self {
        for (var, index) in shape.indices(instance) {
            self.set(var, Value::Int(index as i64));
        }
        self
    }

    pub fn value(&mut self, expr: &Expr, marking: &[i64]) -> Result<Value, Diagnostic> {
        let located = |error| Diagnostic { span: Some(expr.span()), ..error };
        self.steps += 1;
        match expr.kind() {
            Kind::Constant(slot) => Ok(Value::from_slot(expr.ty(), *slot)),
            Kind::Parameter(_) | Kind::Reaches(None, _) => {
                Err(Diagnostic::at(expr.span(), "this has no value until the model is bound"))
            }
            Kind::Reaches(Some(graph), operands) => {
                let up = operands.iter().map(|operand| self.holds(operand, marking));
                let up: Vec<bool> = up.collect::<Result<_, _>>()?;
                self.steps += graph.size() as u64;
                Ok(graph.connects(|node| up[node]).into())
            }
            Kind::Var(var) => Ok(self.get(*var)),
            Kind::Place(place) => {
                Ok(Value::from_slot(expr.ty(), marking[self.slot(place, marking)?]))
            }
            Kind::Unary(op, operand) => op.apply(self.value(operand, marking)?).map_err(located),
            Kind::Binary(op, left, right) => match (op, self.value(left, marking)?) {
                (Binary::And, left @ Value::Bool(false))
                | (Binary::Or, left @ Value::Bool(true)) => Ok(left),
                (_, left) => op.apply(left, self.value(right, marking)?).map_err(located),
            },
            Kind::If(condition, then, otherwise) => {
                let chosen = if self.holds(condition, marking)? { then } else { otherwise };
                self.value(chosen, marking)
            }
            Kind::Fold(fold) => {
                let mut result = self.value(&fold.start, marking)?;
                let first = self.value(&fold.first, marking)?.slot();
                let last = self.value(&fold.last, marking)?.slot();
                let outer = self.get(fold.var);
                for index in first..=last {
                    self.set(fold.var, Value::Int(index));
                    result =
                        fold.op.apply(result, self.value(&fold.term, marking)?).map_err(located)?;
                }
                self.set(fold.var, outer);
                Ok(result)
            }
        }
    }

    pub fn holds(&mut self, condition: &Expr, marking: &[i64]) -> Result<bool, Diagnostic> {
        Ok(self.value(condition, marking)?.is_true())
    }

    pub fn real(&mut self, expr: &Expr, marking: &[i64]) -> Result<f64, Diagnostic> {
        Ok(self.value(expr, marking)?.real())
    }

    /// The slot that `place` refers to.
    pub fn slot(&mut self, place: &PlaceRef, marking: &[i64]) -> Result<usize, Diagnostic> {
        let network = self.network;
        let mut offset = 0;
        for (index, axis) in place.indices.iter().zip(&network.place_shape(place.place).0) {
            let value = self.value(index, marking)?.slot();
            if !(0..axis.length as i64).contains(&value) {
                let name = network.place(place.place).name.replace('#', "");
                let hint = match axis.length {
                    0 => "it has no elements".into(),
                    length => format!("this index runs from 0 to {}", length - 1),
                };
                let message = format!("the index {value} is out of range for `{name}`");
                return Err(Diagnostic::at(index.span(), message).hint(hint));
            }
            offset = offset * axis.length + value as usize;
        }
        Ok(network.slots(place.place).start + offset)
    }

    /// Runs an effect on `marking`, and tells `written` of each assignment and its slot.
    pub fn execute<'s>(
        &mut self,
        statements: &'s [Statement],
        marking: &mut [i64],
        written: &mut impl FnMut(usize, &'s Assignment),
    ) -> Result<(), Diagnostic> {
        for statement in statements {
            match statement {
                Statement::Assign(assignments) => {
                    let stores = assignments.iter().map(|each| self.store(each, marking));
                    let stores: Vec<_> = stores.collect::<Result<_, _>>()?;
                    for ((slot, value), assignment) in stores.into_iter().zip(assignments) {
                        marking[slot] = value;
                        written(slot, assignment);
                    }
                }
                Statement::Let(var, expr) => {
                    let value = self.value(expr, marking)?;
                    self.set(*var, value);
                }
                Statement::If { condition, then, otherwise } => {
                    let chosen = if self.holds(condition, marking)? { then } else { otherwise };
                    self.execute(chosen, marking, written)?;
                }
                Statement::For { var, first, last, body } => {
                    let first = self.value(first, marking)?.slot();
                    for index in first..=self.value(last, marking)?.slot() {
                        self.set(*var, Value::Int(index));
                        self.execute(body, marking, written)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// The slot of an assignment, and what it is to hold.
    fn store(
        &mut self,
        assignment: &Assignment,
        marking: &[i64],
    ) -> Result<(usize, i64), Diagnostic> {
        let slot = self.slot(&assignment.target, marking)?;
        let value = self.value(&assignment.value, marking)?;
        let domain = &self.network.place(assignment.target.place).domain;
        if domain.contains(value.slot()) {
            return Ok((slot, value.slot()));
        }
        let name = self.network.slot_name(slot);
        Err(match domain.bounds() {
            Some((low, high)) => Diagnostic::at(
                assignment.span,
                format!("`{name}` would become {value}, which is out of its range {low}..{high}"),
            )
            .hint("tighten the guard, or widen the range"),
            None => Diagnostic::at(assignment.span, format!("`{name}` would become {value}"))
                .hint("a real place holds finite numbers only"),
        })
    }
}
