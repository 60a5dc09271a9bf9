//! Workers that are asked to leave, and models that would bring them down.

use sanderling::Status;

use crate::cluster::{QUESTION, await_work, coordinator, list, worker};
use crate::support::{Sandbox, UNIT, eventually};

/// One replication has 1e15 events.
const SPINS: &str = "place lit = false
    activity flip: exp(1e15) { lit = not lit }
    measure end = at(1, lit)";

const EATS: &str = "model Unit { place up = true; activity fail: weibull(shape: 2, scale: 9) when up { up = false } }
    replicate unit[400000] = Unit
    measure working = at(1, count(unit.up))";

#[test]
fn a_worker_drains_and_loses_no_lease() {
    let (sandbox, question) = (Sandbox::with("m.prism", UNIT), format!("{QUESTION} --rel 0.001"));
    let (coordinator, leaving) = (coordinator(&sandbox), worker(&sandbox));
    let submitted = sandbox.start(&format!("submit {question}"));
    await_work(&sandbox, &leaving);
    leaving.signal("TERM");
    let left = leaving.wait();
    assert!(left.code == 0 && left.stderr.contains("drained finished=true"), "{}", left.stderr);

    let _next = worker(&sandbox);
    assert_eq!(
        submitted.wait().document(0).results,
        sandbox.run(&format!("run {question}")).document(0).results
    );
    coordinator.signal("TERM");
    let log = coordinator.wait().stderr;
    assert!(
        log.find("leases_lost=0 drained=true")
            .is_some_and(|at| at < log.find("run ended").unwrap()),
        "{log}"
    );
}

#[test]
fn a_drain_does_not_wait_for_ever() {
    let sandbox = Sandbox::with("m.san", SPINS);
    let _coordinator = coordinator(&sandbox);
    let leaving = sandbox.start("worker --threads 1 --drain-timeout 0.3 --idle-timeout 150s");
    sandbox.run("submit m.san --method simulate --detach --max-time 150s");
    // The pilot is cut short; the blocks are not.
    eventually(|| (list(&sandbox, "workers", "workers").first()?["leases"] == 2).then_some(()));
    leaving.signal("TERM");
    let left = leaving.wait();
    assert!(left.code == 0 && left.stderr.contains("drained finished=false"), "{}", left.stderr);
}

#[test]
fn a_model_that_spins_or_eats_memory_is_stopped() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    sandbox.write("spins.san", SPINS);
    sandbox.write("eats.san", EATS);
    sandbox
        .run("run spins.san --method simulate --unit-timeout 1s")
        .assert_fails(2, "took more than 1s");
    sandbox.run("run eats.san --max-memory 60MB").assert_fails(1, "--max-memory");

    let _coordinator = coordinator(&sandbox);
    sandbox.run("worker --max-memory 1MB").assert_fails(2, "an idle worker needs");
    let _worker =
        sandbox.start("worker --threads 2 --unit-timeout 3s --max-memory 70MB --idle-timeout 150s");
    let innocent = sandbox.start(&format!("submit {QUESTION} --rel 0.002"));
    sandbox.run("submit eats.san").assert_fails(1, "--max-memory");
    sandbox.run("submit spins.san --method simulate").assert_fails(2, "--unit-timeout");
    assert_eq!(
        innocent.wait().document(0).results,
        sandbox.run(&format!("run {QUESTION} --rel 0.002")).document(0).results
    );
}

#[test]
fn a_unit_that_kills_its_workers_fails_only_its_run() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    sandbox.write("fatal.sh", "kill -9 $PPID");
    let _coordinator = coordinator(&sandbox);
    let start =
        || sandbox.start("worker --threads 1 --allow-external 'sh fatal.sh' --idle-timeout 150s");
    let (mut guilty, mut current, mut deaths) =
        (sandbox.start("submit --external 'sh fatal.sh' --time 1"), start(), 0);
    eventually(|| {
        if current.has_exited() {
            (current, deaths) = (start(), deaths + 1);
        }
        guilty.has_exited().then_some(())
    });
    guilty.wait().assert_fails(1, "4 workers went down");
    assert_eq!(deaths, 4);
    assert_eq!(sandbox.run(&format!("submit {QUESTION}")).document(0).status, Status::Complete);
}
