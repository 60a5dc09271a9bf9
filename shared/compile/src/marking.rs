//! A marking that remembers which of its slots were assigned to.

/// Compiled effects rely on these invariants: `touched` is as long as `slots`, and `log` is one
/// longer; a slot enters the log only as its flag is set, so the log never fills.
#[derive(Debug)]
pub struct Marking {
    pub(crate) slots: Vec<i64>,
    pub(crate) touched: Vec<u8>,
    pub(crate) log: Vec<u32>,
    pub(crate) logged: usize,
}

impl Marking {
    pub fn new(slots: &[i64]) -> Self {
        let (touched, log) = (vec![0; slots.len()], vec![0; slots.len() + 1]);
        Self { slots: slots.to_vec(), touched, log, logged: 0 }
    }

    #[inline]
    pub fn slots(&self) -> &[i64] {
        &self.slots
    }

    /// Changes slots without noting it.
    #[inline]
    pub fn slots_mut(&mut self) -> &mut [i64] {
        &mut self.slots
    }

    /// Forgets one of the slots that were assigned to, and returns it.
    #[inline]
    pub fn pop_assigned(&mut self) -> Option<usize> {
        self.logged = self.logged.checked_sub(1)?;
        let slot = self.log[self.logged] as usize;
        self.touched[slot] = 0;
        Some(slot)
    }
}
