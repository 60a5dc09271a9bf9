//! Takes a condition apart into a monotone circuit over *leaves*, each of which reads one independent part.

use indexmap::{IndexMap, IndexSet};
use petgraph::unionfind::UnionFind;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use sanderling_model::{Binary, EventId, Expr, Kind, Network, PlaceId, Unary};

use crate::ground::vote;
use crate::reach::Slice;

/// A pattern of leaves must be exact as a real.
const MOST_LEAVES_OF_A_PART: usize = 52;
/// Building a diagram recurses once for each.
const MOST_LEAVES: usize = 100_000;

/// Places and events that nothing else touches.
#[derive(Default)]
pub(super) struct Part {
    pub places: Vec<PlaceId>,
    pub events: Vec<EventId>,
    pub leaves: IndexSet<Expr, FxBuildHasher>,
    /// A leaf that makes the whole condition true by itself.
    pub decisive: Option<usize>,
}

pub(super) enum Gate {
    /// A part, and one of its leaves.
    Leaf(usize, usize),
    /// It holds if so many of these earlier gates do.
    AtLeast(usize, Vec<usize>),
}

pub(super) struct Outline {
    /// In the order in which the condition first reads them.
    pub parts: Vec<Part>,
    /// The last is the condition.
    pub gates: Vec<Gate>,
}

/// A condition, and whether it is wanted to hold.
type Literal = (Expr, bool);

/// A literal as "at least so many of these", unless it is opaque.
fn inputs((expr, wanted): &Literal) -> Option<(usize, Vec<Literal>)> {
    match expr.kind() {
        Kind::Unary(Unary::Not, inner) => Some((1, vec![(inner.clone(), !wanted)])),
        Kind::Binary(op @ (Binary::And | Binary::Or), a, b) => {
            let needed = 1 + usize::from((*op == Binary::And) == *wanted);
            Some((needed, vec![(a.clone(), *wanted), (b.clone(), *wanted)]))
        }
        Kind::Binary(
            op @ (Binary::Less | Binary::LessOrEqual | Binary::Equal | Binary::NotEqual),
            a,
            b,
        ) => {
            let (needed, all) = vote(*op, [a, b], *wanted).filter(|vote| vote.1.len() > 1)?;
            Some((needed, all.into_iter().map(|input| (input, true)).collect()))
        }
        _ => None,
    }
}

fn written((expr, wanted): &Literal) -> Expr {
    if *wanted { expr.clone() } else { expr.negation() }
}

/// The operands of a run of `and`, or of `or`, as far as `opens` allows.
fn operands(top: &Literal, is_and: bool, opens: &mut impl FnMut(&Expr) -> bool) -> Vec<Literal> {
    let (mut found, mut pending, mut seen) = (Vec::new(), vec![top.clone()], FxHashSet::default());
    while let Some(next) = pending.pop() {
        if !seen.insert(next.clone()) {
            continue;
        }
        match opens(&next.0).then(|| inputs(&next)).flatten() {
            Some((needed, all)) if needed == if is_and { all.len() } else { 1 } => {
                pending.extend(all.into_iter().rev())
            }
            _ => found.push(next),
        }
    }
    found
}

/// Those that make the condition true by themselves.
pub(super) fn disjuncts(condition: &Expr) -> Vec<Expr> {
    operands(&(condition.clone(), true), false, &mut |_| true).iter().map(written).collect()
}

#[derive(Clone, Copy, PartialEq)]
enum Home {
    Nowhere,
    /// The place that stands for the part.
    In(usize),
    Several,
}

struct Builder {
    sets: UnionFind<usize>,
    homes: FxHashMap<Expr, Home>,
    known: FxHashMap<Literal, usize>,
    parts: IndexMap<usize, Part, FxBuildHasher>,
    gates: Vec<Gate>,
}

