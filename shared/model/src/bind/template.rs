//! One network for many configurations, in which the swept parameters keep no value.

use super::{Binder, Binding};
use crate::{Diagnostic, Domain, Expr, Model, Network, ParameterId, Place, PlaceId, Range};

/// Its expressions hold parameters, so neither the evaluator nor the compiler can run it. What it
/// says of ranges holds for every configuration. Its initial marking means nothing.
#[derive(Clone, Debug)]
pub struct Template {
    pub network: Network,
    /// For each place, its range if that differs between configurations.
    pub limits: Vec<Option<[Expr; 2]>>,
}

impl Model {
    /// The template in which each parameter of `swept` lies in its range. `bindings` are those of any
    /// one configuration. Fails if a swept parameter decides anything that must be constant: a
    /// number of replicas, say, or the time of a measure.
    pub fn template(
        &self,
        bindings: &[Binding],
        swept: &[(ParameterId, Range)],
    ) -> Result<Template, Diagnostic> {
        let mut binder = Binder::new(self);
        binder.swept = swept;
        binder.bind(bindings)?;
        Ok(Template { network: binder.network, limits: binder.limits })
    }
}

impl Binder<'_> {
    /// The domain that holds a place's values in all configurations, if its range is left open.
    pub(super) fn open_domain(
        &mut self,
        place: &Place<Expr>,
    ) -> Result<Option<Domain>, Diagnostic> {
        self.limits.push(None);
        if self.swept.is_empty() {
            return Ok(None);
        }
        let Domain::Bounded(low, high) = &place.domain else { return Ok(None) };
        let ends = [self.expr(low)?, self.expr(high)?];
        if !ends.iter().any(Expr::has_parameters) {
            return Ok(None);
        }
        let (low, high) = (ends[0].range().low as i64, ends[1].range().high as i64);
        self.limits[self.network.places().len()] = Some(ends);
        Ok(Some(Domain::Bounded(low, high.max(low))))
    }

    /// Fails if the initial value of a place was left open.
    pub(super) fn require_initial(&self, id: PlaceId, what: &str) -> Result<(), Diagnostic> {
        let initial = &self.network.place(id).initial;
        if initial.has_parameters() {
            return Err(swept_constant(initial, what));
        }
        Ok(())
    }
}

pub(super) fn swept_constant(expr: &Expr, what: &str) -> Diagnostic {
    Diagnostic::at(expr.span(), format!("{what} depends on a swept parameter"))
}
