//! Parses declarations and statements. Each function is named after what it passes.

use sanderling_model::{Binary, Diagnostic, Value};

use super::expression::{arguments, condition, expression, is_name, name, path, range};
use super::syntax::{
    Activity, Argument, Case, Connect, Declaration, Declared, Device, Formal, Place, RewardItem,
    Statement,
};
use crate::cursor::{Cursor, Parsed};
use crate::goals;
use crate::lexer::{Kind, Token};

/// Each keyword that starts a declaration, and an example.
const DECLARATIONS: [(&str, &str); 13] = [
    ("import", "import \"parts.san\""),
    ("param", "param load = 0.3"),
    ("enum", "enum Health { working, failed }"),
    ("let", "let busy = queue > 0"),
    ("model", "model Station(channel: bool) { … }"),
    ("place", "place queue: 0..5 = 0"),
    ("device", "device computer: exp(5e-5) needs 2 of 5"),
    ("connect", "connect sensor[i] -> bus[i] for i in 0..3"),
    ("label", "label inspection"),
    ("activity", "activity serve: exp(3) when queue > 0 { queue -= 1 }"),
    ("join", "join cable = Cable(channel)"),
    ("replicate", "replicate station[10] = Station(channel)"),
    ("reward", "reward cost { rate 2 * queue; impulse 50 on repair }"),
];
const MEASURE: (&str, &str) = ("measure", "measure backlog = at(10, queue)");

pub(super) fn file<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Vec<Declaration<'a>>> {
    let mut declarations = Vec::new();
    while !cursor.at_end() {
        declarations.push(declaration(cursor)?);
        end_of_line(cursor)?;
    }
    Ok(declarations)
}

fn end_of_line(cursor: &mut Cursor) -> Parsed<()> {
    if cursor.eat(";") || cursor.at("}") || cursor.peek().starts_line {
        return Ok(());
    }
    Err(cursor
        .expected("the end of the line")
        .hint("an operator may be missing; two things on one line need a `;` between them"))
}

/// Items in braces, each ending its line.
fn block<'t, 'a>(
    cursor: &mut Cursor<'t, 'a>,
    form: &str,
    mut item: impl FnMut(&mut Cursor<'t, 'a>) -> Parsed<()>,
) -> Parsed<()> {
    let open = cursor.expect("{", form)?;
    cursor.enter()?;
    while !cursor.eat("}") {
        if cursor.at_end() {
            return Err(Diagnostic::at(open, "this `{` is never closed").hint("add a `}`"));
        }
        item(cursor)?;
        end_of_line(cursor)?;
    }
    cursor.leave();
    Ok(())
}

fn declaration<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Declaration<'a>> {
    let keyword = cursor.peek();
    let all = || DECLARATIONS.into_iter().chain([MEASURE]);
    let Some((_, example)) = all().find(|(known, _)| *known == keyword.text) else {
        let error = cursor.expected("a declaration");
        return Err(match keyword.text {
            "const" => error.hint(
                "write `param` for a value that --set may change, or `let` for one that it may not",
            ),
            "}" => error.hint("this `}` closes nothing"),
            "ctmc" | "module" => error.hint("a file in the PRISM language should end in .prism"),
            other => error.suggest(other, "keywords", all().map(|(known, _)| known)),
        });
    };
    let form = &format!("this reads `{example}`");
    cursor.advance();
    let name = match keyword.text {
        "import" => cursor.expect_kind(Kind::Quoted, "a quoted path", form)?,
        "connect" => keyword,
        _ => name(cursor, form)?,
    };
    let kind = match keyword.text {
        "import" => Declared::Import,
        "label" => Declared::Label,
        "param" => {
            let ty = cursor
                .eat(":")
                .then(|| cursor.expect_kind(Kind::Word, "a type", form))
                .transpose()?;
            Declared::Param { ty, default: cursor.eat("=").then(|| condition(cursor)).transpose()? }
        }
        "enum" => {
            cursor.expect("{", form)?;
            Declared::Enum(cursor.list("}", form, |cursor| self::name(cursor, form))?)
        }
        "let" => {
            let parameters = if cursor.eat("(") {
                cursor.list(")", form, |cursor| self::name(cursor, form))?
            } else {
                Vec::new()
            };
            cursor.expect("=", form)?;
            Declared::Let { parameters, body: condition(cursor)? }
        }
        "model" => model(cursor, form)?,
        "place" => Declared::Place(place(cursor, form)?),
        "device" => Declared::Device(Box::new(device(cursor, form)?)),
        "connect" => Declared::Connect(connect(cursor, form)?),
        "activity" => Declared::Activity(Box::new(activity(cursor, form)?)),
        "join" | "replicate" => part(cursor, keyword.text == "replicate", form)?,
        "reward" => Declared::Reward(reward(cursor, form)?),
        _ => {
            cursor.expect("=", form)?;
            Declared::Measure { query: condition(cursor)?, with: goals::parse(cursor, expression)? }
        }
    };
    Ok(Declaration { name, kind })
}

