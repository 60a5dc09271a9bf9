//! What follows in the same step when the place of an element changes, and whether that is allowed.

use rustc_hash::{FxHashMap, FxHashSet};
use sanderling_model::{Assignment, Diagnostic, Expr};

use super::{Lowering, all, any, assign};
use crate::cursor::Parsed;
use crate::galileo::tree::Kind;

pub(super) struct Aftermath {
    pub updates: Vec<Assignment>,
    /// What the restrictions demand before it may fail.
    pub is_allowed: Expr,
    /// Whether they can hold it back for a while, after they have let it run.
    pub may_pause: bool,
}

impl Lowering<'_> {
    pub(super) fn aftermath(&self, at: usize) -> Parsed<Aftermath> {
        let (tree, wiring) = (self.tree, self.wiring);
        // A spare that one gate gives back, or that is repaired, can revive any other of the pool.
        let peers =
            |gate: usize| if wiring.is_repairable[at] { self.sharing.pool(gate) } else { &[] };
        let touched = wiring.reach(tree, &[at], peers, |_| true)?;
        let pooled: Vec<usize> =
            touched.iter().copied().filter(|&it| !peers(it).is_empty()).collect();
        let parents: Vec<usize> =
            pooled.iter().flat_map(|&it| &wiring.at_once[it]).copied().collect();
        let above: FxHashSet<usize> =
            wiring.reach(tree, &parents, |_| &[], |_| true)?.into_iter().collect();
        if let Some(&nested) = pooled.iter().find(|gate| above.contains(gate)) {
            let message = format!(
                "`{}` shares spares, and so does a gate below it, which is not supported with `repair`",
                tree[nested].name
            );
            return Err(Diagnostic::at(tree[nested].span, message)
                .hint("a .san model can say what is to happen"));
        }
        let (later, sooner): (Vec<usize>, Vec<usize>) =
            touched.iter().partition(|&&it| above.contains(&it) || !peers(it).is_empty());
        let of =
            |gates: Vec<usize>| gates.into_iter().flat_map(|it| self.updates[it].iter().cloned());
        let releases = pooled.iter().map(|&gate| self.release(gate));
        let updates: Vec<Assignment> = of(sooner).chain(releases).chain(of(later)).collect();
        wiring.spend(tree, at, updates.iter().map(|each| each.value.size() as usize).sum())?;
        let is_allowed = self.is_allowed(at, &touched, &updates)?;
        let is_under = |gate: &usize| {
            let later = tree[*gate].children.iter().skip(1).filter(|&&child| child != at);
            matches!(tree[*gate].kind, Kind::Sequence)
                && later.copied().any(|child| touched.contains(&child))
        };
        let restrictions = || touched.iter().filter(|&&it| tree[it].is_restriction());
        let recovers = |gate: &usize| {
            tree[*gate].children.iter().any(|&child| child != at && wiring.is_repairable[child])
        };
        let may_pause = restrictions().any(|gate| is_under(gate) || recovers(gate));
        Ok(Aftermath { updates, is_allowed, may_pause })
    }

    /// The condition that the failure of an event would make no child of a restriction fail out of turn.
    fn is_allowed(&self, at: usize, touched: &[usize], updates: &[Assignment]) -> Parsed<Expr> {
        let (tree, span) = (self.tree, self.tree[at].span);
        let restrictions: Vec<_> =
            touched.iter().map(|&it| &tree[it]).filter(|it| it.is_restriction()).collect();
        let Some(place) = self.places[at].as_ref().filter(|_| !restrictions.is_empty()) else {
            return Ok(Expr::constant(true, span));
        };
        let mut values = FxHashMap::default();
        for Assignment { target, value, .. } in
            [&assign(place, self.broken(at))].into_iter().chain(updates)
        {
            let value =
                value.with_places(&|read| values.get(&read.place).cloned()).within_limits()?;
            self.wiring.spend(tree, at, value.size() as usize)?;
            values.insert(target.place, value);
        }
        let after = |child: usize| {
            self.wiring.spend(tree, at, self.failed[child].size() as usize)?;
            self.failed[child].with_places(&|read| values.get(&read.place).cloned()).within_limits()
        };
        let mut demands = Vec::new();
        for restriction in restrictions {
            let children = &restriction.children;
            self.wiring.spend(tree, at, children.len())?;
            let is_touched = |child: &usize| {
                touched
                    .binary_search_by_key(&self.wiring.rank[*child], |&it| self.wiring.rank[it])
                    .is_ok()
            };
            for (position, &child) in children.iter().enumerate().filter(|it| is_touched(it.1)) {
                let is_turn = match (&restriction.kind, position) {
                    (Kind::Sequence, 0) => continue,
                    (Kind::Sequence, _) => after(children[position - 1])?,
                    _ => {
                        let others =
                            children.iter().filter(|&&it| it != child).map(|&it| after(it));
                        any(others.collect::<Parsed<Vec<_>>>()?, span).negation()
                    }
                };
                let is_unchanged = [self.failed[child].clone(), after(child)?.negation()];
                let excuses = is_unchanged.into_iter().filter(|_| child != at);
                demands.push(any(excuses.chain([is_turn]), span));
            }
        }
        all(demands, span).within_limits()
    }
}
