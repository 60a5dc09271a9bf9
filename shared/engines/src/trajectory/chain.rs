//! The simulator for small Markov chains, whose whole event loop is compiled.

use sanderling_compile::{
    self as compile, Chain, CompileError, Compiler, Exit, Function, Kernel, Machine, Program,
    Transition,
};
use sanderling_model::{
    Binary, EventId, Expr, Firing, Network, Occasion, Participant, Shape, Statement,
};
use sanderling_stats::Stream;

use super::explain::Scene;
use super::{Failure, Probes, Stop, Trajectory};

/// With more, a search tree over the rates is faster and compiles sooner.
const MOST_TRANSITIONS: usize = 256;
const MOST_SLOTS: usize = 1024;
/// The most operators in all rates and effects, which synchronisation multiplies.
const MOST_OPERATORS: u64 = 60_000;
const BATCH: usize = 256;

pub(crate) struct Compiled {
    kernel: Kernel,
    program: Program,
    values: Vec<Function>,
    conditions: Vec<Function>,
    /// What each transition stands for.
    firings: Vec<Firing>,
}

impl Compiled {
    /// `None` if the network is not small, exponential and free of replicas and computed indices.
    pub fn new(network: &Network, probes: &Probes) -> Result<Option<Self>, CompileError> {
        let Some(firings) = firings(network) else { return Ok(None) };
        let Some(chain) = chain(network, probes, &firings) else { return Ok(None) };
        let mut compiler = Compiler::new(network)?;
        let mut compile = |exprs: &[Expr]| {
            exprs
                .iter()
                .map(|expr| compiler.function(expr, &Shape::default()))
                .collect::<Result<_, _>>()
        };
        let (values, conditions) = (compile(&probes.values)?, compile(&probes.conditions)?);
        let (kernel, program) = (Kernel::compile(network, &chain)?, compiler.finish()?);
        Ok(Some(Self { kernel, program, values, conditions, firings }))
    }

    pub fn trajectory<'a>(
        &'a self,
        network: &'a Network,
        probes: &'a Probes,
        stream: Stream,
    ) -> Walk<'a> {
        Walk {
            compiled: self,
            network,
            probes,
            machine: self.kernel.machine(),
            stream,
            draws: [[0.0; 2]; BATCH],
            next: BATCH,
            events: 0,
            horizons: 0,
            recorded_events: 0,
        }
    }
}

/// Every combination of participants and cases, of every event.
fn firings(network: &Network) -> Option<Vec<Firing>> {
    let flat = network.components.iter().all(|component| component.replicas.is_none());
    if !flat
        || network.initial().len() > MOST_SLOTS
        || network.event_ids().any(|id| network.leader(id).is_some())
    {
        return None;
    }
    let mut all = Vec::new();
    for event in network.event_ids() {
        let mut combinations = vec![Vec::new()];
        for party in &network.event(event).parties {
            let options = party.activities.iter().flat_map(|&activity| {
                let cases = 0..network.activity(activity).cases.len();
                cases.map(move |case| Participant { activity, instance: 0, case })
            });
            if all.len() + combinations.len() * options.clone().count() > MOST_TRANSITIONS {
                return None;
            }
            let extended = |so_far: &Vec<_>| {
                options.clone().map(|next| [so_far, &[next][..]].concat()).collect::<Vec<_>>()
            };
            combinations = combinations.iter().flat_map(extended).collect();
        }
        all.extend(combinations.into_iter().map(|participants| Firing {
            event,
            instance: 0,
            participants,
        }));
    }
    Some(all)
}

fn chain<'a>(network: &'a Network, probes: &Probes, firings: &[Firing]) -> Option<Chain<'a>> {
    let transitions = firings.iter().map(|firing| transition(network, probes, firing));
    let integrals = probes.integrals.iter().map(|integral| compile::Integral {
        rate: integral.rate.clone(),
        forgets: integral.forgets,
        alarmed: integral.alarmed,
    });
    let chain = Chain {
        transitions: transitions.collect::<Option<_>>()?,
        integrals: integrals.collect(),
        conditions: probes.conditions.clone(),
    };

    let (mut fixed, mut operators) = (true, 0);
    let mut check = |expr: &Expr| {
        operators += u64::from(expr.size());
        if operators <= MOST_OPERATORS {
            expr.reads(&mut |place| fixed &= network.fixed_slot(place).is_some());
        }
    };
    for transition in &chain.transitions {
        check(&transition.rate);
        transition.impulses.iter().for_each(|(_, impulse)| check(impulse));
        transition.effects.iter().for_each(|effect| Statement::expressions(effect, &mut check));
    }
    chain.integrals.iter().map(|integral| &integral.rate).chain(&chain.conditions).for_each(check);
    (fixed && operators <= MOST_OPERATORS).then_some(chain)
}

