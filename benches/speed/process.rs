//! Figures of whole processes: scaling over workers, the time to an answer, and memory.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use sanderling::Document;
use tempfile::TempDir;

use crate::harness::{TANDEM, medians, speed};

const PAUSE: Duration = Duration::from_millis(10);

/// A directory with the models.
pub fn scratch() -> TempDir {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("tandem.prism"), TANDEM).unwrap();
    for model in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/models")).unwrap() {
        let model = model.unwrap();
        std::fs::copy(model.path(), directory.path().join(model.file_name())).unwrap();
    }
    directory
}

pub fn command(directory: &TempDir, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sanderling"));
    command
        .args(line.split(' '))
        .current_dir(directory)
        .env("SANDERLING_ACCESS", "access.json")
        .stderr(Stdio::null());
    command
}

/// The results of `run` with these arguments, complete or not.
pub fn solve(directory: &TempDir, arguments: &str) -> Document {
    let output = command(directory, &format!("run {arguments} --seed 1 --format json")).output();
    serde_json::from_slice(&output.unwrap().stdout).unwrap()
}

/// Killed when dropped.
pub struct Server(pub Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// The median speeds of a submitted run with one worker process and with two.
pub fn on_workers(directory: &TempDir, line: &str, speed: fn(&Document) -> f64) -> [f64; 2] {
    let start = |line| Server(command(directory, line).spawn().unwrap());
    let output = |line| command(directory, line).output().unwrap().stdout;
    let _coordinator = start("coordinator --dir . --listen 127.0.0.1:0 --idle-timeout 30s");
    let with_workers = |count: usize| {
        let _workers: Vec<Server> =
            (0..count).map(|_| start("worker --threads 1 --idle-timeout 30s")).collect();
        let connected =
            || output("workers --format csv").split(|&byte| byte == b'\n').count() == count + 2;
        assert!(
            (0..1000).any(|_| {
                std::thread::sleep(PAUSE);
                connected()
            }),
            "the workers did not connect"
        );
        speed(&serde_json::from_slice(&output(line)).unwrap())
    };
    medians(5, || [with_workers(1), with_workers(2)])
}

pub fn two_workers_against_one() {
    let line = "submit tandem.prism --property R=?[I=100] --replications 400000 --format json";
    let [one, two] = on_workers(&scratch(), line, speed);
    println!("  one worker {one:.1} M events/s; two {two:.1}; ratio {:.2}", two / one);
}

pub fn a_small_run() {
    let directory = scratch();
    let [time] = medians(21, || {
        let start = Instant::now();
        assert!(
            command(&directory, "run tandem.prism --property R=?[I=0.2]")
                .output()
                .unwrap()
                .status
                .success()
        );
        [start.elapsed().as_secs_f64()]
    });
    println!("  {:.0} ms from start to exit", 1000.0 * time);
}

/// The most megabytes that a command has in memory; `None` on a system without /proc.
pub fn peak_memory(directory: &TempDir, line: &str) -> Option<f64> {
    let mut child = command(directory, line).stdout(Stdio::null()).spawn().unwrap();
    let mut megabytes = None;
    while child.try_wait().unwrap().is_none() {
        megabytes = peak_so_far(child.id()).or(megabytes);
        std::thread::sleep(PAUSE);
    }
    megabytes
}

/// The same, of a process that is running.
pub fn peak_so_far(process: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    Some(status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse::<f64>().ok()? / 1000.0)
}

pub fn memory_against_replications() {
    let peak = |replications: &str| {
        let line = "run tandem.prism --property R=?[I=0.02] --threads 1 --replications";
        peak_memory(&scratch(), &format!("{line} {replications}"))
    };
    match (peak("1e6"), peak("1e8")) {
        (Some(few), Some(many)) => println!(
            "  {few:.1} MB at 1e6 replications; {many:.1} MB at 1e8; ratio {:.2}",
            many / few
        ),
        _ => println!("  skipped: this system has no /proc"),
    }
}
