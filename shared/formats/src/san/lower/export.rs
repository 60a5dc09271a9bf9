//! What is left to do once every name has a meaning: properties get to know the names, and those
//! that nothing uses are warned of.

use indexmap::IndexMap;
use sanderling_model::{Diagnostic, Expr, Reward, Span, Type};

use super::Lowering;
use super::meaning::{Meaning, Typed};
use super::scope::{Entry, Origin, ScopeId};
use crate::cursor::Parsed;
use crate::san::syntax::{Declaration, Declared};

impl Lowering<'_, '_> {
    /// Makes the top level's names known to properties.
    pub(super) fn export(&mut self) -> Parsed<()> {
        self.export_scope(ScopeId::ROOT, "")?;
        for (name, options) in &self.variants {
            if options.iter().all(|option| option.1 == options[0].1)
                && !self.scopes[0].entries.contains_key(name)
            {
                self.model
                    .names
                    .push(((*name).into(), Expr::constant(options[0].1 as i64, Span::default())));
            }
        }
        Ok(())
    }

    pub(super) fn warn_of_unused(&mut self) {
        let mut unused = IndexMap::<Span, (&str, bool)>::new();
        for (scope, entry) in self
            .scopes
            .iter()
            .enumerate()
            .flat_map(|(at, scope)| scope.entries.values().map(move |e| (at, e)))
        {
            let could_be_idle = match entry.origin {
                Origin::Argument(..) => true,
                Origin::Declaration(Declaration { kind, .. }) => {
                    matches!(kind, Declared::Param { .. } | Declared::Model { .. })
                        || (scope > 0 && matches!(kind, Declared::Let { .. }))
                }
                Origin::Place(..) | Origin::Device(..) | Origin::Part(..) => false,
            };
            unused.entry(entry.name.span).or_insert((entry.name.text, could_be_idle)).1 &=
                !entry.used;
        }
        let warnings = unused.into_iter().filter(|(_, (_, idle))| *idle);
        self.model.warnings.extend(warnings.map(|(span, (name, _))| {
            Diagnostic::at(span, format!("`{name}` is never used"))
                .hint("remove it, or look for the place where it was meant")
        }));
    }

    fn export_scope(&mut self, scope: ScopeId, prefix: &str) -> Parsed<()> {
        for position in 0..self.scopes[scope.0].entries.len() {
            let Entry { name, origin, .. } = self.scopes[scope.0].entries[position];
            let (full, meaning) =
                (format!("{prefix}{}", name.text), self.resolve(scope, position)?);
            match (origin, meaning) {
                (Origin::Part(part, None), _) => self.export_scope(part, &format!("{full}."))?,
                (Origin::Argument(..), _) => {}
                (_, Meaning::Reward(..)) if scope != ScopeId::ROOT => {}
                (_, Meaning::Reward(rate, impulses)) => {
                    self.model.add_reward(Reward { name: Some(full), rate, impulses });
                }
                (_, meaning) => {
                    let Ok(Typed { expr, .. }) = self.read(meaning, name.span, None) else {
                        continue;
                    };
                    if expr.ty() == Type::Bool
                        && matches!(origin, Origin::Declaration(_))
                        && scope == ScopeId::ROOT
                    {
                        self.model.labels.push((full.clone(), expr.clone()));
                    }
                    self.model.names.push((full, expr));
                }
            }
        }
        Ok(())
    }
}
