//! Where the event loop keeps things, in 64-bit words from the start of its memory.

use std::ops::Range;

use super::{Chain, Exit};

pub(super) const TIME: usize = 0;
pub(super) const HORIZON: usize = 1;
pub(super) const LATEST: usize = 2;
pub(super) const STATUS: usize = 3;

/// How many delays of each clock are drawn ahead; a power of two.
pub(super) const SUPPLY: usize = 64;

#[derive(Clone, Copy)]
pub(super) enum Status {
    Draws,
    Horizon,
    Deadlock,
    Watch,
    EffectFault,
    MarkingFault,
    /// Set from outside: every rate must be computed before the loop starts.
    Stale,
}

impl Status {
    #[inline]
    pub fn exit(word: i64) -> Exit {
        use Exit::{Deadlock, Draws, EffectFault, Horizon, MarkingFault, Watch};
        [Draws, Horizon, Deadlock, Watch, EffectFault, MarkingFault][word as usize]
    }
}

pub(super) struct Layout {
    pub integrals: usize,
    /// The transitions in groups, so that choosing one passes over few rates.
    pub groups: Vec<Range<usize>>,
    pub rates: usize,
    pub group_rates: usize,
    pub reward_rates: usize,
    pub totals: usize,
    pub alarms: usize,
    pub armed: usize,
    pub clocks: usize,
    /// When each clock is due; infinite while it is idle.
    pub dues: usize,
    pub marking: usize,
    /// How many delays each clock has left. From here on, the memory outlasts a restart.
    pub stocks: usize,
    pub delays: usize,
    pub words: usize,
}

impl Layout {
    pub fn new(slots: usize, chain: &Chain) -> Self {
        let (count, clocks, integrals) =
            (chain.transitions.len(), chain.clocked.len(), chain.integrals.len());
        let size = if count <= 6 { 6 } else { (count - 1).isqrt() + 1 };
        let groups: Vec<_> =
            (0..count).step_by(size).map(|first| first..count.min(first + size)).collect();
        let mut words = STATUS + 1;
        let mut take = |length: usize| {
            words += length;
            words - length
        };
        Self {
            integrals,
            rates: take(count),
            group_rates: take(groups.len()),
            groups,
            reward_rates: take(integrals),
            totals: take(integrals),
            alarms: take(integrals),
            armed: take(chain.conditions.len()),
            clocks,
            dues: take(clocks),
            marking: take(slots),
            stocks: take(clocks),
            delays: take(clocks * SUPPLY),
            words,
        }
    }
}
