//! The first unit of a sweep: whether to use one clock, and which configurations share it.

use std::sync::atomic::{AtomicBool, Ordering};

use sanderling_model::Diagnostic;
use sanderling_stats::{BlockId, Stream};
use serde::{Deserialize, Serialize};

use super::{Group, Groups, Subset, SweepMode};
use crate::columns::{MOST_LANES, Program};
use crate::sampled::Interruption;
use crate::{auto, methods, simulate};

/// The bytes of markings and rates that a subset should have at most, to stay in the cache.
const CACHE: usize = 1 << 19;
/// The steady state keeps thousands of batches for each configuration, so it has fewer in a subset.
const FEWEST_LANES: usize = 64;
/// What a tick costs apart from its loops, in lanes.
const OVERHEAD: f64 = 300.0;
/// The most parts of rates by which configurations are sorted.
const MOST_FEATURES: usize = 32;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Survey {
    /// `None` if the configurations run separately.
    pub subsets: Option<Vec<Vec<usize>>>,
    pub reason: String,
    /// Whether each then chooses its own methods.
    pub is_choosing: bool,
}

/// The rates of all configurations, as far as they can be told without a marking.
struct Rates {
    /// For each part of a rate that differs: its value in each configuration, times its uses.
    features: Vec<Vec<f64>>,
    /// The sum of the parts that do not.
    constant: f64,
    is_steady: bool,
    most: usize,
}

impl Rates {
    fn new(groups: &Groups, program: &Program, is_steady: bool, most: usize) -> Self {
        let (all, factors): (Vec<usize>, _) =
            ((0..groups.sweep.count()).collect(), program.rate_factors());
        let (mut features, mut constant) = (Vec::<(usize, f64, Vec<f64>)>::new(), 0.0);
        for (index, members) in all.chunks(MOST_LANES).enumerate() {
            let subset = Subset {
                sweep: groups.sweep.clone(),
                members: members.into(),
                has_baseline: false,
            };
            let mut machine = subset.machine(program, Stream::new(0, 0, BlockId(0)));
            for &(node, uses) in factors.iter().filter(|_| index == 0) {
                match program.is_swept(node) {
                    true => features.extend((features.len() < MOST_FEATURES).then_some((
                        node,
                        uses,
                        Vec::new(),
                    ))),
                    false => constant += uses * machine.column(node).get(0).abs(),
                }
            }
            for (node, uses, values) in &mut features {
                let column = machine.column(*node);
                values.extend(
                    (0..members.len()).map(|lane| (*uses * column.get(lane).abs()).min(1e100)),
                );
            }
        }
        Self {
            features: features.into_iter().map(|feature| feature.2).collect(),
            constant,
            is_steady,
            most,
        }
    }

    /// The cost of one clock for some configurations. It ticks at the greatest of each rate, and for
    /// the steady state it must do so for as long as the slowest needs.
    fn cost(&self, members: &[usize]) -> f64 {
        let greatest = |values: &Vec<f64>| members.iter().map(|&at| values[at]).fold(0.0, f64::max);
        let own = |&at: &usize| {
            self.constant + self.features.iter().map(|values| values[at]).sum::<f64>()
        };
        let time = if self.is_steady {
            1.0 / members.iter().map(own).fold(f64::INFINITY, f64::min)
        } else {
            1.0
        };
        let ticks = time * (self.constant + self.features.iter().map(greatest).sum::<f64>());
        ticks * (OVERHEAD + members.len().next_multiple_of(FEWEST_LANES) as f64)
    }

    /// Halves the configurations along the rate that wastes the most ticks, for as long as they are
    /// too many or that pays.
    fn split(&self, members: &mut [usize], subsets: &mut Vec<Vec<usize>>) {
        let waste = |values: &&Vec<f64>| {
            let own = members.iter().map(|&at| values[at]);
            own.clone().fold(0.0, f64::max) - own.sum::<f64>() / members.len() as f64
        };
        if let Some(values) = self.features.iter().max_by(|a, b| waste(a).total_cmp(&waste(b))) {
            members.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        }
        let is_too_many = members.len() > self.most;
        let middle = if is_too_many {
            members.len().div_ceil(self.most) / 2 * self.most
        } else {
            members.len() / 2
        };
        let whole = self.cost(members);
        let (slow, fast) = members.split_at_mut(middle);
        if is_too_many || (middle > 0 && self.cost(slow) + self.cost(fast) < 0.8 * whole) {
            return [slow, fast].into_iter().for_each(|half| self.split(half, subsets));
        }
        subsets.push(members.into());
    }
}