fn model<'a>(cursor: &mut Cursor<'_, 'a>, form: &str) -> Parsed<Declared<'a>> {
    const TYPES: &str =
        "an argument's type is bool, int, real, label or an enum, with `[]` for an array";
    let formal = |cursor: &mut Cursor<'_, 'a>| {
        let name = name(cursor, form)?;
        if !cursor.eat(":") {
            return Ok(Formal { name, ty: None });
        }
        let (ty, mut dimensions) = (cursor.expect_kind(Kind::Word, "a type", TYPES)?, 0);
        while cursor.eat("[") {
            cursor.expect("]", TYPES)?;
            dimensions += 1;
        }
        Ok(Formal { name, ty: Some((ty, dimensions)) })
    };
    let parameters = if cursor.eat("(") { cursor.list(")", form, formal)? } else { Vec::new() };
    let mut body = Vec::new();
    block(cursor, form, |cursor| {
        let keyword = cursor.peek();
        if matches!(keyword.text, "import" | "param" | "enum" | "model" | "measure") {
            return Err(Diagnostic::at(
                keyword.span,
                format!("`{}` cannot stand inside a model", keyword.text),
            )
            .hint("move it to the top level, or add the `}` that is missing before it"));
        }
        declaration(cursor).map(|declaration| body.push(declaration))
    })?;
    Ok(Declared::Model { parameters, body })
}

fn place<'a>(cursor: &mut Cursor<'_, 'a>, form: &str) -> Parsed<Place<'a>> {
    let mut dimensions = Vec::new();
    while cursor.eat("[") {
        dimensions.extend(cursor.list(
            "]",
            "an array reads `place stock[3]: 0..9 = 0`",
            expression,
        )?);
    }
    let domain = cursor.eat(":").then(|| range(cursor)).transpose()?;
    if domain.is_none() && !cursor.at("=") {
        return Err(cursor.expect(":", form).expect_err("there is no colon"));
    }
    Ok(Place {
        dimensions,
        domain,
        initial: cursor.eat("=").then(|| condition(cursor)).transpose()?,
    })
}

/// A colon, and the delay after it.
fn delay<'a>(cursor: &mut Cursor<'_, 'a>, form: &str) -> Parsed<(Token<'a>, Vec<Argument<'a>>)> {
    cursor.expect(":", form)?;
    if !is_name(cursor.peek()) {
        return Err(cursor
            .expected("a delay")
            .hint("write `exp(3)` for a rate of 3, or `deterministic(3)` for a time of 3"));
    }
    Ok((cursor.advance(), arguments(cursor)?))
}

