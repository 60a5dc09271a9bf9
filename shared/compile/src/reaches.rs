//! Translates `reaches`: the graph is written out, and swept until nothing more is reached.

use cranelift_codegen::ir::types::I8;
use cranelift_codegen::ir::{InstBuilder, Value};
use sanderling_model::{Expr, Graph};

use crate::emit::Emitter;

impl Emitter<'_, '_> {
    pub fn reaches(&mut self, graph: &Graph, operands: &[Expr]) -> Value {
        let up: Vec<Value> = operands.iter().map(|operand| self.expr(operand)).collect();
        let (nodes, zero) = (graph.nodes(), self.b.ins().iconst(I8, 0));
        let reached: Vec<_> = nodes.iter().map(|_| self.b.declare_var(I8)).collect();
        reached.iter().for_each(|&node| self.b.def_var(node, zero));

        let sweep = self.b.create_block();
        self.b.ins().jump(sweep, &[]);
        self.b.switch_to_block(sweep);
        let (mut again, mut found) = (zero, zero);
        for (at, node) in nodes.iter().enumerate() {
            let mut fed = if node.is_source { up[at] } else { zero };
            for &before in &node.before {
                let before = self.b.use_var(reached[before as usize]);
                fed = self.b.ins().bor(fed, before);
            }
            let now = self.b.ins().band(fed, up[at]);
            // Only news for a node that the sweep has passed calls for another.
            if node.after.first().is_some_and(|&next| (next as usize) < at) {
                let earlier = self.b.use_var(reached[at]);
                let news = self.b.ins().bxor(earlier, now);
                again = self.b.ins().bor(again, news);
            }
            if node.is_sink {
                found = self.b.ins().bor(found, now);
            }
            self.b.def_var(reached[at], now);
        }
        self.leave_if(again, true, sweep);
        self.b.seal_block(sweep);
        found
    }
}
