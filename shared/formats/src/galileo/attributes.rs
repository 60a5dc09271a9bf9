//! What the attributes of a basic event say. Each is honoured, or refused by its name.

use indexmap::IndexMap;
use sanderling_model::{Allowed, Diagnostic, Distribution, Expr, Span};

use super::parser::Word;
use crate::cursor::Parsed;
use crate::prism::Constants;

const MAX_PHASES: f64 = 10_000.0;
const KNOWN: [&str; 14] = [
    "lambda", "phases", "prob", "shape", "scale", "rate", "mean", "stddev", "dorm", "repair",
    "interval", "cov", "res", "repl",
];
const LAWS: &str = "give `lambda`, `lambda` and `phases`, `prob`, `shape` and `scale` (Weibull), or `mean` and `stddev` (lognormal)";

pub(super) struct Event {
    pub life: Life,
    /// The factor on its rate while it is dormant.
    pub dormancy: Option<Expr>,
    pub repair: Option<Expr>,
}

/// How an event fails by itself.
pub(super) enum Life {
    Endless,
    /// At the start, with this probability.
    Chance(Expr),
    /// After so many stages, each with this rate.
    Phases(i64, Expr),
    General(Distribution, [Expr; 2]),
}

pub(super) fn event(
    name: Word,
    written: &[(Word, Span)],
    constants: &mut Constants,
) -> Parsed<Event> {
    let mut given: IndexMap<&str, (Word, Span)> = IndexMap::new();
    for &(attribute, value) in written {
        let Some(known) = KNOWN.into_iter().find(|known| attribute.is(known)) else {
            let message = format!("the attribute `{}` is not supported", attribute.text);
            return Err(Diagnostic::at(attribute.span, message).suggest(
                attribute.text,
                "attributes",
                KNOWN,
            ));
        };
        // Storm calls the scale of a Weibull distribution its rate.
        let known = if known == "rate" { "scale" } else { known };
        if given.insert(known, (attribute, value)).is_some() {
            let message = format!("`{}` has `{known}` twice", name.text);
            return Err(Diagnostic::at(attribute.span, message).hint("keep one"));
        }
    }
    for (attribute, neutral) in [("cov", 1.0), ("res", 0.0), ("repl", 1.0)] {
        if let Some(&(word, value)) = given.get(attribute)
            && !constants.number(value)?.is_exactly(neutral)
        {
            let message = format!("`{attribute}` is not supported, unless it is {neutral}");
            return Err(Diagnostic::at(word.span.to(value), message)
                .hint("write it out with further events and gates"));
        }
    }
    let mut take = |attribute: &str, subject, allowed| {
        let value = given.get(attribute).map(|own| constants.allowed(own.1, subject, allowed));
        value.transpose()
    };
    let lambda = take("lambda", "the failure rate", Allowed::NonNegative)?;
    let phases = take("phases", "the number of phases", Allowed::Positive)?;
    let prob = take("prob", "the probability", Allowed::Probability)?;
    let shape = take("shape", "the shape", Allowed::Positive)?;
    let scale = take("scale", "the scale", Allowed::Positive)?;
    let mean = take("mean", "the mean of the logarithm", Allowed::Finite)?;
    let stddev = take("stddev", "the deviation of the logarithm", Allowed::Positive)?;
    let dormancy = take("dorm", "the dormancy factor", Allowed::Probability)?;
    let repair = take("repair", "the repair rate", Allowed::NonNegative)?;
    // Only an inspection would read it, and those are refused.
    take("interval", "the interval", Allowed::NonNegative)?;

    let life = match (lambda, phases, prob, [shape, scale], [mean, stddev]) {
        (Some(rate), phases, None, [None, None], [None, None]) => {
            let phases = phases.as_ref().map_or(Ok(1), count_of_phases)?;
            if rate.is_exactly(0.0) { Life::Endless } else { Life::Phases(phases, rate) }
        }
        (None, None, Some(chance), [None, None], [None, None]) => {
            if chance.is_exactly(0.0) {
                Life::Endless
            } else {
                Life::Chance(chance)
            }
        }
        (None, None, None, [Some(shape), Some(scale)], [None, None]) => {
            Life::General(Distribution::Weibull, [shape, scale])
        }
        (None, None, None, [None, None], [Some(mean), Some(stddev)]) => {
            Life::General(Distribution::Lognormal, [mean, stddev])
        }
        _ => {
            let all: Vec<String> = given.values().map(|own| format!("`{}`", own.0.text)).collect();
            let message = format!("{} do not make one distribution", all.join(", "));
            return Err(Diagnostic::at(name.span, message).hint(LAWS));
        }
    };
    Ok(Event { life, dormancy, repair: repair.filter(|rate| !rate.is_exactly(0.0)) })
}

fn count_of_phases(phases: &Expr) -> Parsed<i64> {
    let count = phases.value().map(|value| value.real());
    let count = count.filter(|count| count.fract() == 0.0 && *count <= MAX_PHASES);
    count.map(|count| count as i64).ok_or_else(|| {
        Diagnostic::at(phases.span(), format!("`phases` must be a whole number up to {MAX_PHASES}"))
            .hint("it cannot be a parameter")
    })
}
