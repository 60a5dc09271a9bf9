//! The worker's half of a simulation: the pilot, and blocks of replications.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use sanderling_compile::CompileError;
use sanderling_model::Query;
use sanderling_stats::{BlockId, PowerSums, Prefix, Stream, Subtree, next_checkpoint};

use super::message::{BLOCK_EFFORT, Blocks, Knowledge, Pilot, Summary, Tally, Task};
use super::sampler::{Sample, Sampler};
use super::script::Script;
use super::survey::Surveys;
use crate::method::{decode, encode};
use crate::simulate::lens::Lens;
use crate::trajectory::{Halt, Simulator, Trajectory, with_trajectory};
use crate::{ExecuteError, Executor, Fault, Problem};

pub(in crate::simulate) struct Replicator {
    pub(super) problem: Arc<Problem>,
    pub(super) script: Script,
    pub(super) simulator: Simulator,
    lenses: Vec<Lens>,
    surveys: Surveys,
}

/// Why a run of replications ended early.
pub(super) enum Interruption {
    Fault(Fault),
    Cancelled,
}

impl Executor for Replicator {
    fn execute(&self, payload: &[u8], cancelled: &AtomicBool) -> Result<Vec<u8>, ExecuteError> {
        let (task, network) = (decode(payload)?, &self.problem.network);
        with_trajectory!(
            &self.simulator,
            network,
            &self.script.probes,
            self.stream(0),
            |trajectory| {
                let sampler = &mut self.sampler(trajectory, cancelled);
                match task {
                    Task::Pilot => match self.pilot(sampler) {
                        Ok(pilot) => Ok(encode(&Ok::<_, Fault>(pilot))),
                        Err(Interruption::Fault(fault)) => Ok(encode(&Err::<Pilot, _>(fault))),
                        Err(Interruption::Cancelled) => Err(ExecuteError::Cancelled),
                    },
                    Task::Blocks { first, end, replications_each } => {
                        Ok(encode(&self.blocks(sampler, first..end, replications_each)?))
                    }
                }
            }
        )
    }
}

impl Replicator {
    pub fn new(problem: Arc<Problem>) -> Result<Self, CompileError> {
        let script = Script::new(&problem.network);
        let simulator = Simulator::compile(&problem.network, &script.probes)?;
        Ok(Self {
            surveys: Surveys::new(&problem.network),
            lenses: Lens::all(&problem),
            problem,
            script,
            simulator,
        })
    }

    pub(super) fn stream(&self, block: u64) -> Stream {
        Stream::new(self.problem.settings.seed, 0, BlockId(block))
    }

