//! Which spare gates compete for spares.

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;
use sanderling_model::Diagnostic;

use super::tree::Tree;
use crate::cursor::Parsed;

pub(super) struct Sharing {
    /// For each element, the spare gates that have it as a child, with its position there.
    pub users: Vec<Vec<(usize, usize)>>,
    /// For each spare gate that shares a child, the number of its pool.
    pool_of: Vec<Option<usize>>,
    /// The gates that are tied together by the spares that they share.
    pools: Vec<Vec<usize>>,
}

impl Sharing {
    pub fn new(tree: &Tree) -> Parsed<Self> {
        let count = tree.elements.len();
        let (mut users, mut sets) = (vec![Vec::new(); count], UnionFind::<usize>::new(count));
        let mut owners = FxHashMap::default();
        for gate in (0..count).filter(|&at| tree[at].is_spare_gate()) {
            for (position, &child) in tree[gate].children.iter().enumerate() {
                users[child].push((gate, position));
                sets.union(users[child][0].0, gate);
                if position == 0
                    && let Some(first) = owners.insert(child, gate)
                {
                    let [child, first, second] = [child, first, gate].map(|at| tree[at].name);
                    let message =
                        format!("`{first}` and `{second}` both have `{child}` as their primary");
                    return Err(Diagnostic::at(tree[gate].span, message)
                        .hint("the first child of a spare gate is in use from the start; only spares can be shared"));
                }
            }
        }
        let (mut pools, mut pool_of) = (vec![Vec::new(); count], vec![None; count]);
        (0..count).for_each(|at| pools[sets.find_mut(at)].push(at));
        pools.retain(|pool| pool.len() > 1);
        for (number, pool) in pools.iter().enumerate() {
            pool.iter().for_each(|&gate| pool_of[gate] = Some(number));
        }
        Ok(Self { users, pool_of, pools })
    }

    /// The gates of the same pool, itself included; none if it shares nothing.
    pub fn pool(&self, gate: usize) -> &[usize] {
        self.pool_of[gate].map_or(&[], |number| &self.pools[number])
    }
}
