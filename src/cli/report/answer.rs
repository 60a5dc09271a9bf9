//! The answer in words.

use indexmap::IndexMap;
use maud::{Markup, html};
use sanderling::{Answer, Document, Guarantee, ResultRow};

use super::page::values;
use crate::cli::show;

const MOST_CARDS: usize = 6;

/// The rows that stand for their measures: of a curve the last, and of a histogram none.
pub(super) fn headlines<'a>(rows: impl IntoIterator<Item = &'a ResultRow>) -> Vec<&'a ResultRow> {
    let mut last = IndexMap::new();
    for row in rows.into_iter().filter(|row| row.statistic != "histogram") {
        let kept: &mut &ResultRow = last.entry(subject(row)).or_insert(row);
        *kept = if row.time > kept.time { row } else { kept };
    }
    last.into_values().collect()
}

/// The measure with its statistic.
pub(super) fn subject(row: &ResultRow) -> String {
    match &*row.statistic {
        "mean" => row.measure.clone(),
        "histogram" => format!("Distribution of {}", row.measure),
        "within" => format!("Probability of {} {}", row.measure, show::statistic(row, None)),
        _ => format!("{} ({})", row.measure, show::statistic(row, None)),
    }
}

/// The same with its time.
pub(super) fn title(row: &ResultRow) -> String {
    row.time.map_or_else(
        || subject(row),
        |time| format!("{} at time {}", subject(row), show::shortest(time)),
    )
}

/// The configuration that the page is mostly about: the best, or else the baseline, or else the first.
pub(super) fn featured(document: &Document) -> impl Iterator<Item = &ResultRow> {
    let sweep = document.sweep.as_ref();
    let chosen = sweep.and_then(|it| it.best.as_ref()?.configuration.as_ref());
    let chosen = chosen.or(sweep.and_then(|it| it.baseline.as_ref()));
    let chosen = chosen.or(document.results.first().map(|row| &row.configuration));
    document.results.iter().filter(move |row| Some(&row.configuration) == chosen)
}

fn digits(row: &ResultRow) -> [String; 3] {
    show::brief_interval(row.estimate.unwrap_or(row.lower).0, row.lower.0, row.upper.0)
}

fn card(row: &ResultRow) -> Markup {
    let [estimate, lower, upper] = digits(row);
    let confidence = show::percentage(row.confidence);
    let range = format!("between {lower} and {upper}");
    // Samples can give an interval of one point too, as for a percentile of a count.
    let is_point = row.lower == row.upper;
    let claim = match row.guarantee {
        Guarantee::Bound if is_point => "exactly.".into(),
        Guarantee::Exact if is_point => format!("with at least {confidence} confidence."),
        Guarantee::Asymptotic if is_point => format!("with about {confidence} confidence."),
        Guarantee::Bound => format!("and is certain to lie {range}."),
        Guarantee::Exact => format!("and lies {range} with at least {confidence} confidence."),
        Guarantee::Asymptotic => format!("and lies {range} with about {confidence} confidence."),
    };
    let (verb, value, claim) = match (row.answer, row.estimate) {
        (_, None) => ("has", "no estimate".into(), format!("yet. It lies {range}.")),
        (Some(answer), _) => {
            let verdict = match answer {
                Answer::Yes => "true",
                Answer::No => "false",
                Answer::Undecided => "undecided",
            };
            ("is", verdict.into(), format!("as its value is {estimate} {claim}"))
        }
        (None, _) if row.lower.0 == f64::INFINITY => ("is", "infinite".into(), String::new()),
        (None, _) => ("is", estimate, claim),
    };
    html! {
        div.card { p {
            span.name { (title(row)) } " " (verb) " "
            strong.value.long[value.len() > 13] { (value) } " "
            span.claim { (claim) }
        } }
    }
}

/// From the least to the greatest of a measure over the configurations.
fn span(document: &Document, like: &ResultRow) -> Markup {
    let is_alike = |row: &&ResultRow| {
        row.measure == like.measure && row.time == like.time && subject(row) == subject(like)
    };
    let rows =
        document.results.iter().filter(is_alike).filter_map(|row| Some((row.estimate?.0, row)));
    let order = |a: &(f64, _), b: &(f64, _)| a.0.total_cmp(&b.0);
    let Some((least, most)) = rows.clone().min_by(order).zip(rows.max_by(order)) else {
        return card(like);
    };
    let [low, high] = [least.1, most.1].map(digits);
    html! {
        div.card { p {
            span.name { (title(like)) } " runs from "
            strong.value.long { (low[0]) " to " (high[0]) } " "
            @for (word, row, [_, lower, upper]) in [("Least", least.1, &low), ("Greatest", most.1, &high)] {
                span.claim { (word) " with " (values(&row.configuration)) ", between " (lower) " and " (upper) ". " }
            }
        } }
    }
}

pub(super) fn answer(document: &Document) -> Markup {
    let (rows, sweep) = (headlines(featured(document)), document.sweep.as_ref());
    let best = sweep
        .and_then(|it| it.best.as_ref())
        .and_then(|best| Some((best, best.configuration.as_ref()?)));
    html! {
        section #answer {
            @if let Some((best, configuration)) = best {
                p.lead {
                    "To " (best.goal) " " (best.measure) ", the best of " (show::grouped(sweep.map_or(0, |it| it.configurations)))
                    " configurations is " strong { (values(configuration)) } ". " (show::rivals(best))
                }
            }
            div.cards { @for row in rows.iter().take(MOST_CARDS) {
                (if sweep.is_some() && best.is_none() { span(document, row) } else { card(row) })
            } }
            @if rows.len() > MOST_CARDS {
                p.aside { (rows.len() - MOST_CARDS) " more are among " a href="#results" { "all results" } "." }
            }
        }
    }
}