fn device<'a>(cursor: &mut Cursor<'_, 'a>, form: &str) -> Parsed<Device<'a>> {
    let mut count = None;
    if cursor.eat("[") {
        count = Some(expression(cursor)?);
        cursor.expect("]", "several devices read `device sensor[4]: exp(2e-5)`")?;
    }
    let (delay, mut needs) = (delay(cursor, form)?, None);
    if cursor.eat("needs") {
        let needed = expression(cursor)?;
        cursor.expect("of", form)?;
        needs = Some([needed, expression(cursor)?]);
    }
    Ok(Device { count, delay, needs })
}

fn connect<'a>(cursor: &mut Cursor<'_, 'a>, form: &str) -> Parsed<Connect<'a>> {
    let (first, mut rest, mut loops) = (path(cursor)?, Vec::new(), Vec::new());
    while rest.is_empty() || cursor.at("->") || cursor.at("<") {
        let both_ways = cursor.eat("<");
        cursor.expect("->", form)?;
        rest.push((path(cursor)?, both_ways));
    }
    while cursor.eat(if loops.is_empty() { "for" } else { "," }) {
        cursor.enter()?;
        let name = name(cursor, form)?;
        cursor.expect("in", form)?;
        loops.push((name, range(cursor)?));
    }
    loops.iter().for_each(|_| cursor.leave());
    Ok(Connect { first, rest, loops })
}

fn part<'a>(cursor: &mut Cursor<'_, 'a>, replicated: bool, form: &str) -> Parsed<Declared<'a>> {
    let mut count = None;
    if replicated {
        cursor.expect("[", form)?;
        count = Some(expression(cursor)?);
        cursor.expect("]", form)?;
    }
    cursor.expect("=", form)?;
    Ok(Declared::Part { count, model: name(cursor, form)?, arguments: arguments(cursor)? })
}

fn reward<'a>(cursor: &mut Cursor<'_, 'a>, form: &str) -> Parsed<Vec<RewardItem<'a>>> {
    let mut items = Vec::new();
    block(cursor, form, |cursor| {
        let is_impulse = cursor.eat("impulse");
        if !is_impulse && !cursor.eat("rate") {
            return Err(cursor.expected("`rate` or `impulse`").hint(form));
        }
        let value = condition(cursor)?;
        let on =
            is_impulse.then(|| cursor.expect("on", form).and_then(|_| path(cursor))).transpose()?;
        items.push(RewardItem {
            value,
            on,
            guard: cursor.eat("when").then(|| condition(cursor)).transpose()?,
        });
        Ok(())
    })?;
    Ok(items)
}

fn activity<'a>(cursor: &mut Cursor<'_, 'a>, form: &str) -> Parsed<Activity<'a>> {
    let mut activity = Activity::default();
    if !cursor.at("on") {
        activity.delay = Some(delay(cursor, form)?);
    }
    while clause(cursor, &mut activity)? {}
    if cursor.at("if") {
        return Err(cursor.expected("`when`").hint(form));
    }
    if cursor.at("{") {
        block(cursor, form, |cursor| match cursor.at("case") {
            true if !activity.after.is_empty() => Err(Diagnostic::at(
                cursor.peek().span,
                "the cases of an activity must stand together",
            )
            .hint("statements for all cases go before the first or after the last")),
            true => case(cursor).map(|case| activity.cases.push(case)),
            false if activity.cases.is_empty() => {
                statement(cursor).map(|each| activity.before.push(each))
            }
            false => statement(cursor).map(|each| activity.after.push(each)),
        })?;
    }
    Ok(activity)
}

