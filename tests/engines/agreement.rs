//! Every engine that applies against the numerical solution, and that against closed forms.

use std::collections::BTreeMap;
use std::sync::Arc;

use libm::{exp, expm1};
use sanderling::{Confidence, Job, Precision, Status};

use crate::models::{self, Dice};
use crate::{assert_holds, count, job, run};

/// Solves each measure of a job with each other method that takes it, and counts by whom.
fn assert_agreement(job: &Job, answered: &mut BTreeMap<&'static str, usize>) {
    let oracle =
        run(job, |settings| settings.precision = Precision::new(Some(1e-9), Some(1e-14)).unwrap());
    assert_eq!(oracle.status, Status::Complete, "{:?}\n{}", oracle.warnings, job.input.model.text);
    let mut names: Vec<&String> = oracle.results.iter().map(|row| &row.measure).collect();
    names.dedup();
    let is_long = oracle.results.iter().any(|row| row.measure == "lasts" && row.lower.0 > 15.0);
    let (methods, mut is_sampled) =
        (sanderling_engines::methods().iter().map(|method| method.name()), Vec::new());
    // Samplers have a fixed number of samples where they can, since some variances are large.
    for (method, replications) in [
        ("simulate", Some(10_000)),
        ("path-sampling", Some(3000)),
        ("rare", Some(3000)),
        ("components", Some(3000)),
    ]
    .into_iter()
    .chain(methods.chain(["auto"]).map(|name| (name, None)))
    {
        let mut other = job.clone();
        (other.settings.method, other.settings.replications) = (method.into(), replications);
        other.settings.confidence = Confidence::try_from(0.999_999).ok();
        other.settings.precision =
            Precision::new(Some(0.05), Some(0.03)).unwrap().filter(|_| replications.is_none());
        let applies = |name: &&&String| {
            let mut alone = other.clone();
            alone.input.measures = vec![(**name).clone()];
            Arc::new(alone).prepare().is_ok()
        };
        // Paths that go round and round are too many, long replications take too long for a test, and a
        // simulated long run must have one outcome.
        let is_feasible = |name: &&&String| match method {
            _ if is_sampled.contains(&(method, **name)) => false,
            "paths" | "path-sampling" | "component-bounds" => {
                !job.input.model.text.contains("machine")
            }
            "simulate" | "rare" if is_long && ["lasts", "meanwhile"].contains(&name.as_str()) => {
                false
            }
            "simulate" | "rare" => {
                !(job.input.model.text.contains("jam")
                    && ["income", "pace", "lines"].contains(&name.as_str()))
            }
            _ => true,
        };
        other.input.measures =
            names.iter().filter(applies).filter(is_feasible).map(|&name| name.clone()).collect();
        let taken = names
            .iter()
            .filter(|name| replications.is_some() && other.input.measures.contains(name));
        is_sampled.extend(taken.map(|&name| (method, name)));
        if other.input.measures.is_empty() {
            continue;
        }
        let rows = oracle.results.iter().filter(|row| other.input.measures.contains(&row.measure));
        let values: Vec<f64> = rows.map(|row| row.estimate.unwrap().0).collect();
        let document = match sanderling::run(other, 1) {
            // Only the states of the components show this.
            Err(error) if is_narrow(method) && error.to_string().contains("can cease to hold") => {
                continue;
            }
            ended => ended.unwrap_or_else(|error| panic!("{error}\n{}", job.input.model.text)),
        };
        for (row, value) in document.results.iter().zip(&values) {
            let slack = if value.is_finite() { 1e-9 * value.abs() + 1e-14 } else { 0.0 };
            let holds = row.lower.0 <= value + slack && value - slack <= row.upper.0;
            assert!(holds, "{method}: {row:?} misses {value}\n{}", job.input.model.text);
        }
        *answered.entry(method).or_default() +=
            if document.status == Status::Complete { values.len() } else { 0 };
    }
}

/// The component methods take few of these models, and have random ones of their own.
fn is_narrow(method: &str) -> bool {
    method.starts_with("component")
}