impl Outline {
    /// Each of `kept` stays within one part. `None` if the condition rests on replicas or arrays, or has too many leaves.
    pub fn new(network: &Network, condition: &Expr, kept: &[Expr]) -> Option<Self> {
        let slice = Slice::new(network, &[condition]);
        let places: Vec<PlaceId> = slice.slots().iter().map(|&slot| network.owner(slot)).collect();
        let mut activities = slice.events().iter().flat_map(|&id| network.event(id).activities());
        if places.iter().any(|&id| !network.place_shape(id).0.is_empty())
            || activities.any(|id| !network.activity_shape(id).0.is_empty())
            || network
                .places()
                .iter()
                .any(|place| place.dimensions.iter().any(|axis| axis.length == 0))
        {
            return None;
        }
        let (homes, known, parts, gates) = Default::default();
        let mut builder =
            Builder { sets: UnionFind::new(network.places().len()), homes, known, parts, gates };
        let mut events: Vec<(EventId, Option<usize>)> =
            slice.events().iter().map(|&id| (id, None)).collect();
        events.sort_unstable();
        for (id, first) in &mut events {
            for activity in network.event(*id).activities().map(|id| network.activity(id)) {
                activity.assignments(&mut |each| builder.join(first, each.target.place));
                activity.expressions(&mut |expr| {
                    expr.reads(&mut |read| builder.join(first, read.place))
                });
            }
        }
        kept.iter().for_each(|expr| builder.tie(expr));
        let top = (condition.clone(), true);
        builder.tie_the_opaque(&top, &mut FxHashSet::default());

        let gates = builder.junction(&top, false);
        for &gate in &gates {
            if let Gate::Leaf(part, leaf) = builder.gates[gate] {
                builder.parts[part].decisive = Some(leaf);
            }
        }
        builder.gates.push(Gate::AtLeast(1, gates));
        let Builder { mut parts, gates, sets, .. } = builder;
        for place in places {
            parts.get_mut(&sets.find(place.0))?.places.push(place);
        }
        for (id, first) in events {
            parts.get_mut(&sets.find(first?))?.events.push(id);
        }
        let leaves = || parts.values().map(|part| part.leaves.len());
        let fits = leaves().all(|count| count <= MOST_LEAVES_OF_A_PART)
            && leaves().sum::<usize>() <= MOST_LEAVES;
        fits.then(|| Self { parts: parts.into_values().collect(), gates })
    }
}

impl Builder {
    fn join(&mut self, first: &mut Option<usize>, place: PlaceId) {
        self.sets.union(*first.get_or_insert(place.0), place.0);
    }

    fn tie(&mut self, expr: &Expr) {
        let mut first = None;
        expr.reads(&mut |read| self.join(&mut first, read.place));
    }

    fn tie_the_opaque(&mut self, literal: &Literal, seen: &mut FxHashSet<Literal>) {
        match seen.insert(literal.clone()).then(|| inputs(literal)) {
            Some(Some((_, all))) => all.iter().for_each(|input| self.tie_the_opaque(input, seen)),
            Some(None) => self.tie(&literal.0),
            None => {}
        }
    }

    fn home(&mut self, expr: &Expr) -> Home {
        match expr.kind() {
            Kind::Place(read) => return Home::In(self.sets.find_mut(read.place.0)),
            _ if !expr.reads_marking() => return Home::Nowhere,
            _ if let Some(&known) = self.homes.get(expr) => return known,
            _ => {}
        }
        let home = expr.kind().operands().fold(Home::Nowhere, |all, operand| {
            match (all, self.home(operand)) {
                (Home::Nowhere, one) | (one, Home::Nowhere) => one,
                (a, b) if a == b => a,
                _ => Home::Several,
            }
        });
        self.homes.insert(expr.clone(), home);
        home
    }

    /// The gates under a run of `and` or of `or`. Operands that read the same part become one leaf.
    fn junction(&mut self, top: &Literal, is_and: bool) -> Vec<usize> {
        let all = operands(top, is_and, &mut |expr| self.home(expr) == Home::Several);
        let mut groups: IndexMap<Result<usize, usize>, Vec<Literal>, FxBuildHasher> =
            IndexMap::default();
        for (at, literal) in all.into_iter().enumerate() {
            let key = if let Home::In(part) = self.home(&literal.0) { Ok(part) } else { Err(at) };
            groups.entry(key).or_default().push(literal);
        }
        let op = if is_and { Binary::And } else { Binary::Or };
        let gate = |group: Vec<Literal>| match &group[..] {
            [only] => self.gate(only),
            _ => self
                .gate(&(Expr::join(op, group.iter().map(written)).expect("it is not empty"), true)),
        };
        groups.into_values().map(gate).collect()
    }

    fn gate(&mut self, literal: &Literal) -> usize {
        if let Some(&known) = self.known.get(literal) {
            return known;
        }
        let gate = match (self.home(&literal.0), literal.0.value()) {
            (_, Some(value)) => {
                Gate::AtLeast(usize::from(value.is_true() != literal.1), Vec::new())
            }
            (Home::Several, _) => match inputs(literal).expect("what is opaque was tied") {
                (1, all) if all.len() == 1 => Gate::AtLeast(1, vec![self.gate(&all[0])]),
                (1, _) => Gate::AtLeast(1, self.junction(literal, false)),
                (needed, all) if needed == all.len() => {
                    let gates = self.junction(literal, true);
                    Gate::AtLeast(gates.len(), gates)
                }
                (needed, all) => {
                    Gate::AtLeast(needed, all.iter().map(|input| self.gate(input)).collect())
                }
            },
            // A constant that is not folded has an error in it, which a part without places will show.
            (home, None) => {
                let entry =
                    self.parts.entry(if let Home::In(part) = home { part } else { usize::MAX });
                Gate::Leaf(entry.index(), entry.or_default().leaves.insert_full(written(literal)).0)
            }
        };
        self.gates.push(gate);
        self.known.insert(literal.clone(), self.gates.len() - 1);
        self.gates.len() - 1
    }
}
