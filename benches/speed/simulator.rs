//! The simulator on one thread, against a hand-written loop, PRISM and rebop.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use sanderling::{File, Job, Settings};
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
    let [ours, theirs, ratio] = medians(7, || {
        let (document, (theirs, mean)) = (on_one_thread(&job), hand_written(150_000));
        assert!(
            (document.results[0].lower.0 - mean).abs() < 0.05,
            "the two simulate different queues"
        );
        [speed(&document), theirs, speed(&document) / theirs]
    });
    println!("  {ours:.1} M events/s; a hand-written loop {theirs:.1}; ratio {ratio:.2}");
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
    let (program, mut product) = (std::env::var("PRISM").ok(), 1.0);
    for (name, constants, property, samples) in CASES {
        let path = Path::new(&directory).join(name);
        let job = job(File::load(&path).unwrap(), constants, Some(property));
        let [ours, theirs, ratio] = medians(3, || {
            let ours = speed(&on_one_thread(&job));
            let theirs = program.as_ref().map_or(f64::NAN, |program| {
                prism(program, &path, constants, property, samples)
                    .expect("PRISM did not report its speed")
            });
            [ours, theirs, ours / theirs]
        });
        product *= ratio;
        let peer = program.as_ref().map(|_| format!("; PRISM {theirs:.2}; ratio {ratio:.0}"));
        println!("  {name} {constants}: {ours:.1} M events/s{}", peer.unwrap_or_default());
    }
    if program.is_some() {
        println!(
            "  geometric mean of the ratios {:.0}",
            libm::pow(product, 1.0 / CASES.len() as f64)
        );
    }
}

/// The seconds that rebop's macro takes for so many replications of the oscillator, and their mean.
fn rebop(replications: u64) -> [f64; 2] {
    let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/rebop/Cargo.toml");
    let output = Command::new(env!("CARGO"))
        .args([
            "run",
            "--quiet",
            "--locked",
            "--release",
            "--example",
            "oscillator",
            "--manifest-path",
            manifest,
        ])
        .arg(replications.to_string())
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let figures = text
        .trim()
        .split_once(' ')
        .unwrap_or_else(|| panic!("{}", String::from_utf8_lossy(&output.stderr)));
    [figures.0, figures.1].map(|figure| figure.parse().unwrap())
}

/// rebop does not count its events, so its speed follows from ours and the two times.
pub fn against_rebop() {
    const REPLICATIONS: u64 = 100;
    let model = File::new("oscillator.prism", include_str!("../models/oscillator.prism"));
    let job = job(model, "", Some("R=? [ I=200 ]"));
    let settings =
        Settings { replications: Some(REPLICATIONS), max_time: None, ..job.settings.clone() };
    let job = Job { settings, ..job };
    let [ours, ratio] = medians(7, || {
        let (document, [seconds, mean]) = (on_one_thread(&job), rebop(REPLICATIONS));
        let row = &document.results[0];
        assert!(
            (row.estimate.unwrap().0 - mean).abs() < 1.5 * (row.upper.0 - row.lower.0),
            "the two simulate different cells"
        );
        [speed(&document), seconds / document.work.seconds]
    });
    println!("  {ours:.1} M events/s; rebop's macro {:.1}; ratio {ratio:.2}", ours / ratio);
}
