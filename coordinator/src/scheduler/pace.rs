//! How fast a worker is on a run, and so how much a lease should hold.

use std::time::Duration;

/// The least and the most time that a lease should keep one thread busy.
const LEASE_SECONDS: (f64, f64) = (0.1, 10.0);
/// Between those, leases are as long as it takes to get this many reports a second.
const REPORTS_PER_SECOND: f64 = 2000.0;
/// The effort of a first lease.
const FIRST_EFFORT: u64 = 1 << 17;

/// The effort per second of one thread of a worker on one run, once it has been measured.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pace {
    speed: Option<f64>,
    largest: u64,
}

impl Pace {
    /// The effort to ask for in a cluster of so many threads. It grows by steps, in case a short lease
    /// was timed badly.
    pub fn effort(self, threads: u64) -> u64 {
        let seconds = (threads as f64 / REPORTS_PER_SECOND).clamp(LEASE_SECONDS.0, LEASE_SECONDS.1);
        self.speed.map_or(FIRST_EFFORT, |speed| {
            ((speed * seconds) as u64).min(self.largest.saturating_mul(8))
        })
    }

    pub fn speed(self) -> Option<f64> {
        self.speed
    }

    /// The seconds that a unit should take, if that can be foreseen.
    pub fn seconds(self, effort: u64) -> Option<f64> {
        self.speed.filter(|_| effort > 0).map(|speed| effort as f64 / speed)
    }

    pub fn observe(&mut self, effort: u64, busy: Duration) {
        if effort > 0 {
            let speed = effort as f64 / busy.as_secs_f64().max(1e-6);
            // Averaging the time per effort makes it quick to notice a slowdown.
            self.speed = Some(self.speed.map_or(speed, |old| 2.0 / (1.0 / old + 1.0 / speed)));
            self.largest = self.largest.max(effort);
        }
    }
}
