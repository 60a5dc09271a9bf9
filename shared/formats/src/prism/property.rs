//! One property in PRISM's syntax, as a measure. What is not supported is refused by its name.

use sanderling_model::{
    Comparison, Diagnostic, Expr, Measure, Query, Reward, RewardId, Span, Threshold, Type,
};

use super::expression::{arithmetic, expression};
use super::scope::Scope;
use crate::cursor::{Cursor, Parsed};
use crate::goals;
use crate::lexer::Kind;

const SUPPORTED: &str = "supported are S, P with F, G or U, and R with I=t, C<=t, F or S";
const PROBABILITY: &str = "this reads `P=? [ F<=10 \"down\" ]` or `P>0.9 [ x>0 U y=2 ]`";
const REWARD: &str = "this reads `R{\"name\"}=? [ I=10 ]`, `[ C<=10 ]` or `[ F \"down\" ]`";

struct Reader<'r, 's, 't, 'a> {
    cursor: &'r mut Cursor<'t, 'a>,
    scope: &'r mut Scope<'s, 'a>,
    /// The quoted names of all properties.
    properties: &'r [String],
}

pub(super) fn measure<'a>(
    name: String,
    cursor: &mut Cursor<'_, 'a>,
    scope: &mut Scope<'_, 'a>,
    properties: &[String],
) -> Parsed<Measure<Expr>> {
    let start = cursor.peek().span;
    let (query, threshold) = Reader { cursor, scope, properties }.property()?;
    let with = goals::parse(cursor, expression)?;
    if !cursor.at_end() {
        return Err(cursor
            .expected("the end of the property")
            .hint("the items after `with` have commas between them"));
    }
    let goals = goals::lower(&with, |argument| {
        scope.constant(argument, Type::Real, "an argument after `with`")
    })?;
    Ok(Measure { name, time: None, query, threshold, goals, span: cursor.since(start) })
}

fn unsupported(span: Span, what: &str) -> Diagnostic {
    Diagnostic::at(span, format!("{what} is not supported")).hint(SUPPORTED)
}

impl Reader<'_, '_, '_, '_> {
    fn property(&mut self) -> Parsed<(Query<Expr>, Option<Threshold<Expr>>)> {
        let operator = self.cursor.peek();
        let (reward, form) = match operator.text {
            "P" | "Pmin" | "Pmax" => (false, PROBABILITY),
            "R" | "Rmin" | "Rmax" => (true, REWARD),
            "S" => (false, "this reads `S=? [ x>0 ]`"),
            "E" | "A" => return Err(unsupported(operator.span, "the path quantifier E or A")),
            "filter" => return Err(unsupported(operator.span, "`filter`")),
            "multi" => return Err(unsupported(operator.span, "a multi-objective property")),
            _ => {
                let what = "a property that is not a single P, R or S operator";
                return Err(unsupported(operator.span, what).hint(PROBABILITY));
            }
        };
        self.cursor.advance();
        let reward = reward.then(|| self.reward(operator.span)).transpose()?;
        // A Markov chain leaves nothing to choose, so its minimum and maximum coincide.
        let _ = self.cursor.eat("min") || self.cursor.eat("max");
        let threshold = self.threshold(form)?;
        self.cursor.expect("[", form)?;
        let query = match reward {
            Some(reward) => self.reward_query(reward)?,
            None if operator.text == "S" => {
                let rate = self.condition()?.to_real();
                Query::Steady {
                    reward: self.scope.model.add_reward(Reward {
                        name: None,
                        rate,
                        impulses: Vec::new(),
                    }),
                }
            }
            None => self.path()?,
        };
        match self.cursor.peek() {
            next if next.text == "{" => return Err(unsupported(next.span, "a filter")),
            next if matches!(next.text, "U" | "W" | "R") => {
                return Err(unsupported(next.span, "a nested temporal operator (LTL)"));
            }
            _ => self.cursor.expect("]", form)?,
        };
        if !self.cursor.at_end() && !self.cursor.at("with") {
            return Err(unsupported(
                self.cursor.peek().span,
                "an expression with a nested P or R operator",
            ));
        }
        Ok((query, threshold))
    }

    fn reward(&mut self, operator: Span) -> Parsed<RewardId> {
        let rewards = &self.scope.model.rewards[..self.scope.declared_rewards];
        let (index, span) = if self.cursor.eat("{") {
            let token = self.cursor.advance();
            let index = match token.kind {
                Kind::Int => token.text.parse::<usize>().ok().and_then(|n| n.checked_sub(1)),
                Kind::Quoted => {
                    rewards.iter().position(|r| r.name.as_deref() == Some(token.unquoted()))
                }
                _ => {
                    let message = "a reward is chosen by its quoted name or by its number";
                    return Err(Diagnostic::at(token.span, message).hint(REWARD));
                }
            };
            self.cursor.expect("}", REWARD)?;
            let index = index.filter(|&index| index < rewards.len()).ok_or_else(|| {
                let names = rewards.iter().filter_map(|reward| reward.name.as_deref());
                Diagnostic::at(token.span, format!("the model has no reward {}", token.text))
                    .suggest(token.unquoted(), "named rewards", names)
            });
            (index?, token.span)
        } else {
            (0, operator)
        };
        if rewards.is_empty() {
            return Err(
                Diagnostic::at(span, "the model has no rewards").hint("define one in the model")
            );
        }
        Ok(RewardId(index))
    }