impl Groups {
    pub(super) fn survey(&self, cancelled: &AtomicBool) -> Result<Survey, Interruption> {
        let mode = self.problem.settings.sweep.mode;
        let together = |subsets, reason: &str| Survey {
            subsets: Some(subsets),
            reason: reason.into(),
            is_choosing: false,
        };
        let found =
            if mode == Some(SweepMode::Separate) { None } else { Some(self.subsets(cancelled)?) };
        let shared_cost = found.as_ref().and_then(|found| Some(found.as_ref().ok()?.1[0]));
        let is_choosing =
            self.sweep.may_choose && self.is_worth_choosing(shared_cost, cancelled)?;
        let reason = match found {
            None => "--sweep-mode asked for it".to_owned(),
            Some(_) if is_choosing => "only simulation can share a clock".into(),
            Some(Ok((subsets, _))) if mode.is_some() => {
                return Ok(together(subsets, "--sweep-mode asked for it"));
            }
            Some(Ok((subsets, [shared, apart]))) if shared < apart => {
                return Ok(together(subsets, "a pilot found it faster"));
            }
            Some(Ok(_)) => "a pilot found it faster".into(),
            Some(Err(why)) if mode.is_none() => why,
            Some(Err(why)) => {
                let error = Diagnostic::new(format!(
                    "--sweep-mode: the configurations cannot share a clock, because {why}"
                ));
                return Err(error.hint("leave the option out, and they run separately").into());
            }
        };
        // A mistake in the last configuration should not wait for all the others to be solved.
        for configuration in 0..self.sweep.count() {
            if cancelled.load(Ordering::Relaxed) {
                return Err(Interruption::Cancelled);
            }
            let problem = crate::Problem::new(
                self.sweep.network(configuration)?,
                self.sweep.settings.clone(),
            );
            if let Some(objection) = self.sweep.method.objections(&problem).into_iter().next() {
                return Err(self.sweep.place(objection, configuration).into());
            }
        }
        Ok(Survey { subsets: None, reason, is_choosing })
    }

    /// Whether some configurations find something better than simulation, which on one clock would cost
    /// `shared` for each.
    fn is_worth_choosing(
        &self,
        shared: Option<f64>,
        cancelled: &AtomicBool,
    ) -> Result<bool, Interruption> {
        /// The nanoseconds of compiling a configuration, and those that bounds are worth in a whole sweep.
        const COSTS: (f64, f64) = (3e6, 1e9);
        let count = self.sweep.count();
        let (mut sampled, mut cost, mut simulates) = (vec![0, count / 2, count - 1], 0.0f64, true);
        sampled.dedup();
        for configuration in sampled {
            let problem = self.problem(&Group::Choosing(configuration))?;
            for choice in auto::choose(&problem, cancelled)? {
                simulates &= methods()[choice.method].name() == simulate::NAME;
                cost = cost.max(COSTS.0 + choice.cost);
            }
        }
        Ok(!simulates && shared.is_none_or(|shared| cost < shared + COSTS.1 / count as f64))
    }

    /// The subsets, with what a configuration costs on one clock and apart; or why there can be none.
    #[expect(clippy::type_complexity)]
    fn subsets(
        &self,
        cancelled: &AtomicBool,
    ) -> Result<Result<(Vec<Vec<usize>>, [f64; 2]), String>, Interruption> {
        let network = &self.problem.network;
        let is_steady = network.measures.iter().any(|measure| measure.query.is_steady());
        let program = match self
            .sweep
            .template()
            .map_err(String::from)
            .and_then(|_| Ok(self.sweep.program(is_steady)?))
        {
            Ok(program) => program,
            Err(why) => return Ok(Err(why)),
        };
        let columns = 2 * network.initial().len()
            + 16 * network.measures.len()
            + program.rate_factors().len();
        let fitting = CACHE / (size_of::<f64>() * columns) / FEWEST_LANES * FEWEST_LANES;
        let lanes = if is_steady { FEWEST_LANES } else { fitting.clamp(FEWEST_LANES, MOST_LANES) };
        let most = self.sweep.room(lanes);
        let (mut all, mut subsets): (Vec<usize>, _) =
            ((0..self.sweep.count()).collect(), Vec::new());
        Rates::new(self, &program, is_steady, most).split(&mut all, &mut subsets);

        let (mut sampled, mut total) = (vec![0, subsets.len() / 2, subsets.len() - 1], [0.0; 2]);
        sampled.dedup();
        let members = sampled.iter().map(|&index| subsets[index].len()).sum::<usize>() as f64;
        for index in sampled {
            let problem = self.problem(&Group::Subset(subsets[index].clone()))?;
            let subset = problem.subset().expect("it was made for one");
            match simulate::costs(&problem, subset, cancelled)? {
                Ok(costs) => total = [total[0] + costs[0], total[1] + costs[1]],
                Err(why) => return Ok(Err(why.into())),
            }
        }
        Ok(Ok((subsets, total.map(|cost| cost / members))))
    }
}
