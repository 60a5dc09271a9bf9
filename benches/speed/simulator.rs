//! The simulator on one thread, against a hand-written loop and against PRISM.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use sanderling::File;
use sanderling_stats::{BlockId, Stream};

use crate::harness::{TANDEM, job, medians, on_one_thread, speed};

/// The tandem queue with the same generator: its speed, and the mean number of jobs at time 100.
fn hand_written(replications: u32) -> (f64, f64) {
    const SIZE: u32 = 31;
    let (mut stream, start) = (Stream::new(1, 0, BlockId(0)), Instant::now());
    let (mut events, mut jobs) = (0u64, 0);
    let when = |enabled: bool, rate: f64| if enabled { rate } else { 0.0 };
    for _ in 0..replications {
        let (mut first, mut slow, mut second, mut time) = (0, false, 0, 0.0);
        loop {
            let arrive = when(first < SIZE, 4.0 * f64::from(SIZE));
            let pass = arrive + when(first > 0 && second < SIZE, if slow { 2.0 } else { 1.8 });
            let linger = pass + when(first > 0 && !slow, 0.2);
            let total = linger + when(second > 0, 4.0);
            time += stream.exponential() / total;
            if time > 100.0 {
                break;
            }
            events += 1;
            match stream.uniform() * total {
                point if point < arrive => first += 1,
                point if point < pass => (first, slow, second) = (first - 1, false, second + 1),
                point if point < linger => slow = true,
                _ => second -= 1,
            }
        }
        jobs += first + second;
    }
    (events as f64 / start.elapsed().as_secs_f64() / 1e6, f64::from(jobs) / f64::from(replications))
}

pub fn against_a_hand_written_loop() {
    let job = job(File::new("tandem.prism", TANDEM), "", Some("R=? [ I=100 ]"));
    let [ours, theirs] = medians(3, || {
        let (document, (theirs, mean)) = (on_one_thread(&job), hand_written(150_000));
        assert!(
            (document.results[0].lower.0 - mean).abs() < 0.05,
            "the two simulate different queues"
        );
        [speed(&document), theirs]
    });
    println!("  {ours:.1} M events/s; a hand-written loop {theirs:.1}; ratio {:.2}", ours / theirs);
}

/// The file, its constants, the property, and the replications that PRISM is given.
const CASES: [(&str, &str, &str, u32); 4] = [
    ("cluster.prism", "N=16", "P=? [ F<=2000 !\"minimum\" ]", 6000),
    ("tandem.prism", "c=31", "R=? [ I=100 ]", 9000),
    ("kanban.prism", "t=5", "R{\"throughput\"}=? [ C<=1000 ]", 600),
    ("embedded.prism", "MAX_COUNT=2", "P=? [ F<=43200 \"down\" ]", 2000),
];

/// PRISM's speed, from the time and the mean path length that it prints. Its start-up is left out.
fn prism(
    program: &str,
    model: &Path,
    constants: &str,
    property: &str,
    samples: u32,
) -> Option<f64> {
    let options = [
        "-const",
        constants,
        "-pf",
        property,
        "-sim",
        "-simpathlen",
        "1000000",
        "-simsamples",
        &samples.to_string(),
    ];
    let output =
        String::from_utf8(Command::new(program).arg(model).args(options).output().ok()?.stdout)
            .ok()?;
    let number_after =
        |words: &str| output.split_once(words)?.1.split([' ', ',']).next()?.parse::<f64>().ok();
    Some(
        f64::from(samples) * number_after("statistics: average ")?
            / number_after(" iterations in ")?
            / 1e6,
    )
}

pub fn against_prism() {
    let Ok(directory) = std::env::var("QVBS") else {
        return println!("  skipped: QVBS is not set");
    };
    for (name, constants, property, samples) in CASES {
        let path = Path::new(&directory).join(name);
        let job = job(File::load(&path).unwrap(), constants, Some(property));
        let [ours] = medians(3, || [speed(&on_one_thread(&job))]);
        let theirs = std::env::var("PRISM").ok().map(|program| {
            let theirs = prism(&program, &path, constants, property, samples)
                .expect("PRISM did not report its speed");
            format!("; PRISM {theirs:.2}; ratio {:.0}", ours / theirs)
        });
        println!("  {name} {constants}: {ours:.1} M events/s{}", theirs.unwrap_or_default());
    }
}
