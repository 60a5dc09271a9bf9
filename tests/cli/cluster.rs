//! Real coordinator and worker processes, on loopback.

use sanderling::Status;
use serde_json::Value;

use crate::support::{Process, Sandbox, UNIT, eventually};

const QUESTION: &str =
    "m.prism --property 'R=? [ C<=20 ]' --property 'P=? [ F<=1 !up ]' --seed 3 --format json";

pub fn coordinator(sandbox: &Sandbox) -> Process {
    let process =
        sandbox.start("coordinator --dir cluster --listen 127.0.0.1:0 --idle-timeout 150s");
    eventually(|| (sandbox.run("status").code == 0).then_some(()));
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

/// Runs `question` on three workers, kills one while it holds a lease, and compares the results
/// with those of one thread.
pub fn assert_survives_a_killed_worker(sandbox: &Sandbox, question: &str) {
    let coordinator = coordinator(sandbox);
    let (victim, _others) = (worker(sandbox), [worker(sandbox), worker(sandbox)]);
    eventually(|| (list(sandbox, "workers", "workers").len() == 3).then_some(()));

    let submitted = sandbox.start(&format!("submit {question}"));
    let is_victim_at_work = |worker: &Value| {
        worker["name"].as_str().unwrap().ends_with(&format!(":{}", victim.id()))
            && worker["leases_done"].as_u64() > Some(1)
            && worker["leases"].as_u64() > Some(0)
    };
    eventually(|| list(sandbox, "workers", "workers").iter().any(is_victim_at_work).then_some(()));
    drop(victim);
    let on_cluster = submitted.wait().document(0);

    coordinator.interrupt();
    let log = coordinator.wait().stderr;
    let (left, ended) = (log.find("worker left").unwrap(), log.find("run ended").unwrap());
    assert!(left < ended, "the worker was not killed in mid-run:\n{log}");
    assert_eq!(
        on_cluster.results,
        sandbox.run(&format!("run {question} --threads 1")).document(0).results
    );
}

#[test]
fn a_killed_worker_changes_no_bit() {
    assert_survives_a_killed_worker(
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
fn a_worker_finds_a_coordinator_that_has_restarted() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let (first, _worker) = (coordinator(&sandbox), worker(&sandbox));
    eventually(|| list(&sandbox, "workers", "workers").pop());
    sandbox
        .run("coordinator --dir cluster --listen 127.0.0.1:0 --idle-timeout 1s")
        .assert_fails(1, "another coordinator");
    drop(first);
    let _second = coordinator(&sandbox);
    assert_eq!(sandbox.run(&format!("submit {QUESTION} --max-time 100s")).code, 0);
}

#[test]
fn nothing_works_without_the_token() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    sandbox.run("status").assert_fails(1, "cannot read the access file");
    let _coordinator = coordinator(&sandbox);
    let file = sandbox.path().join("cluster/access.json");
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&file.metadata().unwrap()) & 0o777, 0o600);

    sandbox.write(
        "wrong.json",
        std::fs::read_to_string(file).unwrap().replace("\"token\": \"", "\"token\": \"0"),
    );
    for command in
        ["status", "worker --idle-timeout 5s", &format!("submit {QUESTION} --max-time 5s")]
    {
        sandbox.run(&format!("{command} --access wrong.json")).assert_fails(1, "token is wrong");
    }
}