const UNIT: &str = "place up = true
    activity fail: exp(1) when up { up = false }
    activity mend: exp(3) when not up { up = true }
    reward cost { rate -2 when not up; impulse 5 on mend }";

const BANK: &str = "model Unit { place up = true; activity fail: exp(0.1) when up { up = false } }
    replicate unit[5] = Unit
    let down = count(not unit.up)";

/// It ends on the left one time in three, after 2 tries on average.
const FORK: &str = "place side: 0..3 = 0
    activity go: exp(2) when side == 0 { side = 3 }
    activity left: instant(weight: 1) when side == 3 { side = 1 }
    activity right: instant(weight: 2) when side == 3 { side = 2 }
    activity retry: instant(weight: 3) when side == 3 {}";

#[test]
fn a_table_of_closed_forms_holds_for_every_engine() {
    let down_at = |t: f64| -expm1(-4.0 * t) / 4.0;
    let down_for = |t: f64| (t - down_at(t)) / 4.0;
    let (gone, alive) = (-expm1(-0.2), exp(-0.2));
    let cases = [
        (UNIT, "reach(0.5, not up)", -expm1(-0.5)),
        (UNIT, "at(0.7, not up)", down_at(0.7)),
        (UNIT, "reach(1..2, not up)", 1.0 - (1.0 - down_at(1.0)) * exp(-1.0)),
        (UNIT, "total(2, not up)", down_for(2.0)),
        (UNIT, "average(1..3, cost)", 13.0 * (down_for(3.0) - down_for(1.0)) / 2.0),
        (UNIT, "at(0.3, mend)", 1.0 - down_at(0.3) - exp(-0.3)),
        (UNIT, "time_to(not up)", 1.0),
        (UNIT, "between(1, 3, fail)", 8.0 / 3.0),
        (UNIT, "steady(cost)", 13.0 / 4.0),
        (UNIT, "steady(between(mend))", 4.0 / 3.0),
        (
            BANK,
            "reach(2, down >= 2)",
            1.0 - libm::pow(alive, 5.0) - 5.0 * gone * libm::pow(alive, 4.0),
        ),
        (BANK, "at(2, down)", 5.0 * gone),
        (BANK, "total_until(down == 3, down)", 1.0 / 0.4 + 2.0 / 0.3),
        (BANK, "time_to(down == 6)", f64::INFINITY),
        (FORK, "reach(1, side == 1)", -expm1(-2.0) / 3.0),
        (FORK, "total(1, retry)", -expm1(-2.0)),
        (FORK, "time_to(side == 1)", f64::INFINITY),
    ];
    let mut answered = BTreeMap::new();
    for (model, measure, value) in cases {
        let job = job("numeric", &format!("{model}\nmeasure m = {measure}"), &[]);
        assert_holds(&job, &run(&job, |_| {}), &[value]);
        assert_agreement(&job, &mut answered);
    }
    assert_eq!(answered.len(), 1 + sanderling_engines::methods().len());
    assert!(
        answered.iter().all(|(method, &count)| count >= if is_narrow(method) { 2 } else { 4 })
            && answered["simulate"] == cases.len(),
        "{answered:?}"
    );
}

#[test]
fn every_engine_agrees_on_random_models() {
    let mut answered = BTreeMap::new();
    for seed in 0..count(16) {
        assert_agreement(
            &job("numeric", &models::workshop(&mut Dice::new(seed)), &[]),
            &mut answered,
        );
        let (model, properties) = models::chain(&mut Dice::new(seed));
        let named: Vec<String> =
            properties.iter().enumerate().map(|(at, text)| format!("\"p{at}\": {text};")).collect();
        let mut job = job("numeric", &model, &[]);
        job.input.properties_file = Some(sanderling::File::new("m.props", named.join("\n")));
        assert_agreement(&job, &mut answered);
    }
    assert!(
        answered.keys().filter(|method| !is_narrow(method)).count()
            == sanderling_engines::methods().len() - 1
            && answered.iter().all(|(method, &count)| count >= 40 || is_narrow(method)),
        "{answered:?}"
    );
}
