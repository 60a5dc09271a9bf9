//! The coordinator's half of a simulation: hands out blocks, merges them in order, and judges at
//! each checkpoint whether to stop.

use std::collections::BTreeMap;
use std::sync::Arc;

use sanderling_stats::{Prefix, next_checkpoint};

use super::estimate::Evidence;
use super::message::{BLOCK_EFFORT, Blocks, Knowledge, Pilot, Summary, Task};
use crate::method::{decode, encode};
use crate::simulate::PATIENCE;
use crate::simulate::lens::Lens;
use crate::simulate::verdict::{self, Assessment, Outlook};
use crate::{Conclusion, Demand, Fault, Malformed, Plan, Problem, Progress, Unit};

/// The fewest blocks and replications on which an asymptotic interval may end a run. A few
/// hundredths of a second of work keep a small sample from missing a rare, large value.
const SEASONED: (u64, u64) = (32, 200);
/// However long they are, a run does not give up before this many replications.
const LEAST_BEFORE_GIVING_UP: u64 = 10_000;
/// The most partial results that wait for an earlier one.
const MOST_WAITING: usize = 16_384;

pub(in crate::simulate) struct Replications {
    problem: Arc<Problem>,
    lenses: Vec<Lens>,
    pilot_issued: bool,
    pilot: Option<Pilot>,
    /// The blocks that have been handed out.
    issued: u64,
    /// The blocks that the run is expected to need.
    foreseen: u64,
    /// By their first block.
    waiting: BTreeMap<u64, Blocks>,
    merged: Prefix<Summary>,
    /// The measure that was furthest from its precision at the last full look.
    laggard: usize,
    end: Option<Result<bool, Fault>>,
}

impl Replications {
    pub fn new(problem: Arc<Problem>) -> Self {
        Self {
            lenses: Lens::all(&problem),
            problem,
            pilot_issued: false,
            pilot: None,
            issued: 0,
            foreseen: SEASONED.0,
            waiting: BTreeMap::new(),
            merged: Prefix::default(),
            laggard: 0,
            end: None,
        }
    }

    /// The number of blocks, if the replications are fixed.
    fn fixed_blocks(&self) -> Option<u64> {
        Some(self.problem.settings.replications?.div_ceil(self.pilot.as_ref()?.replications_each))
    }

    fn assess(&self, total: &Summary, measure: usize) -> Vec<Assessment> {
        let evidence = Evidence {
            problem: &self.problem,
            measure,
            lens: &self.lenses[measure],
            knowledge: self
                .pilot
                .as_ref()
                .map_or(Knowledge::Nothing, |pilot| pilot.knowledge[measure]),
            tally: &total.tallies.get(measure).cloned().unwrap_or_default(),
            replications: total.replications,
            seasoned: self.merged.end().0 >= SEASONED.0 && total.replications >= SEASONED.1,
        };
        evidence.assess()
    }

    fn assess_all(&self, total: &Summary) -> Vec<Assessment> {
        (0..self.lenses.len()).flat_map(|measure| self.assess(total, measure)).collect()
    }

    /// Decides whether to stop with the blocks that are merged.
    fn judge(&mut self) {
        let blocks = self.merged.end().0;
        if let Some(fixed) = self.fixed_blocks() {
            self.end = (blocks == fixed).then_some(Ok(true));
            return;
        }
        let total = self.merged.total().unwrap_or_default();
        let patient = self.problem.settings.max_time.is_some()
            || total.events.max(blocks.saturating_mul(BLOCK_EFFORT)) < PATIENCE
            || total.replications < LEAST_BEFORE_GIVING_UP;
        // While the laggard goes on, the others need no look.
        let mut rows = self.assess(&total, self.laggard);
        if verdict::hungriest(&rows, patient).is_none() || blocks.is_power_of_two() {
            rows = self.assess_all(&total);
        }
        let Some((laggard, appetite)) = verdict::hungriest(&rows, patient) else {
            self.end = Some(Ok(rows.iter().all(|row| row.outlook == Outlook::Done)));
            return;
        };
        self.laggard = laggard.row.measure;
        self.foreseen =
            next_checkpoint((blocks as f64 * appetite.clamp(1.0, 16.0)) as u64).max(SEASONED.0);
    }

