//! When an event is active, and when it is dormant as a part of a spare that waits.
//!
//! A *zone* is what gates other than spare gates tie together. One that holds the top event, or no child of a
//! spare gate, is always active. In any other, an element follows the children of spare gates above it.

use indexmap::IndexSet;
use petgraph::unionfind::UnionFind;
use sanderling_model::{Binary, Diagnostic, Expr};

use super::attributes::Life;
use super::spares::Sharing;
use super::tree::{Kind, Tree, Warmth};
use super::wiring::Wiring;
use crate::cursor::Parsed;

const MAX_NESTING: u32 = 1000;

/// The condition for being active, and what the gates that can keep it waiting say of it.
#[derive(Clone)]
pub(super) struct Activation {
    pub condition: Expr,
    pub warmth: Option<Warmth>,
    /// Whether a repair can make it dormant again.
    pub may_end: bool,
}

pub(super) struct Zones<'t> {
    tree: &'t Tree<'t>,
    wiring: &'t Wiring,
    sharing: &'t Sharing,
    zone: Vec<usize>,
    /// For each zone, its elements that are children of spare gates outside it.
    heads: Vec<Vec<usize>>,
    /// Whether an element is the child of a spare gate, or under one in its zone.
    is_led: Vec<bool>,
    known: Vec<Option<Activation>>,
    is_open: Vec<bool>,
    depth: u32,
}

fn ties(kind: &Kind) -> bool {
    matches!(kind, Kind::And | Kind::Vote(_) | Kind::Priority { .. })
}

fn mixed(a: Option<Warmth>, b: Option<Warmth>) -> Option<Warmth> {
    a.zip(b).map(|(a, b)| if a == b { a } else { Warmth::Unsaid }).or(a).or(b)
}

impl<'t> Zones<'t> {
    pub fn new(tree: &'t Tree, wiring: &'t Wiring, sharing: &'t Sharing) -> Self {
        let count = tree.elements.len();
        let mut is_led: Vec<bool> = sharing.users.iter().map(|users| !users.is_empty()).collect();
        let mut sets = UnionFind::<usize>::new(count);
        for &gate in wiring.order.iter().rev().filter(|&&at| ties(&tree[at].kind)) {
            for &child in &tree[gate].children {
                sets.union(gate, child);
                is_led[child] |= is_led[gate];
            }
        }
        let (zone, mut heads) = (sets.into_labeling(), vec![Vec::new(); count]);
        let is_head = |&at: &usize| sharing.users[at].iter().any(|user| zone[user.0] != zone[at]);
        (0..count).filter(is_head).for_each(|at| heads[zone[at]].push(at));
        let (known, is_open) = (vec![None; count], vec![false; count]);
        Self { tree, wiring, sharing, zone, heads, is_led, known, is_open, depth: 0 }
    }

    /// `claims` gives the condition that a spare gate has called on the child at a position.
    pub fn of(&mut self, at: usize, claims: &impl Fn(usize, usize) -> Expr) -> Parsed<Activation> {
        let (tree, zone, span) = (self.tree, self.zone[at], self.tree[at].span);
        if zone == self.zone[tree.top] || self.heads[zone].is_empty() {
            return Ok(Activation {
                condition: Expr::constant(true, span),
                warmth: None,
                may_end: false,
            });
        }
        if let Some(known) = &self.known[at] {
            return Ok(known.clone());
        }
        self.depth += 1;
        if std::mem::replace(&mut self.is_open[at], true) || self.depth > MAX_NESTING {
            let why = match self.depth > MAX_NESTING {
                true => format!("is past the limit of {MAX_NESTING} levels of spare modules"),
                false => "is tied to a spare module that only it could activate".into(),
            };
            return Err(Diagnostic::at(span, format!("`{}` {why}", tree[at].name))
                .hint("let an `fdep` pass the failure on, in the place of a shared child"));
        }
        let leads = |&&gate: &&usize| ties(&tree[gate].kind) && self.is_led[gate];
        let above: Vec<usize> = match self.is_led[at] {
            true => self.wiring.at_once[at].iter().filter(leads).copied().collect(),
            false => self.heads[zone].clone(),
        };
        self.wiring.spend(tree, at, above.len())?;
        let (mut ways, mut warmth, mut may_end) = (IndexSet::new(), None, false);
        for other in above {
            let own = self.of(other, claims)?;
            ways.insert(own.condition);
            may_end |= own.may_end;
            warmth = mixed(warmth, own.warmth);
        }
        for &(gate, position) in &self.sharing.users[at] {
            let own = self.of(gate, claims)?;
            let claim = claims(gate, position);
            let earlier = &tree[gate].children[..position];
            may_end |= own.may_end || earlier.iter().any(|&child| self.wiring.is_repairable[child]);
            self.wiring.spend(tree, at, claim.size() as usize)?;
            ways.insert(Expr::binary(Binary::And, own.condition, claim, span));
            warmth = mixed(warmth, own.warmth);
            if let (Kind::Spare(said), 1..) = (&tree[gate].kind, position) {
                warmth = mixed(warmth, Some(*said));
            }
        }
        let condition = Expr::join(Binary::Or, ways).expect("it has a head").within_limits()?;
        (self.known[at], self.depth) =
            (Some(Activation { condition, warmth, may_end }), self.depth - 1);
        self.of(at, claims)
    }

    /// About a spare that would wait, were it not tied to the top event.
    pub fn warning(&self) -> Option<Diagnostic> {
        let tree = self.tree;
        let mut waiting = vec![None; tree.elements.len()];
        for &at in self.wiring.order.iter().rev() {
            let mut users = self.sharing.users[at].iter().filter(|user| user.1 > 0);
            if let Some(&(gate, _)) = users.next().filter(|_| self.zone[at] == self.zone[tree.top])
            {
                waiting[at] = Some((at, gate));
            }
            let Some((spare, gate)) = waiting[at] else { continue };
            if ties(&tree[at].kind) {
                tree[at].children.iter().for_each(|&child| waiting[child] = Some((spare, gate)));
            }
            let Some(event) = tree[at].event() else { continue };
            let is_cold = matches!(tree[gate].kind, Kind::Spare(Warmth::Cold));
            if matches!(event.life, Life::Phases(..) | Life::General(..))
                && event.dormancy.as_ref().map_or(is_cold, |factor| !factor.is_exactly(1.0))
            {
                let message = format!(
                    "the spare `{}` of `{}` is active from the start, since other gates tie it to the top event; `{}` is never dormant",
                    tree[spare].name, tree[gate].name, tree[at].name
                );
                return Some(Diagnostic::at(tree[spare].span, message));
            }
        }
        None
    }
}