    fn threshold(&mut self, form: &str) -> Parsed<Option<Threshold<Expr>>> {
        let comparison = match self.cursor.peek().text {
            "<" => Comparison::Below,
            "<=" => Comparison::AtMost,
            ">=" => Comparison::AtLeast,
            ">" => Comparison::Above,
            _ => {
                self.cursor.expect("=", form)?;
                return self.cursor.expect("?", form).map(|_| None);
            }
        };
        self.cursor.advance();
        Ok(Some(Threshold { comparison, bound: self.number("a threshold")? }))
    }

    fn number(&mut self, what: &str) -> Parsed<Expr> {
        self.scope.constant(&arithmetic(self.cursor)?, Type::Real, what)
    }

    fn reward_query(&mut self, reward: RewardId) -> Parsed<Query<Expr>> {
        let operator = self.cursor.advance();
        let span = operator.span;
        match (operator.text, self.cursor.peek().text) {
            ("I", _) => {
                self.cursor.expect("=", REWARD)?;
                Ok(Query::Instant { reward, time: self.number("a time")?, with_impulse: false })
            }
            ("C", "]") => Err(unsupported(span, "the total reward C without a time bound")),
            ("C", _) => {
                self.cursor.expect("<=", REWARD)?;
                let (from, to) = (Expr::constant(0.0, span), self.number("a time")?);
                Ok(Query::Accumulated { reward, from, to, averaged: false })
            }
            ("F", "<" | "<=" | ">" | ">=" | "=" | "[") => {
                Err(unsupported(span, "a time bound on a reachability reward"))
            }
            ("F", _) => Ok(Query::RewardUntil { reward, target: self.condition()? }),
            ("S", _) => Ok(Query::Steady { reward }),
            _ => Err(unsupported(span, "this form of reward property")),
        }
    }

    fn path(&mut self) -> Parsed<Query<Expr>> {
        // A formula that is bracketed whole means the same without the brackets.
        if self.cursor.at("(") && self.brackets_hold_the_rest() {
            self.cursor.enter()?;
            self.cursor.advance();
            let path = self.path()?;
            self.cursor.leave();
            return self.cursor.expect(")", PROBABILITY).map(|_| path);
        }
        let first = self.cursor.peek();
        let holds = match first.text {
            "F" | "G" => Expr::constant(true, first.span),
            "X" if !self.scope.knows("X") => {
                return Err(unsupported(first.span, "the next operator X"));
            }
            _ => self.condition()?,
        };
        let operator = self.cursor.peek();
        match operator.text {
            "W" => return Err(unsupported(operator.span, "the weak until W")),
            "R" => return Err(unsupported(operator.span, "the release operator R")),
            "F" | "G" if operator.span == first.span => self.cursor.advance().span,
            _ => self.cursor.expect("U", PROBABILITY)?,
        };
        let ([from, to], open) = self.time_bound(operator.span)?;
        let (target, negated) = (self.condition()?, operator.text == "G");
        let target = if negated { target.negation() } else { target };
        Ok(Query::Until { holds, target, from, to, open, negated })
    }

    fn brackets_hold_the_rest(&self) -> bool {
        let mut depth = 0;
        let close = (0..).map(|at| self.cursor.ahead(at)).position(|token| {
            depth += i32::from(token.text == "(") - i32::from(token.text == ")");
            depth == 0 || token.kind == Kind::End
        });
        close.is_some_and(|at| matches!(self.cursor.ahead(at + 1).text, "]" | ")"))
    }

    /// The two ends, and whether each is left out.
    fn time_bound(&mut self, span: Span) -> Parsed<([Expr; 2], [bool; 2])> {
        let relation = self.cursor.peek().text;
        let (start, forever) = (Expr::constant(0.0, span), Expr::constant(f64::INFINITY, span));
        if !matches!(relation, "<" | "<=" | ">" | ">=" | "=" | "[") {
            return Ok(([start, forever], [false; 2]));
        }
        self.cursor.advance();
        let time = self.number("a time")?;
        let ends = match relation {
            "<" | "<=" => [start, time],
            ">" | ">=" => [time, forever],
            "=" => [time.clone(), time],
            _ => {
                const FORM: &str = "an interval of time reads `[1,5]`";
                self.cursor.expect(",", FORM)?;
                let end = self.number("a time")?;
                self.cursor.expect("]", FORM)?;
                [time, end]
            }
        };
        Ok((ends, [relation == ">", relation == "<"]))
    }

    /// A condition on one state.
    fn condition(&mut self) -> Parsed<Expr> {
        self.refuse_nesting()?;
        self.scope.typed(&expression(self.cursor)?, Type::Bool, "a state formula")
    }

    /// Looks for an operator inside the condition that starts here.
    fn refuse_nesting(&self) -> Parsed<()> {
        let (mut depth, mut after_operand) = (0, false);
        for token in (0..).map(|at| self.cursor.ahead(at)) {
            depth += i32::from(token.text == "(") - i32::from(token.text == ")");
            let what = match token.text {
                "" | "]" | "{" => break,
                "U" | "W" | "R" if after_operand && depth <= 0 => break,
                "U" | "W" | "R" if after_operand => "a nested temporal operator (LTL)",
                name if self.scope.knows(name) => "",
                "F" | "G" | "X" => "a nested temporal operator (LTL)",
                "P" | "Pmin" | "Pmax" => "a nested P operator",
                "R" | "Rmin" | "Rmax" => "a nested R operator",
                "S" => "a nested S operator",
                "E" | "A" => "the path quantifier E or A",
                "filter" => "`filter`",
                name if self.properties.iter().any(|other| other == name) => "a nested property",
                _ => "",
            };
            if !what.is_empty() {
                return Err(unsupported(token.span, what));
            }
            after_operand = token.kind != Kind::Symbol || token.text == ")";
        }
        Ok(())
    }
}