    pub(super) fn sampler<'a, T: Trajectory>(
        &'a self,
        trajectory: T,
        cancelled: &'a AtomicBool,
    ) -> Sampler<'a, T> {
        let Problem { network, settings } = &*self.problem;
        Sampler::new(
            trajectory,
            network,
            &self.script,
            &self.surveys,
            cancelled,
            settings.max_events,
        )
    }

    /// Runs block 0 until it has cost as much as a block should, and gives its number of
    /// replications, with the summary of those that ended.
    pub(super) fn size_blocks<T: Trajectory>(
        &self,
        sampler: &mut Sampler<T>,
    ) -> Result<(u64, Summary), Interruption> {
        let network = &self.problem.network;
        let overhead = 2 + network.measures.len() as u64;
        let most = self.problem.settings.replications.unwrap_or(u64::MAX);
        sampler.last_event = 2 * BLOCK_EFFORT;
        let summary = self.replicate(sampler, 0, |done, effort| {
            done < most && effort + done * overhead < BLOCK_EFFORT
        })?;
        Ok((summary.replications.max(1), summary))
    }

    fn pilot<T: Trajectory>(&self, sampler: &mut Sampler<T>) -> Result<Pilot, Interruption> {
        let Problem { network, settings } = &*self.problem;
        sampler.certain = Some(vec![false; network.measures.len()]);
        let (replications_each, summary) = self.size_blocks(sampler)?;
        let certain = sampler.certain.take().unwrap_or_default();

        let samples = sampler.samples().zip(certain).zip(&summary.tallies).enumerate();
        let knowledge = samples.map(|(index, ((sample, certain), tally))| {
            let query = &network.measures[index].query;
            let worth_a_search = match query {
                // Whoever fixes the replications gets the interval of that many.
                Query::Until { .. } if settings.replications.is_some() => {
                    return Knowledge::Nothing;
                }
                Query::Until { .. } => {
                    tally.hits == 0
                        || network.measures[index].threshold.is_some_and(|t| t.bound == 1.0)
                }
                Query::RewardUntil { .. } => true,
                _ => !tally.moments.varies(),
            };
            match sample {
                Sample::Value(value) if certain => Knowledge::Value(value),
                _ if worth_a_search => self.surveys.knowledge(network, index),
                _ => Knowledge::Nothing,
            }
        });
        Ok(Pilot { replications_each, knowledge: knowledge.collect() })
    }

    fn blocks<T: Trajectory>(
        &self,
        sampler: &mut Sampler<T>,
        blocks: std::ops::Range<u64>,
        replications_each: u64,
    ) -> Result<Blocks, ExecuteError> {
        let most = self.problem.settings.replications.unwrap_or(u64::MAX);
        let (mut result, mut run) =
            (Blocks { subtrees: Vec::new(), fault: None }, Prefix::default());
        for block in blocks {
            let before = block.saturating_mul(replications_each);
            let count = replications_each.min(most.saturating_sub(before));
            sampler.trajectory.draw_from(self.stream(block));
            match self.replicate(sampler, before, |done, _| done < count) {
                Ok(summary) => run.push(Subtree::leaf(BlockId(block), summary)),
                Err(Interruption::Cancelled) => return Err(ExecuteError::Cancelled),
                Err(Interruption::Fault(fault)) => {
                    result.fault = Some(fault);
                    break;
                }
            }
            if block + 1 == next_checkpoint(block) {
                result.subtrees.extend(std::mem::take(&mut run).into_subtrees());
            }
        }
        result.subtrees.extend(run.into_subtrees());
        Ok(result)
    }

    /// Runs replications while `more` says so of their number and their effort. `before` of them
    /// come earlier in the run.
    pub(super) fn replicate<T: Trajectory>(
        &self,
        sampler: &mut Sampler<T>,
        before: u64,
        more: impl Fn(u64, u64) -> bool,
    ) -> Result<Summary, Interruption> {
        let measures = &self.problem.network.measures;
        let blank = |lens| {
            (
                PowerSums::default(),
                Tally { profile: Lens::blank(lens, true), ..Tally::default() },
                lens,
            )
        };
        let mut counts: Vec<_> = self.lenses.iter().map(blank).collect();
        let (start, mut replications) = (sampler.trajectory.events(), 0);
        let spent = sampler.trajectory.effort();
        while more(replications, sampler.trajectory.effort() - spent) {
            match sampler.replicate() {
                Ok(()) => replications += 1,
                Err(Halt::Exhausted) => break,
                Err(Halt::Cancelled) => return Err(Interruption::Cancelled),
                Err(Halt::Fault(diagnostic)) => {
                    let replication = Some(before + replications + 1);
                    return Err(Interruption::Fault(Fault {
                        diagnostic: *diagnostic,
                        replication,
                    }));
                }
            }
            for ((sample, (sums, tally, lens)), measure) in
                sampler.samples().zip(&mut counts).zip(measures)
            {
                let (Sample::Value(value) | Sample::Undecided(value)) = sample;
                if matches!(sample, Sample::Undecided(_)) {
                    tally.undecided += 1;
                    tally.profile.sketches.iter_mut().for_each(|sketch| {
                        sketch.push_between(f64::NEG_INFINITY, f64::INFINITY, 1.0)
                    });
                } else {
                    lens.record(&mut tally.profile, value, 1.0);
                }
                if measure.query.is_probability() || value == f64::INFINITY {
                    tally.hits += u64::from(value != 0.0);
                } else {
                    sums.push(value);
                }
            }
        }
        let tallies = counts.into_iter().map(|(sums, mut tally, _)| {
            tally.profile.compress();
            Tally { moments: sums.moments(), ..tally }
        });
        Ok(Summary {
            replications,
            events: sampler.trajectory.events() - start,
            tallies: tallies.collect(),
        })
    }
}
