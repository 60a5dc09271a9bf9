//! The clause `with variance, rel(0.001)`, which may follow a measure or a property.

use sanderling_model::{Diagnostic, Expr, Goals, Statistic};

use crate::cursor::{Cursor, Parsed};
use crate::lexer::{Kind, Token};

/// Each name of the clause, with its arguments.
pub(crate) type Clause<'a, T> = Vec<(Token<'a>, Vec<T>)>;

const FORM: &str = "this reads `with mean, percentile(95), rel(0.001)`";

/// Passes the clause, if one comes.
pub(crate) fn parse<'t, 'a, T>(
    cursor: &mut Cursor<'t, 'a>,
    mut argument: impl FnMut(&mut Cursor<'t, 'a>) -> Parsed<T>,
) -> Parsed<Clause<'a, T>> {
    let mut clause = Vec::new();
    while cursor.eat(if clause.is_empty() { "with" } else { "," }) {
        let name = cursor.expect_kind(Kind::Word, "a statistic or a precision", FORM)?;
        clause.push((
            name,
            if cursor.eat("(") { cursor.list(")", FORM, &mut argument)? } else { Vec::new() },
        ));
    }
    Ok(clause)
}

pub(crate) fn lower<T>(
    clause: &Clause<T>,
    mut number: impl FnMut(&T) -> Parsed<Expr>,
) -> Parsed<Goals<Expr>> {
    let mut goals = Goals::default();
    for (name, arguments) in clause {
        let mut arguments: Vec<Expr> = arguments.iter().map(&mut number).collect::<Parsed<_>>()?;
        let setting = match (name.text, arguments.len()) {
            ("rel", 1) => &mut goals.relative,
            ("abs", 1) => &mut goals.absolute,
            ("confidence", 1) => &mut goals.confidence,
            _ => {
                goals.statistics.push(Statistic::new(name.text, arguments).ok_or_else(|| {
                    let forms = Statistic::<Expr>::FORMS.join(", ");
                    Diagnostic::at(
                        name.span,
                        format!("`{}` is no statistic, or takes other arguments", name.text),
                    )
                    .hint(format!("write {forms}, rel(0.01), abs(1e-6) or confidence(0.99)"))
                })?);
                continue;
            }
        };
        if std::mem::replace(setting, arguments.pop()).is_some() {
            return Err(Diagnostic::at(name.span, format!("`{}` is given twice", name.text))
                .hint("keep one"));
        }
    }
    Ok(goals)
}
