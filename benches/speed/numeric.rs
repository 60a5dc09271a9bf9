//! The numerical solution against Storm, and the speed and the memory of exploring.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use sanderling::{File, Job, Precision, Settings, Status};

use crate::harness::{job, medians, on_one_thread};
use crate::process::{peak_memory, scratch};

/// The model, its constants and a property. The models are in `QVBS`, or in `benches/models`.
const CASES: &[(&str, &str, &str)] = &[
    ("cluster", "N=16", "P=? [ F<=2000 !\"minimum\" ]"),
    ("cluster", "N=16", "R{\"time_not_min\"}=? [ C<=2000 ]"),
    ("cluster", "N=16", "S=? [ \"premium\" ]"),
    ("cluster", "N=16", "P=? [ F<=1 !\"minimum\" ]"),
    ("cluster", "N=16", "P=? [ F[20,20] !\"minimum\" ]"),
    ("cluster", "N=16", "S=? [ !\"minimum\" ]"),
    ("tandem", "c=31", "R{\"customers\"}=? [ S ]"),
    ("tandem", "c=31", "P=? [ F<=1000 sm=c ]"),
    ("kanban", "t=2", "R{\"throughput\"}=? [ S ]"),
    ("embedded", "MAX_COUNT=2", "P=? [ F<=43200 \"down\" ]"),
    ("embedded", "MAX_COUNT=2", "P=? [ !\"down\" U \"fail_sensors\" ]"),
    ("embedded", "MAX_COUNT=2", "R{\"up\"}=? [ F \"down\" ]"),
    ("embedded", "MAX_COUNT=2", "R{\"danger\"}=? [ C<=43200 ]"),
    ("majority", "", "P=? [ F<=2100 ((EE > 40) & (CC < 20)) ]"),
    ("handshake", "", "P=? [ F<=10 \"noisy\" ]"),
    ("handshake", "", "R{\"traffic\"}=? [ C<=5 ]"),
    ("handshake", "", "R{\"held\"}=? [ I=1 ]"),
    ("handshake", "", "P=? [ n<3 U[0.2,0.6] n=2 ]"),
    ("handshake", "", "R{\"traffic\"}=? [ F \"noisy\" ]"),
    ("handshake", "", "R{\"held\"}=? [ S ]"),
    ("stuck", "", "R{\"cost\"}=? [ C<=4 ]"),
    ("raid", "", "P=? [ F<=87600 \"lost\" ]"),
    ("raid", "", "P=? [ F<=100 \"lost\" ]"),
    ("raid", "", "S=? [ \"lost\" ]"),
    ("raid", "", "R{\"hours\"}=? [ F \"lost\" ]"),
];

fn numerical(path: &Path, constants: &str, property: &str) -> Job {
    let precision = Precision::new(Some(1e-5), None).unwrap();
    let settings = Settings { method: "numeric".into(), precision, ..Settings::new(1) };
    Job { settings, ..job(File::load(path).unwrap(), constants, Some(property)) }
}

/// Its answer and its seconds; `None` if it has none within two minutes.
pub fn storm(python: &str, path: &Path, constants: &str, property: &str) -> Option<[f64; 2]> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/speed/storm.py");
    let output = Command::new("timeout")
        .args(["120", python, script])
        .arg(path)
        .args([constants, property])
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).ok()?;
    let (value, seconds) = text.lines().last()?.split_once(' ')?;
    Some([value.parse().ok()?, seconds.parse().ok()?])
}

pub fn against_storm() {
    let (Ok(directory), Ok(python)) = (std::env::var("QVBS"), std::env::var("STORMPY")) else {
        return println!("  skipped: QVBS or STORMPY is not set");
    };
    for &(name, constants, property) in CASES {
        let own = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/models");
        let Some(path) = [Path::new(&directory), &own]
            .map(|each| each.join(name).with_extension("prism"))
            .into_iter()
            .find(|path| path.exists())
        else {
            println!("  {name}: skipped, as it is not in QVBS");
            continue;
        };
        let (mut has_answered, job) = (true, numerical(&path, constants, property));
        let [ours, value, theirs, their_value] =
            medians(if name == "majority" { 1 } else { 3 }, || {
                let (start, document) = (Instant::now(), on_one_thread(&job));
                let seconds = start.elapsed().as_secs_f64();
                assert_eq!(document.status, Status::Complete);
                let answer =
                    has_answered.then(|| storm(&python, &path, constants, property)).flatten();
                has_answered = answer.is_some();
                let [their_value, theirs] = answer.unwrap_or([f64::NAN; 2]);
                [seconds, document.results[0].estimate.unwrap().0, theirs, their_value]
            });
        println!(
            "  {name} {property}: {:.1} ms; Storm {:.1} ms; ratio {:.2}; Storm is off by {:.0e}",
            1e3 * ours,
            1e3 * theirs,
            theirs / ours,
            (their_value / value - 1.0).abs()
        );
    }
}

pub fn exploration() {
    let Ok(directory) = std::env::var("QVBS") else {
        return println!("  skipped: QVBS is not set");
    };
    let path = std::path::absolute(Path::new(&directory).join("kanban.prism")).unwrap();
    // At time 0 there is nothing to solve, so all the time goes to compiling and exploring.
    let job = numerical(&path, "t=4", "R{\"tokens_cell1\"}=? [ I=0 ]");
    let [states, seconds] = medians(5, || {
        let document = on_one_thread(&job);
        [document.results[0].samples as f64, document.work.seconds]
    });
    println!(
        "  kanban t=4: {states} states in {seconds:.3} s; {:.2} M a second",
        states / seconds / 1e6
    );
    for property in ["R{\"tokens_cell1\"}=?[I=10]", "R{\"throughput\"}=?[S]"] {
        let (line, start) = (
            format!(
                "run {} --set t=4 --method numeric --threads 1 --property {property}",
                path.display()
            ),
            Instant::now(),
        );
        let megabytes = peak_memory(&scratch(), &line).unwrap_or(f64::NAN);
        println!(
            "  {property}: {:.1} s; the whole process has {:.0} bytes a state",
            start.elapsed().as_secs_f64(),
            1.024e6 * megabytes / states
        );
    }
}
