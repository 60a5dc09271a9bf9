//! When each kind of gate has failed, and what it remembers.

use sanderling_model::{Assignment, Binary, Domain, Expr};

use super::{Lowering, all, any, assign, holds};
use crate::cursor::Parsed;
use crate::galileo::tree::Kind;
use crate::integers::whole;

impl Lowering<'_> {
    /// For an element whose children have theirs.
    pub(super) fn condition(&mut self, at: usize) -> Parsed<Expr> {
        let (element, span) = (&self.tree[at], self.tree[at].span);
        let children: Vec<Expr> =
            element.children.iter().map(|&it| self.failed[it].clone()).collect();
        Ok(match element.kind {
            Kind::Event(_) => {
                let triggers = self.wiring.merged[at].iter().map(|&it| self.failed[it].clone());
                let shadows = self.shadows[at].iter().map(|own| own.1.clone());
                any([self.has_broken(at)].into_iter().chain(triggers).chain(shadows), span)
            }
            Kind::Vote(1) => any(children, span),
            Kind::Vote(needed) if needed < children.len() => {
                let count = Expr::join(Binary::Add, children.iter().map(Expr::indicator));
                let count = count.expect("a gate has children");
                Expr::binary(Binary::LessOrEqual, whole(needed, span), count, span)
            }
            Kind::Spare(_) if self.places[at].is_some() => self.claiming(at)?,
            // With spares of its own, a gate uses the first child that works.
            Kind::And | Kind::Vote(_) | Kind::Spare(_) => all(children, span),
            Kind::Priority { needs_all: true, .. } => {
                let pairs =
                    (1..children.len()).map(|next| self.is_in_order(at, next - 1, &children[next]));
                let pairs: Vec<Expr> = pairs.collect();
                all(children.into_iter().chain(pairs), span)
            }
            Kind::Priority { .. } => {
                let others = any(children[1..].iter().cloned(), span);
                all([children[0].clone(), self.is_in_order(at, 0, &others)], span)
            }
            Kind::Dependency(_) => {
                self.places[at].as_ref().map_or_else(|| children[0].clone(), |it| holds(it, 1))
            }
            Kind::Sequence | Kind::Mutex => Expr::constant(false, span),
        })
    }

    /// The condition that `rival` did not come before the child of a priority gate at `position`.
    fn is_in_order(&mut self, gate: usize, position: usize, rival: &Expr) -> Expr {
        let (element, span) = (&self.tree[gate], self.tree[gate].span);
        let Kind::Priority { needs_all, is_inclusive } = element.kind else {
            unreachable!("only priority gates ask")
        };
        let child = element.children[position];
        let (first, name) = (self.failed[child].clone(), self.tree[child].name);
        let is_late = self.place(format!("{}: {name} is late", element.name), Domain::Bool, span);
        // An inclusive gate stops looking at the rival as the child fails, an exclusive one after that step.
        let seen = (!is_inclusive).then(|| {
            self.place(format!("{}: {name} has failed", element.name), Domain::Bool, span)
        });
        let is_settled = all([first.clone()].into_iter().chain(seen.clone()), span);
        // A `pand` starts afresh when the rival is repaired.
        let kept = all([is_late.clone()].into_iter().chain(needs_all.then(|| rival.clone())), span);
        let value = Expr::select(is_settled, kept, rival.clone(), span);
        self.updates[gate].push(assign(&is_late, value));
        self.updates[gate].extend(seen.map(|seen| assign(&seen, first)));
        is_late.negation()
    }

    /// A spare gate that shares. Its place is the position of the child in use, or past the last.
    fn claiming(&mut self, gate: usize) -> Parsed<Expr> {
        let (children, span) = (&self.tree[gate].children, self.tree[gate].span);
        let uses = self.uses(gate).clone();
        let works = |position: usize| self.failed[children[position]].negation();
        let mut next = whole(children.len(), span);
        for position in (1..children.len()).rev() {
            let others =
                self.sharing.users[children[position]].iter().filter(|user| user.0 != gate);
            self.wiring.spend(self.tree, gate, others.clone().count())?;
            let is_free = others.map(|&(other, at)| holds(self.uses(other), at).negation());
            let is_available = all([works(position)].into_iter().chain(is_free), span);
            next = Expr::select(is_available, whole(position, span), next, span).within_limits()?;
        }
        let is_content = (0..children.len()).map(|at| all([holds(&uses, at), works(at)], span));
        let value =
            Expr::select(any(is_content, span), uses.clone(), next, span).within_limits()?;
        self.updates[gate].push(assign(&uses, value));
        Ok(holds(&uses, children.len()))
    }

    fn uses(&self, gate: usize) -> &Expr {
        self.places[gate].as_ref().expect("a gate that shares has a place")
    }

    /// A gate that shares goes back to its primary, if that has been repaired.
    pub(super) fn release(&self, gate: usize) -> Assignment {
        let (uses, span) = (self.uses(gate), self.tree[gate].span);
        let primary = self.failed[self.tree[gate].children[0]].clone();
        assign(uses, Expr::select(primary, uses.clone(), whole(0, span), span))
    }

    /// The condition that a spare gate has called on the child at `position`.
    pub(super) fn claims(&self, gate: usize, position: usize) -> Expr {
        let (children, span) = (&self.tree[gate].children, self.tree[gate].span);
        let child = children[position];
        match &self.places[gate] {
            Some(_) if position == 0 => Expr::constant(true, span),
            Some(uses) if self.tree[child].event().is_some() => holds(uses, position),
            // What is left of a module that has failed stays active.
            Some(uses) => {
                let is_past = Expr::binary(Binary::Less, whole(position, span), uses.clone(), span);
                any([holds(uses, position), all([is_past, self.failed[child].clone()], span)], span)
            }
            None => all(children[..position].iter().map(|&it| self.failed[it].clone()), span),
        }
    }
}
