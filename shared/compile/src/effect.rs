//! Translates the statements of effects.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use cranelift_frontend::Variable;
use sanderling_model::{Assignment, Statement};

use crate::emit::{Emitter, Slot, TRUSTED, ir_type};

/// Where assignments go.
pub(crate) enum Stores {
    /// Into variables, one for each slot. The marking stays as it was until they are committed.
    Staged(Vec<(usize, Variable)>),
    /// Into the marking, and into the flags and the log of a [`Marking`](crate::Marking).
    Logged { touched: Value, log: Value, length: Variable },
}

impl Default for Stores {
    fn default() -> Self {
        Self::Staged(Vec::new())
    }
}

impl Stores {
    /// The variable that stands in for `slot`.
    pub fn staged(&self, slot: Slot) -> Option<Variable> {
        match (self, slot) {
            (Self::Staged(all), Slot::Fixed(slot)) => {
                all.iter().find(|staged| staged.0 == slot).map(|staged| staged.1)
            }
            _ => None,
        }
    }
}

impl Emitter<'_, '_> {
    /// Runs effects at once: each reads the marking as it was before any of them. All their places
    /// must be fixed slots, and no two may assign to the same. If none fails, the marking changes.
    pub fn simultaneously(&mut self, effects: &[&[Statement]]) {
        let network = self.network;
        let mut all = Vec::new();
        for effect in effects {
            self.stores = Stores::default();
            let mut own: Vec<(usize, Variable)> = Vec::new();
            Statement::assignments(effect, &mut |assignment| {
                let slot = network.fixed_slot(&assignment.target).expect("a fixed slot");
                if own.iter().all(|staged| staged.0 != slot) {
                    let ty = assignment.value.ty();
                    let (variable, before) =
                        (self.b.declare_var(ir_type(ty)), self.load(Slot::Fixed(slot), ty));
                    self.b.def_var(variable, before);
                    own.push((slot, variable));
                }
            });
            all.extend(&own);
            self.stores = Stores::Staged(own);
            self.statements(effect);
        }
        for &(slot, variable) in &all {
            let value = self.b.use_var(variable);
            self.write(Slot::Fixed(slot), value);
        }
        self.stores = Stores::Staged(all);
    }

    pub fn statements(&mut self, statements: &[Statement]) {
        for statement in statements {
            match statement {
                Statement::Assign(assignments) => {
                    let stores: Vec<_> =
                        assignments.iter().map(|each| self.checked(each)).collect();
                    stores.into_iter().for_each(|(slot, value)| self.store(slot, value));
                }
                Statement::Let(var, expr) => {
                    let value = self.expr(expr);
                    self.define(*var, value);
                }
                Statement::If { condition, then, otherwise } => {
                    let condition = self.expr(condition);
                    self.branch(condition, |this, taken| {
                        this.statements(if taken { then } else { otherwise })
                    });
                }
                Statement::For { var, first, last, body } => {
                    self.repeat(*var, first, last, |this| this.statements(body));
                }
            }
        }
    }

    /// The slot of an assignment and its new value, which lies in the place's domain.
    fn checked(&mut self, assignment: &Assignment) -> (Slot, Value) {
        let (slot, value) = (self.slot(&assignment.target), self.expr(&assignment.value));
        let range = assignment.value.range();
        match self.network.place(assignment.target.place).domain.bounds() {
            Some((low, high)) => {
                if low > i64::MIN && !(range.is_exact() && range.low >= low as f64) {
                    self.require_int(value, IntCC::SignedGreaterThanOrEqual, low);
                }
                if high < i64::MAX && !(range.is_exact() && range.high <= high as f64) {
                    self.require_int(value, IntCC::SignedLessThanOrEqual, high);
                }
            }
            None if range.is_finite() => {}
            None => {
                let size = self.b.ins().fabs(value);
                self.require_real(size, FloatCC::LessThanOrEqual, f64::MAX);
            }
        }
        (slot, value)
    }

    fn store(&mut self, slot: Slot, value: Value) {
        let Stores::Logged { touched, log, length } = self.stores else {
            let variable = self.stores.staged(slot).expect("every target is staged");
            return self.b.def_var(variable, value);
        };
        self.write(slot, value);
        let slot = match slot {
            Slot::Fixed(slot) => self.int(slot as i64),
            Slot::Computed(slot) => slot,
        };
        // The slot is always written to the log, but counted only the first time.
        let (flag, logged) = (self.b.ins().iadd(touched, slot), self.b.use_var(length));
        let was_touched = self.b.ins().uload8(I64, TRUSTED, flag, 0);
        let (entry, short) = (self.element(log, logged, 2), self.b.ins().ireduce(I32, slot));
        self.b.ins().store(TRUSTED, short, entry, 0);
        let one = self.int(1);
        self.b.ins().istore8(TRUSTED, one, flag, 0);
        let added = self.b.ins().bxor(was_touched, one);
        let logged = self.b.ins().iadd(logged, added);
        self.b.def_var(length, logged);
    }

    fn write(&mut self, slot: Slot, mut value: Value) {
        if self.b.func.dfg.value_type(value) == I8 {
            value = self.b.ins().uextend(I64, value);
        }
        let (address, offset) = self.address(slot);
        self.b.ins().store(TRUSTED, value, address, offset);
    }
}
