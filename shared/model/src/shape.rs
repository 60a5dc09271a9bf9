//! How the members of a family (replicas, array elements) are numbered.

use crate::{Binary, Expr, Fold, Range, Span, Type, Value, VarId};

/// A variable that runs from 0 to one less than `length`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Axis<N = usize> {
    pub index: VarId,
    pub length: N,
}

impl Axis {
    /// The index as an expression.
    pub fn var(self, span: Span) -> Expr {
        let range = Range::new(0.0, self.length.saturating_sub(1) as f64);
        Expr::var_within(self.index, Type::Int, range, span)
    }
}

/// The axes of a family, outermost first. Its instances are numbered with the last index running
/// fastest. With no axes there is one instance.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Shape(pub Vec<Axis>);

impl Shape {
    /// The number of instances.
    pub fn count(&self) -> usize {
        self.0.iter().fold(1, |count, axis| count.saturating_mul(axis.length))
    }

    /// The value of each index in one instance, innermost first.
    pub fn indices(&self, mut instance: usize) -> impl Iterator<Item = (VarId, usize)> {
        self.0.iter().rev().map(move |axis| {
            let index = instance % axis.length;
            instance /= axis.length;
            (axis.index, index)
        })
    }

    /// The axes that this shape has inside those of `outer`.
    pub(crate) fn inside(&self, outer: &Self) -> Self {
        Self(self.0[outer.0.len()..].to_vec())
    }

    /// Fills each `#` of a family's name with an index of one instance.
    pub fn name(&self, pattern: &str, instance: usize) -> String {
        let mut indices: Vec<usize> = self.indices(instance).map(|(_, index)| index).collect();
        let mut parts = pattern.splitn(indices.len() + 1, '#');
        let mut name = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            name.extend(indices.pop().map(|index| index.to_string()));
            name.push_str(part);
        }
        name
    }

    /// The name of the whole family, without its indices.
    pub fn family(pattern: &str) -> String {
        pattern.replace("[#]", "")
    }

    /// Combines `term` over all instances.
    pub(crate) fn fold(&self, op: Binary, start: Value, term: Expr) -> Expr {
        let span = term.span();
        self.0.iter().rev().fold(term, |term, axis| {
            let (start, first) = (Expr::constant(start, span), Expr::constant(0, span));
            let last = Expr::constant(axis.length as i64 - 1, span);
            Expr::fold(Fold { op, start, var: axis.index, first, last, term }, span)
        })
    }
}
