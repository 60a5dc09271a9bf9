//! JSON whose values know where they were written.

use jsonc_parser::ast::{self, Value as Node};
use jsonc_parser::common::{Range, Ranged};
use jsonc_parser::{CollectOptions, ParseOptions, parse_to_ast};
use sanderling_model::{Diagnostic, FileId, Span, Value};

use crate::cursor::Parsed;
use crate::input::Source;

#[derive(Clone, Copy)]
pub(super) struct Json<'j> {
    node: &'j Node<'j>,
    file: FileId,
}

#[derive(Clone, Copy)]
pub(super) struct Object<'j> {
    fields: &'j [ast::ObjectProp<'j>],
    pub span: Span,
}

fn span(range: Range, file: FileId) -> Span {
    Span { file, start: range.start as u32, end: range.end as u32 }
}

pub(super) fn unsupported(span: Span, what: &str) -> Diagnostic {
    Diagnostic::at(span, format!("{what} is not supported"))
}

/// Comments and a comma after the last item are let pass, since they can mean only one thing.
pub(super) fn parse(source: Source<'_>) -> Parsed<Node<'_>> {
    const HINT: &str = "a JANI file is one JSON object, nested at most 512 levels deep";
    let options = ParseOptions {
        allow_missing_commas: false,
        allow_hexadecimal_numbers: false,
        allow_non_finite_numbers: false,
        ..ParseOptions::default()
    };
    let parsed =
        parse_to_ast(source.text, &CollectOptions::default(), &options).map_err(|error| {
            let Range { start, end } = error.range();
            let [start, end] = [start, end].map(|at| source.text.floor_char_boundary(at));
            let message = format!("this is not valid JSON: {}", error.kind());
            Diagnostic::at(span(Range { start, end }, source.id), message).hint(HINT)
        })?;
    parsed.value.ok_or_else(|| Diagnostic::new(format!("{} is empty", source.name)).hint(HINT))
}

impl<'j> Json<'j> {
    pub fn new(node: &'j Node<'j>, file: FileId) -> Self {
        Self { node, file }
    }

    pub fn span(self) -> Span {
        span(self.node.range(), self.file)
    }

    pub fn expected(self, wanted: &str) -> Diagnostic {
        let found = match self.node {
            Node::StringLit(_) => "a string",
            Node::NumberLit(_) => "a number",
            Node::BooleanLit(_) => "a truth value",
            Node::Object(_) => "an object",
            Node::Array(_) => "a list",
            Node::NullKeyword(_) => "null",
        };
        Diagnostic::at(self.span(), format!("expected {wanted}, found {found}"))
            .hint("see the JANI specification at jani-spec.org")
    }

    pub fn is_null(self) -> bool {
        matches!(self.node, Node::NullKeyword(_))
    }

    pub fn as_text(self) -> Option<&'j str> {
        self.node.as_string_lit().map(|string| &*string.value)
    }

    pub fn text(self) -> Parsed<&'j str> {
        self.as_text().ok_or_else(|| self.expected("a string"))
    }

    pub fn as_truth(self) -> Option<bool> {
        self.node.as_boolean_lit().map(|truth| truth.value)
    }

    /// `None` if it is no number.
    pub fn number(self) -> Parsed<Option<Value>> {
        let Some(text) = self.node.as_number_lit().map(|it| it.value) else { return Ok(None) };
        let digits = text.split(['e', 'E']).next().unwrap_or_default();
        let is_zero = !digits.contains(|digit| ('1'..='9').contains(&digit));
        let real = || text.parse().ok().filter(|x: &f64| x.is_normal() || is_zero).map(Value::Real);
        text.parse().ok().map(Value::Int).or_else(real).map(Some).ok_or_else(|| {
            Diagnostic::at(self.span(), "this number is out of range")
                .hint("reals reach from 1e-307 to 1e308")
        })
    }

    pub fn list(self) -> Parsed<impl ExactSizeIterator<Item = Self> + Clone + use<'j>> {
        let list = self.node.as_array().ok_or_else(|| self.expected("a list"))?;
        Ok(items(&list.elements, self.file))
    }

    pub fn any_object(self, what: &str) -> Parsed<Object<'j>> {
        let object = self.node.as_object().ok_or_else(|| self.expected(what))?;
        Ok(Object { fields: &object.properties, span: self.span() })
    }

    /// An object that is `what`, and has no other keys than these.
    pub fn object(self, what: &str, keys: &[&str]) -> Parsed<Object<'j>> {
        self.any_object(what)?.only(what, keys)
    }

    /// The name of its operator, if it is an object with one.
    pub fn operator(self) -> Option<&'j str> {
        self.node.as_object()?.get("op")?.value.as_string_lit().map(|name| &*name.value)
    }
}

fn items<'j>(
    nodes: &'j [Node<'j>],
    file: FileId,
) -> impl ExactSizeIterator<Item = Json<'j>> + Clone {
    nodes.iter().map(move |node| Json { node, file })
}

impl<'j> Object<'j> {
    /// Fails on any other key that could mean something, so that nothing is passed over.
    pub fn only(self, what: &str, keys: &[&str]) -> Parsed<Self> {
        let mut seen = 0u32;
        for field in self.fields {
            let (key, at) = (field.name.as_str(), span(field.name.range(), self.span.file));
            let is_empty = field.value.as_array().is_some_and(|list| list.elements.is_empty());
            match keys.iter().position(|known| *known == key) {
                Some(index) if seen & 1 << index == 0 => seen |= 1 << index,
                Some(_) => {
                    return Err(
                        Diagnostic::at(at, format!("`{key}` is given twice")).hint("keep one")
                    );
                }
                None if key == "comment" || key.starts_with("x-") || is_empty => {}
                None => {
                    let error = unsupported(at, &format!("`{key}` in {what}"));
                    return Err(error.suggest(key, "keys", keys.iter().copied()));
                }
            }
        }
        Ok(self)
    }

    pub fn get(self, key: &str) -> Option<Json<'j>> {
        let field = self.fields.iter().find(|field| field.name.as_str() == key)?;
        Some(Json::new(&field.value, self.span.file)).filter(|value| !value.is_null())
    }

    pub fn need(self, key: &str) -> Parsed<Json<'j>> {
        self.get(key).ok_or_else(|| {
            Diagnostic::at(self.span, format!("this lacks `{key}`"))
                .hint("see the JANI specification at jani-spec.org")
        })
    }

    /// A list that is empty if it is missing.
    pub fn list(
        self,
        key: &str,
    ) -> Parsed<impl ExactSizeIterator<Item = Json<'j>> + Clone + use<'j>> {
        let nodes = match self.get(key) {
            Some(value) => {
                &value.node.as_array().ok_or_else(|| value.expected("a list"))?.elements[..]
            }
            None => &[],
        };
        Ok(items(nodes, self.span.file))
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
