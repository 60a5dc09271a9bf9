//! A network as ground for the path methods.

mod circuit;
mod influence;
mod parts;
mod series;
mod walk;

use std::sync::OnceLock;

use sanderling_compile::{CompileError, Compiler, Program};
use sanderling_model::{ActivityId, Binary, Diagnostic, Expr, Network, Shape, Timing};

use self::circuit::Circuit;
use self::influence::Influence;
use self::parts::Parts;
use self::series::Series;
use self::walk::Walk;
use super::target::{self, Condition};
use super::walker::{Ground, Walker};
use crate::moves::{Classes, Rules, Scene, Symmetry};
use crate::reach::{FROM_THE_START, Graph, Slice};
use crate::referee::Clusters;
use crate::trajectory::Probes;
use crate::{Problem, Shortcut};

/// The most places, and the most activities, with all replicas. Each state costs work for them all.
const LARGEST: usize = 1_000_000;
/// The most conditions for which a proof is sought that they can never hold.
const MOST_PROOFS: usize = 8;

fn slice(network: &Network, conditions: &[Condition]) -> Slice {
    Slice::new(network, &conditions.iter().flatten().collect::<Vec<_>>())
}

/// Why the part of a network that bears on its measures cannot be walked.
pub(super) fn objection(network: &Network) -> Option<Diagnostic> {
    let slice = slice(network, &target::of_network(network).0);
    let used = || slice.events().iter().flat_map(|&id| network.event(id).activities());
    let is_general = |id: &ActivityId| matches!(network.activity(*id).timing, Timing::General(_));
    if let Some(activity) = used().find(is_general).map(|id| network.activity(id)) {
        let name = Shape::family(&activity.name);
        let message = format!("paths need exponential delays, and `{name}` has a general one");
        return Some(Diagnostic::at(activity.span, message).hint("use --method simulate"));
    }
    let activities: usize = used().map(|id| network.activity_shape(id).count()).sum();
    (activities.max(network.initial().len()) > LARGEST).then(|| {
        Diagnostic::new(format!(
            "the model is past the limit for paths of {LARGEST} places or activities"
        ))
        .hint("count identical parts in one place, or use --method simulate")
    })
}

pub(super) struct Compiled {
    /// With only the events that bear on the conditions.
    network: Network,
    conditions: Vec<Condition>,
    ruled_out: Vec<OnceLock<bool>>,
    program: Program,
    rules: Rules,
    clusters: Clusters,
    circuit: Circuit,
    series: Series,
    symmetry: Symmetry,
    parts: Parts,
}

impl Compiled {
    fn scene<'a>(&'a self, marking: &'a [i64], classes: &'a Classes) -> Scene<'a> {
        let Self { network, program, rules, symmetry, .. } = self;
        Scene { network, program, rules, symmetry, marking, classes }
    }

    pub fn new(Problem { network, settings, .. }: &Problem) -> Result<Self, CompileError> {
        let uses = |shortcut| !settings.paths.without.contains(&shortcut);
        let (conditions, targets) = target::of_network(network);
        let mut events = slice(network, &conditions).events().to_vec();
        events.sort_unstable();
        let events = events.into_iter().map(|id| network.event(id).clone()).collect();
        let mut network = network.clone();
        network.events = events;

        let mut compiler = Compiler::new(&network)?;
        let rules = Rules::compile(&network, &mut compiler)?;
        let influence = uses(Shortcut::Incremental).then(|| Influence::new(&network)).flatten();
        let horizon = uses(Shortcut::Distance).then(|| target::horizon(&targets));
        let circuit =
            Circuit::build(&network, &conditions, influence.as_ref(), horizon, &mut compiler)?;
        let series = match &influence {
            Some(influence) if uses(Shortcut::Series) => {
                Series::new(&network, &rules, influence, &circuit, uses(Shortcut::Symmetry))
            }
            _ => Series::default(),
        };
        let symmetry = if uses(Shortcut::Symmetry) {
            Symmetry::new(&network, &conditions.iter().flatten().collect::<Vec<_>>(), &[])
        } else {
            Symmetry::default()
        };
        Ok(Self {
            ruled_out: conditions.iter().take(MOST_PROOFS).map(|_| OnceLock::new()).collect(),
            conditions,
            program: compiler.finish()?,
            rules,
            clusters: Clusters::new(&network, &Probes::default()),
            circuit,
            series,
            parts: Parts::new(&network, &symmetry),
            symmetry,
            network,
        })
    }
}

impl Ground for Compiled {
    fn walker(&self) -> Result<Box<dyn Walker + '_>, Diagnostic> {
        Ok(Box::new(Walk::new(self)))
    }

    fn rules_out(&self, condition: usize) -> bool {
        let (network, [holds, target]) = (&self.network, &self.conditions[condition]);
        let prove = || {
            let onward = Expr::binary(Binary::And, holds.clone(), target.negation(), target.span());
            let (slice, budget) = (Slice::new(network, &[holds, target]), FROM_THE_START / 4);
            let graph =
                Graph::explore(network, &slice, network.initial(), [&onward, target], budget);
            graph.is_some_and(|graph| graph.invariant() == Some(0.0))
        };
        self.ruled_out.get(condition).is_some_and(|known| *known.get_or_init(prove))
    }
}
