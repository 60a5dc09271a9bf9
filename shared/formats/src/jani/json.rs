//! JSON values that know where they were written, and say what was expected in their place.

use sanderling_model::{Diagnostic, Span, Value};

use super::syntax::{Field, Form, Node};
use crate::cursor::Parsed;

const SPECIFICATION: &str = "see the JANI specification at jani-spec.org";

#[derive(Clone, Copy)]
pub(super) struct Json<'j>(pub &'j Node<'j>);

#[derive(Clone, Copy)]
pub(super) struct Object<'j> {
    fields: &'j [Field<'j>],
    pub span: Span,
}

pub(super) type Items<'j> =
    std::iter::Map<std::slice::Iter<'j, Node<'j>>, fn(&'j Node<'j>) -> Json<'j>>;

pub(super) fn unsupported(span: Span, what: &str) -> Diagnostic {
    Diagnostic::at(span, format!("{what} is not supported"))
}

impl<'j> Json<'j> {
    pub fn span(self) -> Span {
        self.0.span
    }

    pub fn expected(self, wanted: &str) -> Diagnostic {
        let found = match self.0.form {
            Form::Text(_) => "a string",
            Form::Number(_) => "a number",
            Form::Truth(_) => "a truth value",
            Form::Object(_) => "an object",
            Form::List(_) => "a list",
            Form::Null => "null",
        };
        Diagnostic::at(self.span(), format!("expected {wanted}, found {found}")).hint(SPECIFICATION)
    }

    pub fn is_null(self) -> bool {
        matches!(self.0.form, Form::Null)
    }

    pub fn as_text(self) -> Option<&'j str> {
        if let Form::Text(text) = &self.0.form { Some(text) } else { None }
    }

    pub fn text(self) -> Parsed<&'j str> {
        self.as_text().ok_or_else(|| self.expected("a string"))
    }

    pub fn as_truth(self) -> Option<bool> {
        if let Form::Truth(truth) = self.0.form { Some(truth) } else { None }
    }

    /// `None` if it is no number.
    pub fn number(self) -> Parsed<Option<Value>> {
        let Form::Number(text) = self.0.form else { return Ok(None) };
        let digits = text.split(['e', 'E']).next().unwrap_or_default();
        let is_zero = !digits.contains(|digit| ('1'..='9').contains(&digit));
        let real = || text.parse().ok().filter(|x: &f64| x.is_normal() || is_zero).map(Value::Real);
        text.parse().ok().map(Value::Int).or_else(real).map(Some).ok_or_else(|| {
            Diagnostic::at(self.span(), "this number is out of range")
                .hint("reals reach from 1e-307 to 1e308")
        })
    }

    pub fn list(self) -> Parsed<Items<'j>> {
        let Form::List(nodes) = &self.0.form else { return Err(self.expected("a list")) };
        Ok(nodes.iter().map(Json))
    }

    pub fn any_object(self, what: &str) -> Parsed<Object<'j>> {
        let Form::Object(fields) = &self.0.form else { return Err(self.expected(what)) };
        Ok(Object { fields, span: self.span() })
    }

    /// An object that is `what`, and has no other keys than these.
    pub fn object(self, what: &str, keys: &[&str]) -> Parsed<Object<'j>> {
        self.any_object(what)?.only(what, keys)
    }

    /// The name of its operator, if it is an object with one.
    pub fn operator(self) -> Option<&'j str> {
        let Form::Object(fields) = &self.0.form else { return None };
        Object { fields, span: self.span() }.get("op")?.as_text()
    }
}

impl<'j> Object<'j> {
    /// Fails on any other key that could mean something, so that nothing is passed over.
    pub fn only(self, what: &str, keys: &[&str]) -> Parsed<Self> {
        let mut seen = 0u32;
        for Field { key, span, value } in self.fields {
            let is_empty = matches!(&value.form, Form::List(nodes) if nodes.is_empty());
            match keys.iter().position(|known| known == key) {
                Some(index) if seen & 1 << index == 0 => seen |= 1 << index,
                Some(_) => {
                    return Err(
                        Diagnostic::at(*span, format!("`{key}` is given twice")).hint("keep one")
                    );
                }
                None if key == "comment" || key.starts_with("x-") || is_empty => {}
                None => {
                    let error = unsupported(*span, &format!("`{key}` in {what}"));
                    return Err(error.suggest(key, "keys", keys.iter().copied()));
                }
            }
        }
        Ok(self)
    }

    pub fn get(self, key: &str) -> Option<Json<'j>> {
        let field = self.fields.iter().find(|field| field.key == key)?;
        Some(Json(&field.value)).filter(|value| !value.is_null())
    }

    pub fn need(self, key: &str) -> Parsed<Json<'j>> {
        self.get(key).ok_or_else(|| {
            Diagnostic::at(self.span, format!("this lacks `{key}`")).hint(SPECIFICATION)
        })
    }

    /// A list that is empty if it is missing.
    pub fn list(self, key: &str) -> Parsed<Items<'j>> {
        self.get(key).map_or(Ok([].iter().map(Json)), Json::list)
    }

    /// A truth value that is false if it is missing.
    pub fn flag(self, key: &str) -> Parsed<bool> {
        self.get(key)
            .map_or(Ok(false), |it| it.as_truth().ok_or_else(|| it.expected("true or false")))
    }

    /// The `exp` of a guard, a rate and the like.
    pub fn wrapped(self, key: &str) -> Parsed<Option<Json<'j>>> {
        self.get(key).map(|it| it.object(&format!("`{key}`"), &["exp"])?.need("exp")).transpose()
    }
}
