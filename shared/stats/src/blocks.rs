//! Merging along a fixed binary tree over block numbers, so that a floating-point total does not
//! depend on where the work was cut.

use serde::{Deserialize, Serialize};

/// The number of a block of work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BlockId(pub u64);

/// A summary of some work, to which that of later work can be added.
pub trait Merge {
    fn merge(&mut self, later: &Self);
}

/// The summary of `blocks` blocks, a power of two, that start at a multiple of that number.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Subtree<T> {
    pub first: BlockId,
    pub blocks: u64,
    pub summary: T,
}

impl<T> Subtree<T> {
    pub fn leaf(block: BlockId, summary: T) -> Self {
        Self { first: block, blocks: 1, summary }
    }

    /// The block after the last.
    pub fn end(&self) -> BlockId {
        BlockId(self.first.0 + self.blocks)
    }

    /// Whether this is a node of the tree with no checkpoint inside it.
    pub fn is_well_formed(&self) -> bool {
        self.blocks.is_power_of_two()
            && self.first.0.is_multiple_of(self.blocks)
            && self.blocks <= next_checkpoint(self.first.0) - self.first.0
    }
}

/// The least number of blocks above `blocks` at which stopping is judged. Checkpoints have four
/// significant bits, so they lie at most an eighth apart.
pub fn next_checkpoint(blocks: u64) -> u64 {
    let step = 1 << (blocks | 1).ilog2().saturating_sub(3);
    (blocks / step + 1).saturating_mul(step)
}

/// Consecutive blocks, held as the fewest subtrees.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Prefix<T> {
    subtrees: Vec<Subtree<T>>,
}

impl<T> Default for Prefix<T> {
    fn default() -> Self {
        Self { subtrees: Vec::new() }
    }
}

impl<T: Merge + Clone> Prefix<T> {
    /// Appends the subtree that starts where this ends.
    pub fn push(&mut self, mut right: Subtree<T>) {
        while let Some(mut left) = self.subtrees.pop_if(|left| {
            left.blocks == right.blocks && left.first.0.is_multiple_of(2 * left.blocks)
        }) {
            left.summary.merge(&right.summary);
            left.blocks *= 2;
            right = left;
        }
        self.subtrees.push(right);
    }

    /// The block after the last; 0 if there is none.
    pub fn end(&self) -> BlockId {
        self.subtrees.last().map_or(BlockId(0), Subtree::end)
    }

    /// The summary of all blocks, if there are any.
    pub fn total(&self) -> Option<T> {
        let (first, rest) = self.subtrees.split_first()?;
        let mut total = first.summary.clone();
        rest.iter().for_each(|subtree| total.merge(&subtree.summary));
        Some(total)
    }

    pub fn into_subtrees(self) -> Vec<Subtree<T>> {
        self.subtrees
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Records the order of merging, as floating-point addition does.
    impl Merge for String {
        fn merge(&mut self, later: &Self) {
            *self = format!("({self} {later})");
        }
    }

    fn total(cuts: &[u64]) -> Option<String> {
        let mut all = Prefix::default();
        for lease in cuts.windows(2) {
            let mut part = Prefix::default();
            (lease[0]..lease[1]).for_each(|n| part.push(Subtree::leaf(BlockId(n), n.to_string())));
            part.into_subtrees().into_iter().for_each(|subtree| all.push(subtree));
        }
        all.total()
    }

    #[test]
    fn the_order_of_merging_does_not_depend_on_the_cuts() {
        assert_eq!(total(&[0, 5]).unwrap(), "(((0 1) (2 3)) 4)");
        for a in 0..=37 {
            for b in a..=37 {
                assert_eq!(total(&[0, a, b, 37]), total(&[0, 37]));
            }
        }
    }

    #[test]
    fn checkpoints_lie_at_most_an_eighth_apart() {
        let all: Vec<u64> =
            std::iter::successors(Some(0), |&n| Some(next_checkpoint(n))).take(300).collect();
        assert_eq!(all[14..20], [14, 15, 16, 18, 20, 22]);
        assert!(all[8..].windows(2).all(|pair| pair[1] - pair[0] <= pair[0] / 8));
    }
}
