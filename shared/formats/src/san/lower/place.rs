//! Places, their types, and values as the types demand.

use sanderling_model::{
    Allowed, Axis, Binary, Diagnostic, Domain, Expr, PlaceId, PlaceRef, Span, Type, Unary, Value,
};

use super::Lowering;
use super::meaning::{EnumId, Meaning, Typed};
use super::scope::fixed;
use crate::cursor::Parsed;
use crate::errors::unknown;
use crate::san::syntax::{Expression, Form, Place};
use crate::typing;

/// A type, and which enum if it is one.
pub(super) type FullType = (Type, Option<EnumId>);

impl<'a> Lowering<'_, 'a> {
    pub(super) fn named_type(&self, name: &str, span: Span) -> Parsed<FullType> {
        let enumeration = self.enums.iter().position(|(known, _)| *known == name).map(EnumId);
        match name {
            "bool" => Ok((Type::Bool, None)),
            "int" => Ok((Type::Int, None)),
            "real" => Ok((Type::Real, None)),
            _ if enumeration.is_some() => Ok((Type::Int, enumeration)),
            _ => {
                let known = ["bool", "int", "real"]
                    .into_iter()
                    .chain(self.enums.iter().map(|(known, _)| *known));
                Err(unknown(["type", "types"], name, span, known))
            }
        }
    }

    /// `value` as one of the type `wanted`, which `what` must be.
    pub(super) fn convert(
        &self,
        value: Typed,
        (ty, enumeration): FullType,
        what: &str,
    ) -> Parsed<Typed> {
        if value.enumeration == enumeration {
            return Ok(Typed { expr: typing::convert(value.expr, ty, what)?, enumeration });
        }
        let describe = |ty: Type, enumeration: Option<EnumId>| match enumeration {
            Some(id) => format!("a value of `{}`", self.enums[id.0].0),
            None if ty == Type::Real => "a number".into(),
            None => ty.to_string(),
        };
        let (wanted, found) =
            (describe(ty, enumeration), describe(value.expr.ty(), value.enumeration));
        let hint = match (enumeration, value.enumeration) {
            (Some(id), _) => format!("its values are {}", self.enums[id.0].1.join(", ")),
            _ => "an enum is not a number or a condition; compare it with `==`".into(),
        };
        Err(Diagnostic::at(
            value.expr.span(),
            format!("{what} must be {wanted}, but this is {found}"),
        )
        .hint(hint))
    }

    /// The axes of a place: those of its replicas, then its own.
    pub(super) fn axes_of(&self, id: PlaceId) -> Vec<&Axis<Expr>> {
        let place = &self.model.places[id.0];
        self.model.axes(place.component).into_iter().chain(&place.dimensions).collect()
    }

    /// How many indices are still to be given.
    pub(super) fn open_axes(&self, place: &PlaceRef) -> usize {
        self.axes_of(place.place).len() - place.indices.len()
    }

    pub(super) fn reading(&self, place: PlaceRef, span: Span) -> Typed {
        let (ty, enumeration) = (
            self.model.places[place.place.0].domain.ty(),
            self.place_enums.get(&place.place).copied(),
        );
        Typed { expr: Expr::place(place, ty, span), enumeration }
    }

    pub(super) fn place(&mut self, place: &Place<'a>, id: PlaceId) -> Parsed<Meaning> {
        const LENGTH: &str = "the length of an array";
        let span = self.model.places[id.0].span;
        let mut dimensions = Vec::new();
        for length in &place.dimensions {
            let length = fixed(self.value(length, Type::Int, LENGTH)?, LENGTH)?;
            dimensions.push(Axis { index: self.model.add_var(), length });
        }
        let declared = place.domain.as_ref().map(|domain| self.domain(domain)).transpose()?;
        let initial = place
            .initial
            .as_ref()
            .map(|initial| self.initial(initial, &dimensions, declared.as_ref().and_then(|d| d.1)));
        let (initial, (domain, enumeration)) = match (initial.transpose()?, declared) {
            (Some(initial), None) => (
                initial.expr.clone(),
                (self.whole_domain((initial.expr.ty(), initial.enumeration)), initial.enumeration),
            ),
            (Some(initial), Some(declared)) => (
                self.convert(initial, (declared.0.ty(), declared.1), "the initial value")?.expr,
                declared,
            ),
            (None, Some(declared)) => match &declared.0 {
                Domain::Bounded(low, _) => (low.clone(), declared),
                domain => (Expr::constant(Value::from_slot(domain.ty(), 0), span), declared),
            },
            (None, None) => unreachable!("the parser asks for a type or a value"),
        };
        self.place_enums.extend(enumeration.map(|enumeration| (id, enumeration)));
        let lowered = &mut self.model.places[id.0];
        (lowered.dimensions, lowered.domain, lowered.initial) =
            (dimensions, domain, fixed(initial, "an initial value")?);
        Ok(Meaning::Place(self.own_place(id)))
    }

    /// A place of the present scope, in the present replica.
    pub(super) fn own_place(&self, id: PlaceId) -> PlaceRef {
        let (replicas, span) =
            (self.model.axes(self.scope().component), self.model.places[id.0].span);
        let indices = replicas.iter().map(|axis| Expr::var(axis.index, Type::Int, span)).collect();
        PlaceRef { place: id, indices }
    }

    fn whole_domain(&self, ty: FullType) -> Domain<Expr> {
        match ty {
            (_, Some(id)) => Domain::Enum(self.enums[id.0].1.clone()),
            (Type::Bool, _) => Domain::Bool,
            (Type::Int, _) => Domain::Int,
            (Type::Real, _) => Domain::Real,
        }
    }

    fn domain(&mut self, written: &Expression<'a>) -> Parsed<(Domain<Expr>, Option<EnumId>)> {
        const END: &str = "the end of a place's range";
        let named = match written.form {
            Form::Name(name) => Some(self.named_type(name, written.span)),
            _ => None,
        };
        match (named, self.meaning(written)) {
            (Some(Ok(ty)), _) => Ok((self.whole_domain(ty), ty.1)),
            (_, Ok(Meaning::Range(low, high))) => {
                let [low, high] =
                    [low, high].map(|end| fixed(typing::convert(end, Type::Int, END)?, END));
                Ok((Domain::Bounded(low?, high?), None))
            }
            (Some(Err(error)), Err(_)) | (None, Err(error)) => Err(error),
            _ => Err(Diagnostic::at(written.span, "expected a type or a range")
                .hint("a place holds `bool`, `int`, `real`, an enum, or a range such as `0..5`")),
        }
    }

    /// One value for all elements, in which `index` is the last index, or a list of them.
    fn initial(
        &mut self,
        written: &Expression<'a>,
        dimensions: &[Axis<Expr>],
        wanted: Option<EnumId>,
    ) -> Parsed<Typed> {
        let span = written.span;
        let index = |axis: &Axis<Expr>| Expr::var(axis.index, Type::Int, span);
        self.context.locals.extend(dimensions.last().map(|axis| ("index", index(axis).into())));
        let mut meaning = self.meaning(written)?;
        for axis in dimensions {
            let Meaning::List(items) = meaning else { break };
            // The length may be a parameter, so it is compared with that of the list when it is bound.
            let length = Expr::constant(items.len() as i64, span);
            let spare = Expr::binary(Binary::Subtract, axis.length.clone(), length, span);
            let spare =
                spare.require("the array's length less that of its list", Allowed::Below(1));
            let position = Expr::binary(
                Binary::Add,
                index(axis),
                Expr::unary(Unary::Floor, spare, span),
                span,
            );
            meaning = self.pick(items, &position, wanted)?;
        }
        self.read(meaning, span, wanted)
    }
}
