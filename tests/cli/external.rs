//! A user's own program as the state space.

use crate::cluster::{coordinator, list, worker};
use crate::support::{Sandbox, assert_holds, eventually};

/// Two units that fail at 1e-3 each. It leaves a file behind when it runs.
const PAIR: &str = r#"touch ran
while read -r request state; do
  case "$request $state" in
    "sanderling 1") echo "ready degraded" ;;
    "initial ") echo 2 ;;
    "dead 0" | "notable 2") [ "$state" = 0 ] && echo yes || echo none ;;
    dead*) echo no ;;
    notable*) echo degraded ;;
    successors*) printf '%se-3 %s unit.fail\nend\n' "$state" $((state - 1)) ;;
    *) echo "error no such thing" ;;
  esac
done
"#;
const QUESTION: &str = "--external 'sh pair.sh' --time 10 --seed 1 --format json";

#[test]
fn a_program_gives_the_unreliability_and_its_notable_conditions() {
    let sandbox = Sandbox::with("pair.sh", PAIR);
    for method in ["auto", "path-sampling"] {
        let rows = sandbox.run(&format!("run {QUESTION} --method {method}")).document(0).results;
        assert_eq!([&rows[0].measure, &rows[1].measure], ["unreliability", "degraded"]);
        assert_holds(&rows[0], libm::expm1(-0.01) * libm::expm1(-0.01));
        assert_holds(&rows[1], -libm::expm1(-0.02));
    }
}

#[test]
fn the_example_fails_by_latency_before_a_subsystem_is_lost() {
    let program =
        std::path::Path::new(env!("CARGO_BIN_EXE_sanderling")).with_file_name("examples/latency");
    assert!(
        program.with_extension(std::env::consts::EXE_EXTENSION).exists(),
        "run `cargo test` without --test"
    );
    let command = shlex::try_quote(program.to_str().unwrap()).unwrap();
    let solve = |options: &str| {
        let line = format!(
            "--external {} --time 10 --rel 1e-6 {options}",
            shlex::try_quote(&command).unwrap()
        );
        Sandbox::with("empty", "").solve(&line).results.remove(0)
    };
    let lost = [(3.0, 1e-3), (4.0, 2e-3), (3.0, 5e-4)]
        .map(|(units, x)| libm::pow(-libm::expm1(-x), units));
    let patient = solve("--set deadline=1e9");
    assert_holds(&patient, -libm::expm1(lost.iter().map(|q| libm::log1p(-q)).sum()));
    assert!(solve("").lower.0 > 10.0 * patient.upper.0);
}

#[test]
fn a_crash_a_hang_and_garbage_are_clear_errors() {
    let cases = [
        ("dead*) echo no", "dead*) echo 'out of memory' >&2; exit 7", "ended (exit status: 7)"),
        (
            "dead*) echo no",
            "dead*) echo 'out of memory' >&2; kill -9 $$",
            "it wrote: out of memory",
        ),
        ("dead*) echo no", "dead*) sleep 100", "no answer within"),
        ("dead*) echo no", "dead*) echo maybe", "answered `maybe`"),
        ("dead*) echo no", "dead*) printf '\\377\\n'", "not UTF-8"),
        ("dead*) echo no", "dead*) yes | tr -d '\\n'", "a line of more than"),
        ("dead*) echo no", "dead*) printf 'no\\nno\\n'", "more that was not asked for"),
        ("dead*) echo no", "dead*) echo error the disk is full", "says: the disk is full"),
        ("echo degraded", "echo worn", "names that followed `ready`"),
        ("%se-3", "-%se-3", "a finite rate"),
        ("%se-3", "%se999", "a finite rate"),
        ("successors*) printf", "successors*) yes '1 1 again'; printf", "more than 100000 lines"),
        ("ready degraded", "hello", "should have answered `ready`"),
    ];
    for (right, wrong, words) in cases {
        let sandbox = Sandbox::with(
            "pair.sh",
            PAIR.replace("printf '%se", "printf -- '%se").replace(right, wrong),
        );
        let timeout = if wrong.contains("sleep") { "500ms" } else { "60s" };
        sandbox.run(&format!("run {QUESTION} --external-timeout {timeout}")).assert_fails(2, words);
    }
    let sandbox = Sandbox::with("pair.sh", PAIR);
    sandbox.run("run --external ./missing --time 1").assert_fails(2, "cannot start");
    sandbox.run("run --external 'sh pair.sh'").assert_fails(2, "--time");
    sandbox.run(&format!("run {QUESTION} --set speed=2")).assert_fails(2, "no such thing");
    sandbox.run(&format!("run {QUESTION} --method simulate")).assert_fails(2, "path methods");
}

#[test]
fn a_worker_runs_only_the_commands_that_it_was_started_with() {
    let sandbox = Sandbox::with("pair.sh", PAIR);
    let _coordinator = coordinator(&sandbox);
    let _unwilling =
        [worker(&sandbox), sandbox.start("worker --allow-external sh --idle-timeout 150s")];
    eventually(|| (list(&sandbox, "workers", "workers").len() == 2).then_some(()));
    sandbox.run(&format!("submit {QUESTION}")).assert_fails(1, "--allow-external");
    assert!(!sandbox.path().join("ran").exists());

    let _willing = sandbox.start("worker --allow-external 'sh pair.sh' --idle-timeout 150s");
    eventually(|| (list(&sandbox, "workers", "workers").len() == 3).then_some(()));
    let on_cluster = sandbox.run(&format!("submit {QUESTION}")).document(0);
    assert_eq!(on_cluster.results, sandbox.run(&format!("run {QUESTION}")).document(0).results);
}