    /// Whether `blocks` is a possible result of the task with these numbers.
    fn is_plausible(&self, blocks: &Blocks, first: u64, end: u64, each: u64) -> bool {
        let most = self.problem.settings.replications.unwrap_or(u64::MAX);
        let before = |block: u64| block.saturating_mul(each).min(most);
        let reached = blocks.subtrees.iter().try_fold(first, |next, subtree| {
            let Summary { replications, tallies, .. } = &subtree.summary;
            let fits = subtree.first.0 == next
                && subtree.is_well_formed()
                && *replications == before(subtree.end().0) - before(next)
                && tallies.len() == self.lenses.len()
                && self
                    .lenses
                    .iter()
                    .zip(tallies)
                    .all(|(lens, tally)| lens.fits(&tally.profile, *replications as f64))
                && tallies.iter().all(|t| {
                    t.hits.saturating_add(t.undecided).max(t.moments.count) <= *replications
                });
            fits.then(|| subtree.end().0)
        });
        reached.is_some_and(
            |reached| if blocks.fault.is_some() { reached < end } else { reached == end },
        )
    }

    fn merge_in_order(&mut self) {
        while let Some(Blocks { subtrees, fault }) = self.waiting.remove(&self.merged.end().0) {
            for subtree in subtrees {
                let (first, end) = (subtree.first.0, subtree.end().0);
                self.merged.push(subtree);
                if end == next_checkpoint(first) || Some(end) == self.fixed_blocks() {
                    self.judge();
                }
                if self.end.is_some() {
                    return;
                }
            }
            if let Some(fault) = fault {
                self.end = Some(Err(fault));
                return;
            }
        }
    }
}

impl Plan for Replications {
    fn next_unit(&mut self, Demand { effort, threads }: Demand) -> Option<Unit> {
        if !std::mem::replace(&mut self.pilot_issued, true) {
            return Some(Unit { effort: 0, payload: encode(&Task::Pilot) });
        }
        let replications_each = self.pilot.as_ref()?.replications_each;
        let (first, merged) = (self.issued, self.merged.end().0);
        let limit = self.fixed_blocks().unwrap_or(self.foreseen.max(merged + 2 * threads));
        if self.end.is_some() || first >= limit || self.waiting.len() >= MOST_WAITING {
            return None;
        }
        let count = (effort / BLOCK_EFFORT).min((limit - first) / (2 * threads).max(1)).max(1);
        self.issued += count;
        let payload = encode(&Task::Blocks { first, end: self.issued, replications_each });
        Some(Unit { effort: count * BLOCK_EFFORT, payload })
    }

    fn merge(&mut self, unit: &Unit, partial: &[u8]) -> Result<(), Malformed> {
        match decode(&unit.payload)? {
            _ if self.end.is_some() => {}
            Task::Pilot => match decode::<Result<Pilot, Fault>>(partial)? {
                Ok(pilot)
                    if pilot.replications_each == 0
                        || pilot.knowledge.len() != self.problem.network.measures.len() =>
                {
                    return Err(Malformed);
                }
                Ok(pilot) => {
                    self.pilot = Some(pilot);
                    self.judge();
                }
                Err(fault) => self.end = Some(Err(fault)),
            },
            Task::Blocks { first, end, replications_each } => {
                let blocks = decode(partial)?;
                if !self.is_plausible(&blocks, first, end, replications_each) {
                    return Err(Malformed);
                }
                self.waiting.insert(first, blocks);
                self.merge_in_order();
            }
        }
        Ok(())
    }

    fn is_finished(&self) -> bool {
        self.end.is_some()
    }

    fn has_failed(&self) -> bool {
        matches!(self.end, Some(Err(_)))
    }

    fn progress(&self) -> Progress {
        let total = self.merged.total().unwrap_or_default();
        let rows = self.assess(&total, self.laggard);
        let laggard = verdict::hungriest(&rows, true).map_or(&rows[0], |(row, _)| row);
        let fixed = self
            .problem
            .settings
            .replications
            .map(|fixed| total.replications as f64 / fixed as f64);
        Progress {
            fraction: fixed.or(laggard.outlook.fraction()),
            laggard: Some(laggard.row.clone()),
        }
    }

    fn conclude(&self) -> Result<Conclusion, Fault> {
        let complete = self.end.clone().transpose()?.unwrap_or(false);
        let total = self.merged.total().unwrap_or_default();
        Ok(verdict::conclusion(
            &self.problem.network,
            complete,
            self.assess_all(&total),
            total.events,
        ))
    }
}
