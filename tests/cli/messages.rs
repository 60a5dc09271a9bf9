//! What a user is told about a mistake. Each file in `tests/mistakes` holds small cases, and the
//! snapshot beside it holds their messages.
//!
//! A case starts with `--- ` and the arguments of the command; its model follows.

use std::fmt::Write;

use crate::support::Sandbox;

fn check(name: &str, extension: &str, code: i32) {
    let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/mistakes");
    let cases = std::fs::read_to_string(format!("{directory}/{name}.txt")).unwrap();
    let (cases, mut transcript, mut model) = (format!("\n{cases}"), String::new(), "");
    for case in cases.split("\n--- ").skip(1) {
        let (arguments, text) = case.split_once('\n').unwrap_or((case, ""));
        // A case without a model of its own has that of the one before.
        model = if text.trim().is_empty() { model } else { text };
        let (command, options) = arguments.split_once(' ').unwrap_or((arguments, ""));
        let ran = Sandbox::with(&format!("m.{extension}"), model)
            .run(&format!("{command} m.{extension} {options}"));
        assert_eq!(ran.code, code, "{case}\n{}", ran.stderr);
        assert!(ran.stderr.contains("= hint: "), "{case}\n{}", ran.stderr);
        writeln!(transcript, "{}", ran.stderr).unwrap();
    }
    insta::with_settings!({ snapshot_path => directory, prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!(name, transcript);
    });
}

#[test]
fn galileo() {
    check("galileo", "dft", 2);
}

#[test]
fn jani() {
    check("jani", "jani", 2);
}

#[test]
fn prism_models() {
    check("prism_models", "prism", 2);
}

#[test]
fn prism_properties() {
    check("prism_properties", "prism", 2);
}

#[test]
fn san_models() {
    check("san_models", "san", 2);
}

#[test]
fn san_warnings() {
    check("san_warnings", "san", 0);
}
