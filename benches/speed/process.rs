//! Figures of whole processes: scaling over workers, the time to an answer, and memory.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use sanderling::Document;
use tempfile::TempDir;

use crate::harness::{TANDEM, medians, speed};

const PAUSE: Duration = Duration::from_millis(10);

fn scratch() -> TempDir {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("tandem.prism"), TANDEM).unwrap();
    directory
}

fn command(directory: &TempDir, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sanderling"));
    command
        .args(line.split(' '))
        .current_dir(directory)
        .env("SANDERLING_ACCESS", "access.json")
        .stderr(Stdio::null());
    command
}

/// Killed when dropped.
struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

pub fn two_workers_against_one() {
    let directory = scratch();
    let start = |line| Server(command(&directory, line).spawn().unwrap());
    let output = |line| command(&directory, line).output().unwrap().stdout;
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
        let json =
            output("submit tandem.prism --property R=?[I=100] --replications 400000 --format json");
        speed(&serde_json::from_slice::<Document>(&json).unwrap())
    };
    let [one, two] = medians(3, || [with_workers(1), with_workers(2)]);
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

pub fn memory_against_replications() {
    let directory = scratch();
    let peak = |replications: &str| {
        let line = format!(
            "run tandem.prism --property R=?[I=0.02] --threads 1 --replications {replications}"
        );
        let mut child = command(&directory, &line).stdout(Stdio::null()).spawn().unwrap();
        let mut kilobytes = None;
        while child.try_wait().unwrap().is_none() {
            let status =
                std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
            let peak = status
                .split_once("VmHWM:")
                .and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<f64>().ok());
            kilobytes = peak.or(kilobytes);
            std::thread::sleep(PAUSE);
        }
        kilobytes.map(|kilobytes| kilobytes / 1000.0)
    };
    match (peak("1e6"), peak("1e8")) {
        (Some(few), Some(many)) => println!(
            "  {few:.1} MB at 1e6 replications; {many:.1} MB at 1e8; ratio {:.2}",
            many / few
        ),
        _ => println!("  skipped: this system has no /proc"),
    }
}
