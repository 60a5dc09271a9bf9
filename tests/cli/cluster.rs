//! Real coordinator and worker processes, on loopback.

use sanderling::Status;
use serde_json::Value;

use crate::support::{Process, Sandbox, UNIT, eventually};

pub const QUESTION: &str =
    "m.prism --property 'R=? [ C<=20 ]' --property 'P=? [ F<=1 !up ]' --seed 3 --format json";
pub const COORDINATOR: &str = "coordinator --dir cluster --listen 127.0.0.1:0 --idle-timeout 150s";

pub fn coordinator(sandbox: &Sandbox) -> Process {
    serving(sandbox, sandbox.start(COORDINATOR))
}

/// Waits until a coordinator that was just started answers.
pub fn serving(sandbox: &Sandbox, mut process: Process) -> Process {
    while sandbox.run("health").code != 0 {
        if process.has_exited() {
            panic!("{}", process.wait().stderr);
        }
    }
    process
}

pub fn worker(sandbox: &Sandbox) -> Process {
    sandbox.start("worker --threads 1 --idle-timeout 150s --retry-for 30s")
}

pub fn list(sandbox: &Sandbox, command: &str, key: &str) -> Vec<Value> {
    let listing: Value =
        serde_json::from_str(&sandbox.run(&format!("{command} --format json")).stdout).unwrap();
    listing[key].as_array().unwrap().clone()
}

/// Waits until a journal holds progress of an active run.
pub fn await_progress(sandbox: &Sandbox, journal: &str) {
    eventually(|| {
        let flags = rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY;
        let connection = rusqlite::Connection::open_with_flags(sandbox.path().join(journal), flags);
        connection.and_then(|it| it.query_row("SELECT 1 FROM progress", [], |_| Ok(()))).ok()
    });
}

pub fn await_work(sandbox: &Sandbox, process: &Process) {
    let is_at_work = |worker: &Value| {
        worker["name"].as_str().unwrap().ends_with(&format!(":{}", process.id()))
            && worker["leases_done"].as_u64() > Some(1)
            && worker["leases"].as_u64() > Some(0)
    };
    eventually(|| list(sandbox, "workers", "workers").iter().any(is_at_work).then_some(()));
}

/// Runs `question` on three workers. Kills one while it holds a lease, and then the coordinator. The
/// client that has waited all along must get the results of one thread.
pub fn assert_survives_killed_processes(sandbox: &Sandbox, question: &str) {
    let first = coordinator(sandbox);
    let (victim, others) = (worker(sandbox), [worker(sandbox), worker(sandbox)]);
    eventually(|| (list(sandbox, "workers", "workers").len() == 3).then_some(()));

    let submitted = sandbox.start(&format!("submit {question} --retry-for 100s"));
    await_work(sandbox, &victim);
    drop(victim);
    // This holds the run in the middle until it has been saved.
    others.iter().for_each(|worker| worker.signal("STOP"));
    await_progress(sandbox, "cluster/journal.sqlite");
    drop(first);
    others.iter().for_each(|worker| worker.signal("CONT"));
    let second = coordinator(sandbox);
    let on_cluster = submitted.wait().document(0);

    second.interrupt();
    let log = second.wait().stderr;
    assert!(log.contains("run resumed") && !log.contains("starts again"), "{log}");
    let alone = sandbox.run(&format!("run {question} --threads 1")).document(0);
    assert_eq!(on_cluster.results, alone.results);
}

#[test]
fn a_killed_worker_and_coordinator_change_no_bit() {
    assert_survives_killed_processes(
        &Sandbox::with("m.prism", UNIT),
        &format!("{QUESTION} --rel 0.001"),
    );
}

#[test]
fn runs_can_be_detached_listed_cancelled_and_fetched() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let _coordinator = coordinator(&sandbox);
    assert_eq!(
        sandbox.run(&format!("submit {QUESTION} --rel 1e-9 --max-time 150s --detach")).stdout,
        "{\"run\": 1}\n"
    );
    assert_eq!(sandbox.run("submit m.prism --property 'R=? [ I=1 ]' --detach").stdout, "2\n");
    assert_eq!(list(&sandbox, "status", "runs")[1]["state"], "waiting");

    let _worker = worker(&sandbox);
    assert_eq!(sandbox.run("results 2 --format json").document(0).status, Status::Complete);
    eventually(|| list(&sandbox, "status 1", "runs")[0]["estimate"].as_object().map(drop));
    assert!(sandbox.run("cancel 1").stdout.contains("cancelled"));
    let document = sandbox.run("results 1 --format json").document(3);
    assert!(document.status == Status::Cancelled && document.results[0].samples > 0);
    sandbox.run("results 3").assert_fails(2, "no run 3");

    sandbox.write("bad.prism", "ctmc module m x : [0..1]; [] true -> (x'=x+1); endmodule");
    sandbox.run("submit bad.prism --property 'P=? [ F=9 x=1 ]'").assert_fails(2, "bad.prism:1:39");
}

#[test]
fn a_copied_access_file_outlasts_a_restart() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let first = coordinator(&sandbox);
    sandbox.write("copy.json", sandbox.read("cluster/worker-access.json"));
    let _worker = sandbox.start("worker --access copy.json --threads 1 --idle-timeout 150s");
    eventually(|| list(&sandbox, "workers", "workers").pop());
    sandbox.run(COORDINATOR).assert_fails(1, "another coordinator");
    drop(first);
    let _second = coordinator(&sandbox);
    assert_eq!(sandbox.run(&format!("submit {QUESTION} --max-time 100s")).code, 0);
}

#[test]
fn idle_processes_leave() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let _coordinator = coordinator(&sandbox);
    let left = sandbox.run("worker --idle-timeout 2s");
    assert!(left.code == 0 && left.stderr.contains("no run has come"), "{}", left.stderr);
    assert_eq!(
        sandbox.run("coordinator --dir other --listen 127.0.0.1:0 --idle-timeout 0.2").code,
        0
    );
    sandbox
        .run("worker --access missing.json --idle-timeout 0.2")
        .assert_fails(1, "cannot read the access file");
}
