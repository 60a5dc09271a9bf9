//! Fault trees against Storm, and how reading grows with the size of a file.

use std::path::Path;
use std::time::Instant;

use sanderling::{File, Input, Job, Settings, Status};

use crate::harness::{medians, on_one_thread};
use crate::numeric::storm;

pub fn against_storm() {
    let (Ok(directory), Ok(python)) = (std::env::var("TREES"), std::env::var("STORMPY")) else {
        return println!("  skipped: TREES or STORMPY is not set");
    };
    for (name, measure) in [
        ("hecs.false-8-8", "unreliability"),
        ("sf.9-6", "unreliability"),
        ("cabinets.4-3-false", "unreliability"),
        ("mcs.1-1-14-false", "unreliability"),
        ("mcs.1-1-14-false", "mttf"),
    ] {
        let mut files =
            std::fs::read_dir(Path::new(&directory)).unwrap().map(|it| it.unwrap().path());
        let path = files
            .find(|path| path.to_string_lossy().ends_with(&format!("{name}.dft")))
            .expect(name);
        let input =
            Input { measures: vec![measure.into()], ..Input::new(File::load(&path).unwrap()) };
        let job = Job {
            input,
            bindings: Vec::new(),
            settings: Settings { time: Some(1.0), ..Settings::new(1) },
        };
        let property =
            if measure == "mttf" { r#"T=? [ F "failed" ]"# } else { r#"P=? [ F<=1 "failed" ]"# };
        let mut has_answered = true;
        let [ours, value, theirs, their_value] = medians(5, || {
            let (start, document) = (Instant::now(), on_one_thread(&job));
            let seconds = start.elapsed().as_secs_f64();
            assert_eq!(document.status, Status::Complete);
            let answer = has_answered.then(|| storm(&python, &path, "", property)).flatten();
            has_answered = answer.is_some();
            let [their_value, theirs] = answer.unwrap_or([f64::NAN; 2]);
            [seconds, document.results[0].estimate.unwrap().0, theirs, their_value]
        });
        println!(
            "  {name} {measure}: {:.1} ms; Storm {:.1} ms; ratio {:.2}; Storm is off by {:.0e}",
            1e3 * ours,
            1e3 * theirs,
            theirs / ours,
            (their_value / value - 1.0).abs()
        );
    }
}

/// A model of so many units, each with a spare, that fails with any of them.
fn model(extension: &str, units: usize) -> String {
    let each = |text: &str, separator: &str| {
        (0..units).map(|at| text.replace('#', &at.to_string())).collect::<Vec<_>>().join(separator)
    };
    match extension {
        "dft" => {
            let units = each("U# wsp A# B#; A# lambda=1.#e-3; B# lambda=2e-3 dorm=0.5;", "\n");
            format!("toplevel T; T or {};\n{units}", each("U#", " "))
        }
        "san" => {
            let units = each(
                "place x#: 0..2\nactivity a#: exp(1.#e-3 * (2 - x#)) when x# < 2 { x# += 1 }",
                "\n",
            );
            format!("{units}\nlet failed = {}", each("x# == 2", " or "))
        }
        "prism" => {
            let units = each(
                "module m# x# : [0..2]; [] x#<2 -> 1.#e-3*(2-x#) : (x#'=x#+1); endmodule",
                "\n",
            );
            format!("ctmc {units} formula failed = {};", each("x#=2", " | "))
        }
        _ => {
            let variables = r#"{ "name": "x#", "initial-value": 0, "type": { "kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 2 } }"#;
            let automata = r#"{ "name": "m#", "locations": [{ "name": "l" }], "initial-locations": ["l"], "edges": [{ "location": "l",
                "guard": { "exp": { "op": "<", "left": "x#", "right": 2 } },
                "rate": { "exp": { "op": "*", "left": 1.#e-3, "right": { "op": "-", "left": 2, "right": "x#" } } },
                "destinations": [{ "location": "l", "assignments": [{ "ref": "x#", "value": { "op": "+", "left": "x#", "right": 1 } }] }] }] }"#;
            let [variables, automata, elements] =
                [variables, automata, r#"{ "automaton": "m#" }"#].map(|it| each(it, ",\n"));
            format!(
                r#"{{ "jani-version": 1, "type": "ctmc", "variables": [{variables}], "automata": [{automata}], "system": {{ "elements": [{elements}] }} }}"#
            )
        }
    }
}

pub fn reading_ten_times_as_much() {
    for (extension, target) in
        [("dft", "\"failed\""), ("san", "failed"), ("prism", "failed"), ("jani", "x0=2")]
    {
        let [small, large] = [1000, 10_000].map(|units| {
            let file = File::new(format!("m.{extension}"), model(extension, units));
            let input =
                Input { properties: vec![format!("P=? [ F<=1 {target} ]")], ..Input::new(file) };
            let settings =
                Settings { method: "simulate".into(), replications: Some(2), ..Settings::new(1) };
            let job = Job { input, bindings: Vec::new(), settings };
            medians(3, || {
                let start = Instant::now();
                job.problem().unwrap();
                let read = start.elapsed().as_secs_f64();
                on_one_thread(&job);
                [
                    job.input.model.text.len() as f64 / 1e6,
                    read,
                    start.elapsed().as_secs_f64() - read,
                ]
            })
        });
        println!(
            "  {extension}: {:.1} MB read in {:.3} s, {:.1} times as long as a tenth; a whole run {:.2} s, {:.1} times",
            large[0],
            large[1],
            large[1] / small[1],
            large[2],
            large[2] / small[2]
        );
    }
}
