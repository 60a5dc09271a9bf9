//! Splits a text of properties into definitions and single properties. A property is parsed only
//! if it was asked for, so one that is not supported does not stand in the way of the others.

use sanderling_model::{Diagnostic, Model};

use super::expression::is_infix;
use super::scope::Scope;
use super::syntax::Definition;
use super::{parser, property};
use crate::cursor::{Cursor, Parsed};
use crate::input::Source;
use crate::lexer::{self, Kind};
use crate::select::Selection;

struct Property<'t, 'a> {
    /// Its own, or else its text.
    name: String,
    body: Cursor<'t, 'a>,
    from_file: bool,
}

/// Adds to `model` the selected properties of `file`, and all of `singles`. They may use its first `rewards`.
pub(crate) fn read_properties(
    model: &mut Model,
    rewards: usize,
    file: Option<Source>,
    singles: &[Source],
    selection: &mut Selection,
) -> Parsed<()> {
    let sources: Vec<Source> = file.iter().chain(singles).copied().collect();
    let tokens = sources.iter().map(|source| lexer::tokens(*source)).collect::<Parsed<Vec<_>>>()?;
    let (mut definitions, mut properties) = (Vec::new(), Vec::new());
    for (index, (source, tokens)) in sources.iter().zip(&tokens).enumerate() {
        let from_file = index == 0 && file.is_some();
        split(Cursor::new(*source, tokens), from_file, &mut definitions, &mut properties)?;
    }

    let mut scope = Scope::new(model);
    (scope.labels_allowed, scope.declared_rewards) = (true, rewards);
    definitions.iter().try_for_each(|definition| scope.declare_definition(definition))?;
    for Definition { name, .. } in &definitions {
        scope.resolve(name.text, name.span)?;
    }
    let names: Vec<String> =
        properties.iter().map(|property| format!("\"{}\"", property.name)).collect();
    let several = properties.len() > 1;
    for Property { name, mut body, from_file } in properties {
        if !selection.wants(&name) && from_file {
            continue;
        }
        let measure = property::measure(name, &mut body, &mut scope, &names).map_err(|error| {
            if several && from_file && selection.is_everything() {
                return error
                    .hint("to run only some properties of the file, name them with --measure");
            }
            error
        })?;
        scope.model.measures.push(measure);
    }
    Ok(())
}

fn split<'t, 'a>(
    mut cursor: Cursor<'t, 'a>,
    from_file: bool,
    definitions: &mut Vec<Definition<'a>>,
    properties: &mut Vec<Property<'t, 'a>>,
) -> Parsed<()> {
    while !cursor.at_end() {
        if cursor.eat(";") {
            continue;
        }
        if parser::at_definition(&cursor) {
            definitions.push(parser::definition(&mut cursor)?);
            continue;
        }
        let mut name = None;
        if cursor.peek().kind == Kind::Quoted && cursor.ahead(1).text == ":" {
            let token = cursor.advance();
            if properties.iter().any(|earlier| earlier.name == token.unquoted()) {
                let message = format!("there are two properties named {}", token.text);
                return Err(Diagnostic::at(token.span, message).hint("rename one of them"));
            }
            cursor.advance();
            name = Some(token.unquoted().to_owned());
        }
        let body = cursor.take(length(&cursor));
        properties.push(Property { name: name.unwrap_or_else(|| body.rest()), body, from_file });
    }
    Ok(())
}

/// The number of tokens in the next property. Its semicolon is optional.
fn length(cursor: &Cursor) -> usize {
    let mut depth = 0usize;
    let mut count = 0;
    loop {
        let token = cursor.ahead(count);
        match token.text {
            "" | ";" => return count,
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" => depth = depth.saturating_sub(1),
            _ => {}
        }
        count += 1;
        let next = cursor.ahead(count);
        let complete = token.text == "]"
            || (next.starts_line && (token.kind != Kind::Symbol || token.text == ")"));
        if depth == 0
            && complete
            && !is_infix(next.text)
            && !matches!(next.text, "[" | "with" | ",")
        {
            return count;
        }
    }
}