/// One of the clauses between an activity's delay and its body. False if none comes.
fn clause<'a>(cursor: &mut Cursor<'_, 'a>, activity: &mut Activity<'a>) -> Parsed<bool> {
    let keyword = cursor.peek();
    let repeated = if cursor.eat("when") {
        activity.guard.replace(condition(cursor)?).is_some()
    } else if cursor.eat("on") {
        let any = is_name(cursor.ahead(1)) && cursor.eat("any");
        activity.label.replace((path(cursor)?, any)).is_some()
    } else if cursor.eat("priority") {
        let sign = if cursor.eat("-") { -1 } else { 1 };
        let expected =
            cursor.expected("a whole number").hint("this reads `priority 2`; the default is 0");
        let Some(Value::Int(level)) = cursor.literal()? else { return Err(expected) };
        activity.priority.replace(sign * level).is_some()
    } else if cursor.eat("reactivate") {
        cursor.expect(
            "when",
            "this reads `reactivate when alarm` or `reactivate when load changes`",
        )?;
        activity.reactivation.replace((condition(cursor)?, cursor.eat("changes"))).is_some()
    } else {
        return Ok(false);
    };
    if repeated {
        return Err(Diagnostic::at(
            keyword.span,
            format!("this activity has `{}` twice", keyword.text),
        )
        .hint("each clause may appear once; join conditions with `and`"));
    }
    Ok(true)
}

fn case<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Case<'a>> {
    const FORM: &str =
        "a case reads `case 0.9 { … }`, `case covered: 0.9 { … }` or `case else { … }`";
    let span = cursor.advance().span;
    let name = (is_name(cursor.peek()) && cursor.ahead(1).text == ":")
        .then(|| (cursor.advance(), cursor.advance()).0);
    let probability = (!cursor.eat("else")).then(|| expression(cursor)).transpose()?;
    Ok(Case { name, probability, effect: statements(cursor, FORM)?, span })
}

fn statements<'a>(cursor: &mut Cursor<'_, 'a>, form: &str) -> Parsed<Vec<Statement<'a>>> {
    let mut all = Vec::new();
    block(cursor, form, |cursor| statement(cursor).map(|statement| all.push(statement)))?;
    Ok(all)
}

fn statement<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Statement<'a>> {
    const IF: &str = "this reads `if queue > 0 { … } else { … }`";
    const FOR: &str = "this reads `for i in 0..3 { … }` or `for s in station { … }`";
    const LET: &str = "this reads `let before = queue`";
    if cursor.eat("if") {
        let (condition, then) = (condition(cursor)?, statements(cursor, IF)?);
        cursor.enter()?;
        let otherwise = match cursor.eat("else") {
            true if cursor.at("if") => vec![statement(cursor)?],
            true => statements(cursor, IF)?,
            false => Vec::new(),
        };
        cursor.leave();
        Ok(Statement::If { condition, then, otherwise })
    } else if cursor.eat("for") {
        let name = name(cursor, FOR)?;
        cursor.expect("in", FOR)?;
        Ok(Statement::For { name, over: range(cursor)?, body: statements(cursor, FOR)? })
    } else if cursor.eat("let") {
        let name = name(cursor, LET)?;
        cursor.expect("=", LET)?;
        Ok(Statement::Let(name, condition(cursor)?))
    } else {
        assignment(cursor)
    }
}

fn assignment<'a>(cursor: &mut Cursor<'_, 'a>) -> Parsed<Statement<'a>> {
    const FORM: &str = "an effect is made of assignments such as `queue = 0` or `queue += 1`, `if`, `for` and `let`";
    let first = cursor.peek();
    let hint = match first.text {
        "while" => "loops must be bounded: write `for i in 1..n { if … { … } }`",
        "case" => "a case stands directly in the braces of its activity",
        _ if is_name(first) => "",
        _ if first.kind == Kind::Word => "a `}` may be missing before this",
        _ => FORM,
    };
    if !hint.is_empty() {
        return Err(cursor.expected("a statement").hint(hint));
    }
    let target = path(cursor)?;
    let op = match cursor.peek() {
        Token { text: "=", .. } => None,
        Token { text: "+=", .. } => Some(Binary::Add),
        Token { text: "-=", .. } => Some(Binary::Subtract),
        Token { text: "*=", .. } => Some(Binary::Multiply),
        Token { text: "/=", .. } => Some(Binary::Divide),
        _ => return Err(cursor.expected("`=`, `+=` or `-=`").hint(FORM)),
    };
    cursor.advance();
    Ok(Statement::Assign { target, op, value: condition(cursor)? })
}
