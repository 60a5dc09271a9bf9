//! One function for each expression or effect. A family of replicas shares one, and passes the
//! number of the instance.

use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::types::I64;
use rustc_hash::FxHashMap;
use sanderling_model::{Expr, Network, Shape, Statement};

use crate::effect::Stores;
use crate::emit::Emitter;
use crate::native::{Assembler, EffectFn, Native, Pending, ValueFn};
use crate::{CompileError, Marking};

/// An expression of a [`Program`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    Constant(f64),
    Compiled(usize),
}

/// An effect of a [`Program`]. The default one does nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Effect(Option<usize>);

pub struct Compiler<'a> {
    network: &'a Network,
    assembler: Assembler,
    known: FxHashMap<(Expr, Shape), Function>,
    functions: Vec<Pending<ValueFn>>,
    effects: Vec<Pending<EffectFn>>,
}

impl<'a> Compiler<'a> {
    pub fn new(network: &'a Network) -> Result<Self, CompileError> {
        let assembler = Assembler::new(network.initial().len())?;
        Ok(Self {
            network,
            assembler,
            known: FxHashMap::default(),
            functions: Vec::new(),
            effects: Vec::new(),
        })
    }

    /// Compiles an expression whose free variables are indices of `shape`.
    pub fn function(&mut self, expr: &Expr, shape: &Shape) -> Result<Function, CompileError> {
        if let Some(value) = expr.value() {
            return Ok(Function::Constant(value.real()));
        }
        let key = (expr.clone(), shape.clone());
        if let Some(&function) = self.known.get(&key) {
            return Ok(function);
        }
        self.functions.push(self.assembler.define(|b, arguments| {
            let mut emitter = Emitter::new(b, self.network, arguments[0]);
            emitter.enter(shape, arguments[1]);
            let value = emitter.expr(&expr.to_real());
            let fault = emitter.fault;
            b.ins().return_(&[value]);
            b.switch_to_block(fault);
            let nan = b.ins().f64const(f64::NAN);
            b.ins().return_(&[nan]);
        })?);
        let function = Function::Compiled(self.functions.len() - 1);
        self.known.insert(key, function);
        Ok(function)
    }

    /// Compiles an effect whose free variables are indices of `shape`.
    pub fn effect(
        &mut self,
        statements: &[Statement],
        shape: &Shape,
    ) -> Result<Effect, CompileError> {
        self.effects.push(self.assembler.define(|b, arguments| {
            let length = b.declare_var(I64);
            b.def_var(length, arguments[4]);
            let mut emitter = Emitter::new(b, self.network, arguments[0]);
            emitter.stores = Stores::Logged { touched: arguments[2], log: arguments[3], length };
            emitter.enter(shape, arguments[1]);
            emitter.statements(statements);
            let (fault, length) = (emitter.fault, b.use_var(length));
            b.ins().return_(&[length]);
            b.switch_to_block(fault);
            let failed = b.ins().iconst(I64, -1);
            b.ins().return_(&[failed]);
        })?);
        Ok(Effect(Some(self.effects.len() - 1)))
    }

    pub fn finish(self) -> Result<Program, CompileError> {
        let linker = self.assembler.finish()?;
        Ok(Program {
            functions: self.functions.into_iter().map(|function| linker.link(function)).collect(),
            effects: self.effects.into_iter().map(|effect| linker.link(effect)).collect(),
        })
    }
}

pub struct Program {
    functions: Vec<Native<ValueFn>>,
    effects: Vec<Native<EffectFn>>,
}

impl Program {
    /// The value as a real, with 1 for true; NaN if evaluation fails.
    #[inline]
    pub fn value(&self, function: Function, marking: &[i64], instance: usize) -> f64 {
        match function {
            Function::Constant(value) => value,
            Function::Compiled(index) => self.functions[index].evaluate(marking, instance),
        }
    }

    /// Runs an effect. If it fails, this is false, and the marking is partly changed.
    #[inline]
    #[must_use]
    pub fn execute(&self, effect: Effect, marking: &mut Marking, instance: usize) -> bool {
        effect.0.is_none_or(|index| self.effects[index].execute(marking, instance))
    }
}
