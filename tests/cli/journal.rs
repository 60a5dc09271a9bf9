//! What a coordinator and `run --checkpoint` keep on disk.

use sanderling::{Document, Status};

use crate::cluster::{COORDINATOR, QUESTION, await_progress, coordinator, list, serving, worker};
use crate::support::{Sandbox, UNIT, eventually};

#[test]
fn what_was_acknowledged_outlasts_a_kill() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let (first, worker) = (coordinator(&sandbox), worker(&sandbox));
    let results = sandbox.run(&format!("submit {QUESTION}")).stdout;
    drop(worker);
    let keyed = "submit m.prism --property 'R=? [ I=1 ]' --key nightly --detach";
    assert_eq!([sandbox.run(keyed).stdout, sandbox.run(keyed).stdout], ["2\n"; 2]);
    sandbox.run(&format!("submit {QUESTION} --detach"));
    sandbox.run("cancel 3");
    drop(first);

    let _second = serving(&sandbox, sandbox.start(&format!("{COORDINATOR} --max-runs 1")));
    let states = || {
        list(&sandbox, "status", "runs").iter().map(|run| run["state"].clone()).collect::<Vec<_>>()
    };
    assert_eq!(states(), ["complete", "waiting", "cancelled"]);
    assert_eq!(sandbox.run("results 1 --format json").stdout, results);
    assert_eq!(sandbox.run(keyed).stdout, "2\n");
    sandbox.run(&format!("{keyed} --rel 0.5")).assert_fails(2, "that key belongs to run 2");
    sandbox.run(&format!("submit {QUESTION} --detach")).assert_fails(1, "--max-runs");

    sandbox.run("remove 1 2").assert_fails(2, "run 2 has not ended");
    assert_eq!(list(&sandbox, "remove --older-than 1d", "runs").len(), 0);
    assert_eq!(list(&sandbox, "remove 3", "runs").len(), 1);
    assert_eq!(states(), ["complete", "waiting"]);
    sandbox.run("results 3").assert_fails(2, "no run 3");
}

#[test]
fn a_waiting_client_never_takes_another_journals_run_for_its_own() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let first = coordinator(&sandbox);
    let waiting = sandbox.start(&format!("submit {QUESTION} --retry-for 100s"));
    eventually(|| list(&sandbox, "status", "runs").pop());
    let helper = worker(&sandbox);
    helper.signal("STOP");
    sandbox.run("submit m.prism --property 'R=? [ I=1 ]' --detach");
    waiting.signal("STOP");
    drop(first);

    std::fs::remove_file(sandbox.path().join("cluster/journal.sqlite")).unwrap();
    let _second = coordinator(&sandbox);
    assert_eq!(sandbox.run("submit m.prism --property 'R=? [ I=2 ]' --detach").stdout, "1\n");
    [&helper, &waiting].iter().for_each(|process| process.signal("CONT"));
    waiting.wait().assert_fails(1, "another journal");
}

#[test]
fn a_damaged_journal_is_refused_and_left_alone() {
    let sandbox =
        Sandbox::with("cluster/journal.sqlite", "not a database, but somebody's notes".repeat(100));
    let before = sandbox.read("cluster/journal.sqlite");
    sandbox.run(COORDINATOR).assert_fails(1, "journal.sqlite is damaged");
    assert_eq!(sandbox.read("cluster/journal.sqlite"), before);
}

#[test]
fn a_full_disk_refuses_new_runs_and_loses_none() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    sandbox.write("large.prism", format!("{UNIT}// {}", "x".repeat(1 << 20)));
    // Writes past the limit fail, as on a full disk.
    let cramped =
        serving(&sandbox, sandbox.start_after("trap '' XFSZ; ulimit -f 100", COORDINATOR));
    assert_eq!(sandbox.run(&format!("submit {QUESTION} --detach")).code, 0);
    sandbox.run("submit large.prism --property 'R=? [ I=1 ]'").assert_fails(1, "may be full");

    // These results have no room either, but are served.
    let _worker = worker(&sandbox);
    let histogram = "m.prism --property 'R=? [ C<=1 ]' --statistic histogram:0:1:1000 --replications 99 --seed 1 --format json";
    let results = sandbox.run(&format!("submit {histogram}")).document(0).results;
    assert!(sandbox.run("status").stderr.contains("are not saved"));
    drop(cramped);

    let _roomy = coordinator(&sandbox);
    assert_eq!(sandbox.run("results 1 --format json").document(0).status, Status::Complete);
    assert_eq!(sandbox.run("results 2 --format json").document(0).results, results);
}

#[test]
fn a_checkpoint_takes_a_run_through_a_kill_and_time_limits() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let question = "run m.prism --property 'R=? [ C<=20 ]' --replications 2e7 --format json";
    let saving = format!("{question} --checkpoint saved --threads 1");
    let doomed = sandbox.start(&format!("{saving} --seed 5"));
    eventually(|| sandbox.path().join("saved/checkpoint.sqlite").exists().then_some(()));
    sandbox.run(&saving).assert_fails(1, "is using saved/checkpoint.sqlite");
    await_progress(&sandbox, "saved/checkpoint.sqlite");
    drop(doomed);

    let samples = |time: &str| {
        sandbox.run(&format!("{saving} --max-time {time}")).document(3).results[0].samples
    };
    let saved = samples("1ms");
    let further = eventually(|| Some(samples("0.2s")).filter(|&count| count > saved));
    assert!(saved > 0 && samples("1ms") >= further);
    sandbox.run(&format!("{saving} --seed 6")).assert_fails(2, "other files or options");

    let whole = sandbox.run(&format!("{question} --checkpoint saved")).document(0);
    let expected = sandbox.run(&format!("{question} --seed 5")).document(0);
    assert_eq!((&whole.results, whole.work.events), (&expected.results, expected.work.events));
    assert_eq!(sandbox.run(&saving).document(0), whole);
    sandbox.write("m.prism", UNIT.replace("-> 3", "-> 4"));
    sandbox.run(&saving).assert_fails(2, "other files or options");
}

/// The file holds a complete run, a failed one, and one in progress under an engine of no release.
#[test]
fn a_journal_of_format_1_opens_whole() {
    let sandbox =
        Sandbox::with("cluster/journal.sqlite", include_bytes!("../journals/format-1.sqlite"));
    sandbox.write("m.prism", UNIT);
    let (_coordinator, _worker) = (coordinator(&sandbox), worker(&sandbox));
    let stored: Document = serde_json::from_str(include_str!("../journals/format-1.json")).unwrap();
    assert_eq!(sandbox.run("results 1 --format json").document(0), stored);
    sandbox.run("results 2").assert_fails(2, "bad.prism:1:39");
    let alone =
        sandbox.run(&format!("run {QUESTION} --method simulate --replications 1e6")).document(0);
    assert_eq!(sandbox.run("results 3 --format json").document(0).results, alone.results);
}
