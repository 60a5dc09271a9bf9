//! Files as people save them, and past the limits.

use crate::support::{Sandbox, UNIT, assert_holds};

const TREE: &str = "// Kühlung\nparam x;\ntoplevel \"Pumpe für Öl\";\n\"Pumpe für Öl\" lambda=x;\n";
const SAN: &str = "// Kühlung\nparam x = 9.0\nplace läuft = true\nactivity aus: exp(x) when läuft { läuft = false }\nmeasure m = reach(1, not läuft)\n";
const JANI: &str = r#"{ "jani-version": 1, "name": "Kühlung", "type": "ctmc",
  "constants": [{ "name": "x", "type": "real" }],
  "automata": [{ "name": "ä", "locations": [{ "name": "up" }, { "name": "down" }], "initial-locations": ["up"],
    "edges": [{ "location": "up", "rate": { "exp": "x" }, "destinations": [{ "location": "down" }] }] }],
  "system": { "elements": [{ "automaton": "ä" }] } }
"#;

fn savings(text: &str) -> [Vec<u8>; 7] {
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    [
        format!("\u{feff}{text}").into(),
        utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        text.chars().map(|letter| letter as u8).collect(),
        text.replace('\n', "\r\n").into(),
        text.trim_end().into(),
        text.replace("  ", "\t").replace(" lambda", "\tlambda").into(),
    ]
}

#[test]
fn every_way_to_save_a_file_gives_the_same_answer() {
    let (sandbox, gone) =
        (Sandbox::with("p.CSL", "P=? [ F<=1 !up ]").automatic(), -libm::expm1(-1.0));
    for (text, extension, options) in [
        (TREE, "DFT", "--set x=1 --time 1 --measure unreliability"),
        (SAN, "San", "--set x=1"),
        (JANI, "JANI", "--set x=1 --property 'P=? [ F<=1 \"deadlock\" ]'"),
        (&format!("// Kühlung\n{UNIT}"), "SM", "p.CSL"),
    ] {
        for (bytes, extension) in
            savings(text).into_iter().zip([extension, "txt"].into_iter().cycle())
        {
            sandbox.write(&format!("my models/m ö.{extension}"), bytes);
            assert_holds(
                &sandbox.solve(&format!("'my models/m ö.{extension}' {options}")).results[0],
                gone,
            );
        }
    }
}

#[test]
fn a_tree_is_swept_over_a_table_with_a_title_at_several_times() {
    let sandbox = Sandbox::with("m.dft", TREE).automatic();
    for bytes in savings("Studie über x, zweite Fassung\n\nx;\n0,5;\n;\n2;\n") {
        sandbox.write("d.csv", bytes);
        let document = sandbox
            .solve("m.dft --configurations d.csv --time 1:2 --time 4 --measure unreliability");
        let points =
            [0.5, 2.0].into_iter().flat_map(|rate| [1.0, 2.0, 4.0].map(|time| (rate, time)));
        assert!(
            document.results.len() == 6 && document.record.command.contains("--time 1.0,2.0,4.0")
        );
        for (row, (rate, time)) in document.results.iter().zip(points) {
            assert_eq!(row.time, Some(time));
            assert_holds(row, -libm::expm1(-rate * time));
        }
    }
}

#[test]
fn failure_sequences_have_the_names_of_the_tree() {
    let tree = r#"toplevel T; T pand "Valve #1" "Pump"; "Valve #1" lambda=1; Pump lambda=0; Surge fdep "Valve #1" Pump;"#;
    let document =
        Sandbox::with("m.dft", tree).solve("m.dft --time 1 --measure unreliability --method paths");
    let steps = &document.results[0].sequences.as_ref().unwrap()[0].steps;
    assert_eq!(
        steps.iter().map(|step| &*step.activity).collect::<Vec<_>>(),
        ["Valve #1", "Pump by Surge"]
    );
}

#[test]
fn what_is_past_a_limit_is_refused() {
    let lines =
        |count: usize, line: &dyn Fn(usize) -> String| (0..count).map(line).collect::<String>();
    let tree = |count, line: &dyn Fn(usize) -> String| {
        format!("toplevel G0; {} G{count} lambda=1;", lines(count, line))
    };
    let jani = |old: &str, new: String| JANI.replace(old, &new);
    let doubling = |at| {
        let call = format!(r#"{{ "op": "call", "function": "f{}", "args": [] }}"#, at + 1);
        format!(
            r#"{{ "name": "f{at}", "type": "real", "body": {{ "op": "+", "left": {call}, "right": {call} }} }},"#
        )
    };
    let functions = format!(
        r#""functions": [{} {{ "name": "f60", "type": "real", "body": "x" }}], "constants""#,
        lines(60, &doubling)
    );
    let calling = jani(r#""constants""#, functions)
        .replace(r#""exp": "x""#, r#""exp": { "op": "call", "function": "f0" }"#);
    let destination = |index| {
        format!(
            r#"{{ "location": "down", "assignments": [{{ "ref": "t", "value": 1, "index": {index} }}] }}"#
        )
    };
    let product = jani(r#"{ "location": "down" }"#, [0, 1].map(destination).join(","))
        .replace(r#""edges": [{"#, r#""variables": [{ "name": "t", "type": "int", "initial-value": 0 }], "edges": [{ "action": "a","#)
        .replace(r#""constants""#, r#""actions": [{ "name": "a" }], "constants""#)
        .replace(
            r#"{ "automaton": "ä" }]"#,
            &format!(r#"{}], "syncs": [{{ "synchronise": [{}] }}]"#, lines(80, &|_| r#"{ "automaton": "ä" },"#.into()), "\"a\",".repeat(80)),
        );
    for (name, text, words) in [
        ("m.dft", tree(100_000, &|at| format!("G{at} or G{};", at + 1)), "100000 gates"),
        (
            "m.dft",
            tree(5000, &|at| format!("G{at} or G{} E{at}; E{at} lambda=1;", at + 1)),
            "levels of nesting",
        ),
        (
            "m.dft",
            tree(60, &|at| format!("G{at} and G{0} H{at}; H{at} or G{0};", at + 1)),
            "1000000 terms",
        ),
        ("m.jani", jani(r#""x" }"#, "[".repeat(100_000)), "10000 levels"),
        ("m.jani", calling, "past the limit"),
        ("m.jani", product, "10000 combinations"),
    ] {
        Sandbox::with(name, text).run(&format!("check {name}")).assert_fails(2, words);
    }
}
