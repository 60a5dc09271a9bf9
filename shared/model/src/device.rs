//! Devices, the connections between them, and the graph behind one `reaches`.

use crate::{ComponentId, Expr, PlaceId, Span, VarId};

/// A family of devices. Each is up while its slot of `working` holds at least `needed`.
#[derive(Clone, Debug)]
pub struct Device {
    /// An integer from 0 to the number of units.
    pub working: PlaceId,
    pub needed: Expr,
}

/// Connects every device of `from` to every device of `to`, in each instance of `component`.
///
/// A set of devices is written as the sum of their `working` places, so that indices are
/// substituted in it as in any other expression.
#[derive(Clone, Debug)]
pub struct Connection {
    pub component: ComponentId,
    /// Counters with their two ends, outermost first.
    pub loops: Vec<(VarId, [Expr; 2])>,
    pub from: Expr,
    pub to: Expr,
    pub span: Span,
}

/// A directed graph in which a path from a source to a sink is sought. No edge leads into a source
/// or out of a sink, since no shortest path would use it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Graph {
    nodes: Vec<Vertex>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Vertex {
    pub is_source: bool,
    pub is_sink: bool,
    /// Both are sorted.
    pub before: Vec<u32>,
    pub after: Vec<u32>,
}

impl Graph {
    /// `ends` says of each node whether it is a source, and whether it is a sink.
    pub(crate) fn new(
        ends: impl IntoIterator<Item = (bool, bool)>,
        edges: impl IntoIterator<Item = (u32, u32)>,
    ) -> Self {
        let vertex = |(is_source, is_sink)| Vertex { is_source, is_sink, ..Vertex::default() };
        let mut nodes: Vec<Vertex> = ends.into_iter().map(vertex).collect();
        let mut edges: Vec<(u32, u32)> = edges.into_iter().collect();
        edges.sort_unstable();
        edges.dedup();
        for (from, to) in edges {
            if from != to && !nodes[from as usize].is_sink && !nodes[to as usize].is_source {
                nodes[from as usize].after.push(to);
                nodes[to as usize].before.push(from);
            }
        }
        Self { nodes }
    }

    pub fn nodes(&self) -> &[Vertex] {
        &self.nodes
    }

    /// The number of nodes and edges.
    pub fn size(&self) -> usize {
        self.nodes.iter().map(|node| 1 + node.after.len()).sum()
    }

    /// For each node, whether nodes that are `open` lead to it from a source, or from it to a sink.
    fn flood(&self, forward: bool, open: impl Fn(usize) -> bool) -> Vec<bool> {
        let starts = |node: &Vertex| if forward { node.is_source } else { node.is_sink };
        let mut pending: Vec<usize> =
            (0..self.nodes.len()).filter(|&at| starts(&self.nodes[at])).collect();
        let mut reached = vec![false; self.nodes.len()];
        while let Some(at) = pending.pop() {
            if open(at) && !std::mem::replace(&mut reached[at], true) {
                let Vertex { before, after, .. } = &self.nodes[at];
                pending.extend(if forward { after } else { before }.iter().map(|&n| n as usize));
            }
        }
        reached
    }

    /// Whether the nodes that are `up` hold a path from a source to a sink.
    pub(crate) fn connects(&self, up: impl Fn(usize) -> bool) -> bool {
        self.flood(true, up).iter().zip(&self.nodes).any(|(&reached, node)| reached && node.is_sink)
    }

    /// Sorts the nodes that are `up` into series: every path from a source to a sink holds all of a
    /// series or none of it. Gives the first node of each one's series, or `None` if no such path
    /// can hold it.
    pub fn series(&self, up: impl Fn(usize) -> bool) -> Vec<Option<u32>> {
        let reached = self.flood(true, up);
        let useful = self.flood(false, |at| reached[at]);
        let only = |neighbours: &[u32]| {
            let mut left = neighbours.iter().map(|&at| at as usize).filter(|&at| useful[at]);
            left.next().filter(|_| left.next().is_none())
        };
        let next = |at: usize| {
            only(&self.nodes[at].after).filter(|&next| only(&self.nodes[next].before).is_some())
        };
        let mut heads = vec![None; self.nodes.len()];
        for head in (0..self.nodes.len()).filter(|&at| useful[at]) {
            if only(&self.nodes[head].before).and_then(next).is_none() {
                std::iter::successors(Some(head), |&at| next(at))
                    .for_each(|at| heads[at] = Some(head as u32));
            }
        }
        heads
    }
}

#[cfg(test)]
mod tests {
    use super::Graph;

    #[test]
    fn a_failure_creates_a_series_and_leaves_a_node_useless() {
        // 0 → 1 → 2 → 4 and 0 → 3 → 4, with 5 leading nowhere.
        let ends = (0..6).map(|node| (node == 0, node == 4));
        let graph = Graph::new(ends, [(0, 1), (1, 2), (2, 4), (0, 3), (3, 4), (3, 5), (4, 0)]);
        assert_eq!(graph.series(|_| true), [Some(0), Some(1), Some(1), Some(3), Some(4), None]);
        assert_eq!(graph.series(|node| node != 1), [Some(0), None, None, Some(0), Some(0), None]);
        assert!(graph.connects(|node| node != 1));
        assert!(!graph.connects(|node| node != 2 && node != 3));
    }
}
