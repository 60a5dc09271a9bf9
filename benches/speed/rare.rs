//! Rare-event sampling against plain simulation, and against ever smaller answers.

use std::time::Duration;

use sanderling::{Document, Job, Precision, Settings, Status};

use crate::harness::{medians, on_one_thread};
use crate::rare_cases::{self, Case};

fn job(case: &Case, method: &str) -> Job {
    let settings = Settings { method: method.into(), ..Settings::new(1) };
    Job { input: case.input.clone(), bindings: case.bindings.clone(), settings }
}

/// With the median of its seconds.
fn solve(job: &Job) -> (Document, f64) {
    let document = on_one_thread(job);
    assert_eq!(document.status, Status::Complete);
    (document, medians(3, || [on_one_thread(job).work.seconds])[0])
}

/// Plain simulation is run for a second, and its cost for the interval follows from the hits that it needs.
/// A long run or a mean time needs at least as many failures as the first case, which is of the same model.
pub fn against_simulation() {
    let cases = rare_cases::all();
    for case in cases.iter().filter(|case| case.value < 1e-7 || case.value > 1.0) {
        let is_bounded = case.input.properties[0].starts_with('P');
        let Some(plain) = [case, &cases[0]]
            .into_iter()
            .skip(usize::from(!is_bounded))
            .find(|it| it.input.model == case.input.model)
        else {
            continue;
        };
        let mut simulated = job(plain, "simulate");
        (simulated.settings.replications, simulated.settings.max_time) =
            (Some(1 << 50), Some(Duration::from_secs(1)));
        simulated.input.properties[0] = simulated.input.properties[0].replace(" with rel(0.1)", "");
        let simulated = on_one_thread(&simulated);
        let replications = simulated.results[0].samples as f64;
        print!("  {}:", case.name);
        for relative in [0.1, 0.01] {
            let mut sampled = job(case, "rare");
            sampled.settings.precision = Precision::new(Some(relative), None).unwrap();
            let (sampled, seconds) = solve(&sampled);
            let row = &sampled.results[0];
            let reached = (row.upper.0 - row.lower.0) / 2.0 / case.value;
            let rounds = (1.96 / reached) * (1.96 / reached) / plain.value / replications;
            // Starting a sample counts as an event, since most plain ones have no other.
            let events =
                |document: &Document| (document.work.events + document.results[0].samples) as f64;
            print!(
                " ±{:.2}% in {seconds:.2} s, with {:.1e} times fewer events and {:.1e} times less time;",
                100.0 * reached,
                rounds * events(&simulated) / events(&sampled),
                rounds * simulated.work.seconds / seconds,
            );
        }
        println!();
    }
}

pub fn against_rarity() {
    let mut first = None;
    for failure in ["2.47e-6", "2.47e-7", "2.47e-8", "2.47e-9"] {
        let mut model = rare_cases::raid();
        model.text = model.text.replace("fail = 1e-6", &format!("fail = {failure}"));
        let (document, seconds) =
            solve(&job(&rare_cases::case("", &model, "", "P=? [ F<=87600 down=3 ]", 0.0), "rare"));
        let (estimate, ratio) =
            (document.results[0].estimate.unwrap().0, seconds / *first.get_or_insert(seconds));
        println!("  raid at {estimate:.1e}: {:.0} ms, {ratio:.2} times the first", 1e3 * seconds);
    }
    let plant = rare_cases::all().into_iter().find(|case| case.name.ends_with("plant")).unwrap();
    let (document, seconds) = solve(&job(&plant, "auto"));
    println!("  plant with auto: {seconds:.1} s by {}", document.results[0].method);
}