/// `None` if a target is not a fixed slot, or two participants may assign to the same.
fn transition<'a>(
    network: &'a Network,
    probes: &Probes,
    firing: &Firing,
) -> Option<Transition<'a>> {
    let (mut effects, mut assigned) = (Vec::new(), Vec::new());
    let (mut guards, mut factors) = (Vec::new(), Vec::new());
    for participant in &firing.participants {
        let activity = network.activity(participant.activity);
        let effect = activity.cases[participant.case].effect.as_slice();
        let mut targets = Vec::new();
        Statement::assignments(effect, &mut |each| targets.push(network.fixed_slot(&each.target)));
        if targets.iter().any(|slot| slot.is_none() || assigned.contains(slot)) {
            return None;
        }
        assigned.extend(targets);
        effects.push(effect);
        guards.push(activity.guard.clone());
        factors.push(activity.case_intensity(participant.case));
    }
    let rate = Expr::join(Binary::Multiply, factors)?.only_if(&Expr::join(Binary::And, guards)?);

    let mut impulses = Vec::new();
    for (index, integral) in probes.integrals.iter().enumerate() {
        for impulse in &integral.impulses {
            let times = usize::from(impulse.on == Occasion::Event(firing.event))
                + firing.participants.iter().filter(|each| impulse.on.involves(each)).count();
            impulses.extend(std::iter::repeat_n((index, impulse.value.clone()), times));
        }
    }
    Some(Transition { rate, effects, impulses })
}

pub(crate) struct Walk<'a> {
    compiled: &'a Compiled,
    network: &'a Network,
    probes: &'a Probes,
    machine: Machine<'a>,
    stream: Stream,
    draws: [[f64; 2]; BATCH],
    /// The first draw that is not used yet.
    next: usize,
    events: u64,
    /// The draws that fell past a horizon.
    horizons: u64,
    recorded_events: u64,
}

impl Walk<'_> {
    fn scene(&self) -> Scene<'_> {
        Scene { network: self.network, marking: self.marking(), time: self.time() }
    }

    #[inline]
    fn evaluate(&self, function: Function, expr: &Expr) -> Result<f64, Failure> {
        let value = self.compiled.program.value(function, self.marking(), 0);
        if value.is_nan() { Err(self.scene().expression(expr)) } else { Ok(value) }
    }

    #[cold]
    fn failure(&mut self, exit: Exit) -> Failure {
        if exit == Exit::EffectFault {
            self.events -= 1;
            return self.scene().firing(&self.compiled.firings[self.machine.latest()], self.probes);
        }
        let conditions = self.probes.conditions.iter().enumerate();
        let armed = conditions.filter(|&(index, _)| self.machine.is_armed(index));
        self.scene().marking(self.probes, armed.map(|(_, condition)| condition))
    }
}

impl Trajectory for Walk<'_> {
    fn draw_from(&mut self, stream: Stream) {
        (self.stream, self.next) = (stream, BATCH);
    }

    #[inline]
    fn restart(&mut self) -> Result<(), Failure> {
        if self.machine.restart() { Ok(()) } else { Err(self.failure(Exit::MarkingFault)) }
    }

    #[inline]
    fn advance(&mut self, until: f64, budget: u64) -> Result<Stop, Failure> {
        if until <= self.time() {
            return Ok(Stop::Time);
        }
        let last = self.events.saturating_add(budget);
        while self.events < last {
            if self.next == BATCH {
                self.stream.fill(&mut self.draws);
                self.next = 0;
            }
            let end = self.next + (last - self.events).min((BATCH - self.next) as u64) as usize;
            let (exit, used) = self.machine.run(until, &self.draws[self.next..end]);
            let overshot = u64::from(exit == Exit::Horizon);
            self.next += used;
            self.events += used as u64 - overshot;
            self.horizons += overshot;
            match exit {
                Exit::Draws => {}
                Exit::Watch => return Ok(Stop::Watch),
                Exit::Deadlock if until == f64::INFINITY => return Ok(Stop::Deadlock),
                Exit::Horizon | Exit::Deadlock => {
                    self.machine.wait(until);
                    return Ok(Stop::Time);
                }
                Exit::EffectFault | Exit::MarkingFault => return Err(self.failure(exit)),
            }
        }
        Ok(Stop::Budget)
    }

    #[inline]
    fn time(&self) -> f64 {
        self.machine.time()
    }

    #[inline]
    fn marking(&self) -> &[i64] {
        self.machine.marking()
    }

    #[inline]
    fn events(&self) -> u64 {
        self.events
    }

    fn effort(&self) -> u64 {
        self.events
    }

    fn randomness(&self) -> u128 {
        (self.events + self.horizons).into()
    }

    #[inline]
    fn value(&self, index: usize) -> Result<f64, Failure> {
        self.evaluate(self.compiled.values[index], &self.probes.values[index])
    }

    #[inline]
    fn holds(&self, condition: usize) -> Result<bool, Failure> {
        Ok(self
            .evaluate(self.compiled.conditions[condition], &self.probes.conditions[condition])?
            != 0.0)
    }

    #[inline]
    fn arm(&mut self, condition: usize, armed: bool) {
        self.machine.arm(condition, armed);
    }

    #[inline]
    fn total(&self, integral: usize) -> f64 {
        self.machine.total(integral)
    }

    fn set_alarm(&mut self, integral: usize, level: f64) {
        self.machine.set_alarm(integral, level);
    }

    fn recorded(&mut self) -> Vec<Firing> {
        let fresh = std::mem::replace(&mut self.recorded_events, self.events) < self.events;
        fresh.then(|| self.compiled.firings[self.machine.latest()].clone()).into_iter().collect()
    }

    fn clocks(&self) -> Vec<(EventId, usize, f64)> {
        Vec::new()
    }
}
