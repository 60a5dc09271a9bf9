//! A question and the part of the network that bears on it, compiled.

use sanderling_compile::{CompileError, Compiler, Function, Program};
use sanderling_model::{Diagnostic, Evaluator, EventId, Expr, Network, Reactivation, Shape};

use super::question::Question;
use super::terms::Terms;
use crate::Problem;
use crate::moves::{Classes, Rules, Scene, Symmetry};
use crate::pare::pare;
use crate::referee::Clusters;
use crate::trajectory::Probes;
use crate::trajectory::ties::Ranks;

/// What the user has said an event is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Failure,
    Repair,
}

/// An event with a general delay.
pub(super) struct Timer {
    pub event: EventId,
    pub parameters: Vec<Function>,
    /// What its reactivation follows, and whether any change of that counts.
    pub trigger: Option<(Function, bool)>,
}

pub(super) struct Subject {
    pub question: Question,
    pub network: Network,
    pub program: Program,
    pub rules: Rules,
    pub clusters: Clusters,
    pub probes: Probes,
    pub ranks: Ranks,
    pub exponential: Vec<EventId>,
    pub timers: Vec<Timer>,
    /// For each event.
    pub roles: Vec<Option<Role>>,
    /// The target, what must hold on the way, and the reward.
    pub readings: [Function; 3],
    pub terms: Terms,
    symmetry: Symmetry,
    classes: Classes,
}

/// The names that an event answers to: its own and those of its activities, without indices.
pub(super) fn names(network: &Network, id: EventId) -> impl Iterator<Item = String> {
    let event = network.event(id);
    let activities = event.activities().map(|id| &network.activity(id).name);
    activities.chain([&event.name]).map(|name| Shape::family(name))
}

/// A name stands for all that end in it.
pub(super) fn is_named(network: &Network, id: EventId, wanted: &str) -> bool {
    names(network, id).any(|name| {
        name.strip_suffix(wanted).is_some_and(|path| path.is_empty() || path.ends_with('.'))
    })
}

impl Subject {
    pub fn compile(problem: &Problem, question: Question) -> Result<Self, CompileError> {
        let own = [&question.target, &question.holds, &question.reward];
        let roots: Vec<&Expr> = own.into_iter().chain(&problem.network.importance).collect();
        let (network, slots) = pare(&problem.network, &roots);
        let mut compiler = Compiler::new(&network)?;
        let rules = Rules::compile(&network, &mut compiler)?;
        let (mut exponential, mut timers) = (Vec::new(), Vec::new());
        for &event in &rules.timed {
            let Some(delay) = network.delay(event) else {
                exponential.push(event);
                continue;
            };
            let mut function = |expr| compiler.function(expr, network.event_shape(event));
            let parameters =
                delay.parameters.iter().map(&mut function).collect::<Result<_, _>>()?;
            let trigger = match &delay.reactivation {
                Some(Reactivation::BecomesTrue(expr)) => Some((function(expr)?, false)),
                Some(Reactivation::Changes(expr)) => Some((function(expr)?, true)),
                None => None,
            };
            timers.push(Timer { event, parameters, trigger });
        }
        let [target, holds, reward] = own.map(|expr| compiler.function(expr, &Shape::default()));
        let terms = Terms::new(&network, &slots, &question, &mut compiler)?;
        let settings = &problem.settings.rare;
        let role = |id| {
            let lists = [(&settings.failures, Role::Failure), (&settings.repairs, Role::Repair)];
            let is_listed = |all: &[String]| all.iter().any(|name| is_named(&network, id, name));
            lists.into_iter().find(|(all, _)| is_listed(all)).map(|(_, role)| role)
        };
        let probes = Probes::default();
        Ok(Self {
            readings: [target?, holds?, reward?],
            program: compiler.finish()?,
            clusters: Clusters::new(&network, &probes),
            ranks: Ranks::new(&network),
            roles: network.event_ids().map(role).collect(),
            symmetry: Symmetry::default(),
            classes: Classes::default(),
            question,
            rules,
            probes,
            exponential,
            timers,
            terms,
            network,
        })
    }

    #[inline]
    pub fn scene<'a>(&'a self, marking: &'a [i64]) -> Scene<'a> {
        let Self { network, program, rules, symmetry, classes, .. } = self;
        Scene { network, program, rules, symmetry, marking, classes }
    }

    /// Compiled code has failed on one of these, and the evaluator says why.
    #[cold]
    pub fn explain<'e>(
        &self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        (shape, instance): (&Shape, usize),
        marking: &[i64],
    ) -> Diagnostic {
        let mut evaluator = Evaluator::new(&self.network);
        evaluator.enter(shape, instance);
        let error = exprs.into_iter().find_map(|expr| evaluator.value(expr, marking).err());
        self.scene(marking)
            .place(error.unwrap_or_else(|| Diagnostic::new("a value is out of range")))
    }
}
