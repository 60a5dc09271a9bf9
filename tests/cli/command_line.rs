//! Options, formats and exit codes of a local run.

use sanderling::Status;

use crate::support::{Sandbox, UNIT, eventually};

const UPTIME: &str = "run m.prism --property 'R=? [ C<=2 ]' --property 'P=? [ F<=1 !up ]' --seed 5";

#[test]
fn the_threads_change_no_bit() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let results = |threads| {
        sandbox
            .run(&format!("{UPTIME} --rel 0.002 --format json --threads {threads}"))
            .document(0)
            .results
    };
    assert_eq!(results(1), results(5));
}

/// If these digits change on purpose, the engine version must change with them.
#[test]
fn a_seed_gives_the_same_digits_on_every_machine() {
    let ran = Sandbox::with("m.prism", UNIT).run(&format!("{UPTIME} --format csv"));
    insta::assert_snapshot!(format!("{}\n{}", sanderling_job::ENGINE_VERSION, ran.stdout));
}

#[test]
fn the_table_has_sensible_digits() {
    let ran =
        Sandbox::with("m.prism", UNIT).run(&format!("{UPTIME} --property 'P<0.5 [ F=1 up ]'"));
    insta::assert_snapshot!(ran.stdout.split(" events in ").next().unwrap());
}

#[test]
fn a_document_holds_the_command_that_repeats_it() {
    let sandbox = Sandbox::with("it's.prism", UNIT.replace("-> 3", "-> mu") + "const double mu;");
    let line = "run \"it's.prism\" --property 'R{\"repairs\"}=? [ C<=2 ]' --set mu=2.5 --abs 1e-2 --confidence 0.9";
    assert_eq!(sandbox.run(&format!("{line} --output first.json")).stdout, "");
    let first: sanderling::Document =
        serde_json::from_slice(&std::fs::read(sandbox.path().join("first.json")).unwrap()).unwrap();
    let again = first.record.command.strip_prefix("sanderling ").unwrap();
    assert_eq!(sandbox.run(&format!("{again} --format json")).document(0).results, first.results);
    assert_eq!(first.record.parameters["mu"], 2.5);
}

#[test]
fn a_name_is_not_a_formula_in_csv() {
    let ran = Sandbox::with("m.prism", UNIT)
        .run("run m.prism --property '\"=1+1, x\": R=? [ I=1 ]' --format csv");
    assert!(ran.stdout.lines().nth(1).unwrap().starts_with("\"'=1+1, x\","), "{}", ran.stdout);
}

#[test]
fn names_stay_text_in_a_trace() {
    let model = r#"{ "jani-version": 1, "type": "ctmc", "system": { "elements": [{ "automaton": "@m" }] },
        "variables": [{ "name": "+n", "type": "int", "initial-value": -1 }],
        "automata": [{ "name": "@m", "locations": [{ "name": "=1+1" }, { "name": "\u001b[2J" }], "initial-locations": ["=1+1"],
            "edges": [{ "location": "=1+1", "rate": { "exp": 1 }, "destinations": [{ "location": "\u001b[2J" }] }] }] }"#;
    let sandbox = Sandbox::with("m.jani", model);
    let [table, csv] =
        ["-v", "--format csv"].map(|it| sandbox.run(&format!("trace m.jani {it}")).stdout);
    assert!(
        table.contains("[2J") && !table.contains('\u{1b}') && !csv.contains('\u{1b}'),
        "{table}"
    );
    let cells: Vec<&str> = csv.split([',', '\n']).collect();
    assert!(cells.contains(&"'=1+1") && cells.contains(&"-1"), "{csv}");
    assert!(!cells.iter().any(|cell| cell.starts_with(['=', '+', '@'])), "{csv}");
}

#[test]
fn wrong_options_are_refused() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    for (options, code, words) in [
        ("--rel 0", 2, "above 0"),
        ("--confidence 95", 2, "between 0 and 1"),
        ("--replications 10 --rel 0.1", 2, "not both"),
        ("--cutoff 1e-9 --method simulate", 2, "--cutoff"),
        ("--method simulat", 2, "did you mean `simulate`"),
        ("--set n=1", 2, "no parameter `n`"),
        ("--measure uptime", 2, "no measure `uptime`"),
        ("--max-time soon", 2, "90s"),
        ("--output m.prism", 2, "overwrite"),
        ("--output missing/out.json", 1, "directory does not exist"),
    ] {
        sandbox.run(&format!("{UPTIME} {options}")).assert_fails(code, words);
    }
    sandbox.run("run m.prism").assert_fails(2, "nothing to measure");
    sandbox.run("run absent.prism").assert_fails(2, "cannot read absent.prism");
}

#[test]
fn a_run_time_error_is_the_same_on_any_threads_and_can_be_replayed() {
    let model = "ctmc module m x : [0..14]; [] true -> 1 : (x'=x+1); [] x>0 -> 1 : (x'=x-1); endmodule rewards true : x; endrewards";
    let sandbox = Sandbox::with("m.prism", model);
    let run = |threads| {
        sandbox.run(&format!(
            "run m.prism --property 'R=? [ I=4 ]' --replications 1e9 --seed 1 --threads {threads}"
        ))
    };
    let failed = run(1);
    failed.assert_fails(2, "in the marking x=14");
    assert_eq!(run(3).stderr, failed.stderr);

    let line = |text: &str, start: &str| {
        text.lines().find_map(|line| Some(line.split_once(start)?.1.to_owned())).unwrap()
    };
    let replay = sandbox.run(&line(&failed.stderr, "to replay it: sanderling "));
    assert_eq!(line(&replay.stderr, "at time"), line(&failed.stderr, "at time"));
    assert!(replay.stdout.trim_end().ends_with("x=14"), "{}", replay.stdout);
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_prints_what_there_is() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let process =
        sandbox.start(&format!("{UPTIME} --rel 1e-9 --max-time 200s --format json --threads 1"));
    // The fourteenth field is the processor time so far, in hundredths of a second.
    let ticks = || {
        std::fs::read_to_string(format!("/proc/{}/stat", process.id()))
            .ok()?
            .split(' ')
            .nth(13)?
            .parse::<u64>()
            .ok()
    };
    eventually(|| ticks().filter(|&ticks| ticks > 50));
    process.interrupt();
    let document = process.wait().document(3);
    assert!(document.status == Status::Cancelled && document.results[0].samples > 0);
}

#[test]
fn check_summarises_a_model_even_with_open_parameters() {
    let sandbox = Sandbox::with("m.prism", UNIT.replace("-> 3", "-> mu") + "const double mu;");
    assert!(sandbox.run("check m.prism").stdout.contains("--set mu=VALUE"));
    insta::assert_snapshot!(sandbox.run("check m.prism --set mu=3").stdout);
}
