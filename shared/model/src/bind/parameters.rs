//! The values of parameters: what the user typed, or the defaults.

use super::{Binder, Binding};
use crate::{Diagnostic, Expr, Kind, Model, Parameter, ParameterId, Type, Value};

impl Parameter {
    /// The value that a user has typed.
    pub fn parse(&self, text: &str) -> Result<Value, Diagnostic> {
        let text = text.trim();
        let real = text.parse::<f64>().ok().filter(|value| value.is_finite());
        let value = match (&self.variants, self.ty) {
            (Some(variants), _) => {
                variants.iter().position(|name| name == text).map(|at| Value::Int(at as i64))
            }
            (None, Type::Bool) => text.parse().ok().map(Value::Bool),
            (None, Type::Int) => {
                let whole = real.filter(|value| value.fract() == 0.0 && value.abs() < 9e15);
                text.parse().ok().or(whole.map(|value| value as i64)).map(Value::Int)
            }
            (None, Type::Real) => real.map(Value::Real),
        };
        value.ok_or_else(|| {
            let expected = match (&self.variants, self.ty) {
                (Some(variants), _) => format!("one of {}", variants.join(", ")),
                (None, Type::Bool) => "true or false".into(),
                (None, ty) => ty.to_string(),
            };
            let name = &self.name;
            Diagnostic::at(self.span, format!("--set {name}={text}: `{name}` must be {expected}"))
                .hint("its type comes from this declaration")
        })
    }

    /// A value as a user would type it.
    pub fn show(&self, value: Value) -> String {
        let variant = self.variants.as_ref().and_then(|all| all.get(value.slot() as usize));
        variant.cloned().unwrap_or_else(|| value.to_string())
    }
}

impl Model {
    /// Fails unless each binding names another parameter, and gives it a value of its type.
    pub fn check_bindings(&self, bindings: &[Binding]) -> Result<(), Diagnostic> {
        for (index, (name, text)) in bindings.iter().enumerate() {
            let Some(parameter) = self.parameters.iter().find(|parameter| parameter.name == *name)
            else {
                let known = self.parameters.iter().map(|parameter| parameter.name.as_str());
                return Err(Diagnostic::new(format!("--set: the model has no parameter `{name}`"))
                    .suggest(name, "parameters", known));
            };
            if bindings[..index].iter().any(|(earlier, _)| earlier == name) {
                return Err(Diagnostic::new(format!("--set gives `{name}` twice"))
                    .hint("give each parameter one value"));
            }
            parameter.parse(text)?;
        }
        Ok(())
    }

    /// The parameters that the model or its measures use, and that have no value.
    pub fn open_parameters(&self, bindings: &[Binding]) -> Vec<&Parameter> {
        let mut used = vec![false; self.parameters.len()];
        let mut seen = rustc_hash::FxHashSet::default();
        let mut mark = |expr: &Expr, used: &mut [bool]| {
            let mut pending = vec![expr.clone()];
            while let Some(expr) = pending.pop() {
                if let Kind::Parameter(id) = expr.kind() {
                    used[id.0] = true;
                }
                pending
                    .extend(expr.kind().operands().filter(|e| seen.insert(e.identity())).cloned());
            }
        };
        self.expressions(&mut |expr| mark(expr, &mut used));
        let mut open = Vec::new();
        for (index, parameter) in self.parameters.iter().enumerate().rev() {
            if used[index] && bindings.iter().all(|(name, _)| *name != parameter.name) {
                match &parameter.default {
                    Some(default) => mark(default, &mut used),
                    None => open.push(parameter),
                }
            }
        }
        open.reverse();
        open
    }
}

impl Binder<'_> {
    pub(super) fn parameters(&mut self, bindings: &[Binding]) -> Result<(), Diagnostic> {
        let parameters = &self.model.parameters;
        self.model.check_bindings(bindings)?;
        let open = self.model.open_parameters(bindings);
        if !open.is_empty() {
            return Err(missing(&open));
        }
        for (parameter, id) in parameters.iter().zip((0..).map(ParameterId)) {
            let given = bindings.iter().find(|(name, _)| *name == parameter.name);
            let (swept, span) = (self.swept.iter().find(|open| open.0 == id), parameter.span);
            let value = match (swept, given, &parameter.default) {
                (Some(&(_, range)), ..) => {
                    Ok(Expr::parameter_within(id, parameter.ty, range, span))
                }
                (_, Some((_, text)), _) => Ok(Expr::constant(parameter.parse(text)?, span)),
                (_, None, Some(default)) => match self.expr(default) {
                    Ok(open) if open.has_parameters() => Ok(open),
                    _ => self
                        .constant(default, "the value of a parameter")
                        .map(|value| Expr::constant(value, span)),
                },
                (_, None, None) => Err(missing(&[parameter])),
            };
            if let Some(value) = value.as_ref().ok().and_then(Expr::value) {
                self.network.parameters.push((parameter.name.clone(), parameter.show(value)));
            }
            self.values.push(value);
        }
        Ok(())
    }
}

fn missing(open: &[&Parameter]) -> Diagnostic {
    let list = |show: fn(&str) -> String, separator| {
        open.iter().map(|parameter| show(&parameter.name)).collect::<Vec<_>>().join(separator)
    };
    let verb = if open.len() == 1 { "has" } else { "have" };
    Diagnostic::at(
        open[0].span,
        format!("{} {verb} no value", list(|name| format!("`{name}`"), ", ")),
    )
    .hint(format!("add --set {}", list(|name| format!("{name}=VALUE"), ",")))
}
