//! JANI: small models that each pin one rule of the specification.

use libm::{exp, expm1};
use sanderling::{Confidence, Document, File, Precision};
use serde_json::{Value, json};

use crate::{assert_holds, job, run};

fn op(left: impl Into<Value>, op: &str, right: impl Into<Value>) -> Value {
    json!({ "op": op, "left": left.into(), "right": right.into() })
}

fn at(array: impl Into<Value>, index: impl Into<Value>) -> Value {
    json!({ "op": "aa", "exp": array.into(), "index": index.into() })
}

fn counter(name: &str, most: i32) -> Value {
    let ty = json!({ "kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": most });
    json!({ "name": name, "type": ty, "initial-value": 0 })
}

fn transient(name: &str) -> Value {
    json!({ "name": name, "type": "real", "transient": true, "initial-value": 0 })
}

fn set(target: impl Into<Value>, value: impl Into<Value>, index: i32) -> Value {
    json!({ "ref": target.into(), "value": value.into(), "index": index })
}

/// It goes once from `up` to `down`.
fn once(name: &str, action: Option<&str>, rate: impl Into<Value>, assignments: Value) -> Value {
    json!({
        "name": name, "locations": [{ "name": "up" }, { "name": "down" }], "initial-locations": ["up"],
        "edges": [{
            "location": "up", "action": action, "rate": { "exp": rate.into() },
            "destinations": [{ "location": "down", "assignments": assignments }]
        }]
    })
}

fn system(automata: &[&str], syncs: Value) -> Value {
    json!({ "elements": automata.iter().map(|name| json!({ "automaton": name })).collect::<Value>(), "syncs": syncs })
}

fn at_one(exp: impl Into<Value>) -> Value {
    json!({ "op": "Emax", "exp": exp.into(), "time-instant": 1 })
}

fn up_to_one(exp: impl Into<Value>, when: &[&str]) -> Value {
    json!({ "op": "Emin", "exp": exp.into(), "time-instant": 1, "accumulate": when })
}

#[track_caller]
fn assert_values(mut model: Value, cases: &[(Value, f64)]) -> Document {
    let property = |(name, case): (usize, &(Value, f64))| {
        let filter = json!({ "op": "filter", "fun": "values", "states": { "op": "initial" }, "values": case.0 });
        json!({ "name": format!("p{name}"), "expression": filter })
    };
    model["properties"] = cases.iter().enumerate().map(property).collect();
    (model["jani-version"], model["type"], model["actions"]) =
        (json!(1), json!("ctmc"), json!([{ "name": "go" }, { "name": "other" }]));
    let (mut job, values) =
        (job("numeric", "", &[]), Vec::from_iter(cases.iter().map(|case| case.1)));
    job.input.model = File::new("m.jani", model.to_string());
    let simulated = run(&job, |settings| {
        (settings.method, settings.confidence) =
            ("simulate".into(), Confidence::try_from(0.99999).ok());
        settings.precision = Precision::new(Some(0.03), Some(0.01)).unwrap();
    });
    assert_holds(&job, &simulated, &values);
    let solved = run(&job, |_| {});
    assert_holds(&job, &solved, &values);
    solved
}

#[test]
fn an_automaton_that_is_used_twice_has_separate_variables() {
    let mut unit = once(
        "unit",
        None,
        1,
        json!([set("own", op("own", "+", 1), 0), set("all", op("all", "+", "own"), 1)]),
    );
    unit["variables"] = json!([counter("own", 1)]);
    let model = json!({ "variables": [counter("all", 2)], "automata": [unit], "system": system(&["unit", "unit"], json!([])) });
    let both = json!({ "op": "F", "exp": op("all", "=", 2), "time-bounds": { "upper": 1 } });
    let until =
        json!({ "op": "Emin", "exp": 1, "accumulate": ["time"], "reach": { "op": "deadlock" } });
    let gone = -expm1(-1.0);
    assert_values(
        model,
        &[
            (at_one("all"), 2.0 * gone),
            (json!({ "op": "Pmax", "exp": both }), gone * gone),
            (until, 1.5),
        ],
    );
}

#[test]
fn vectors_multiply_rates_and_block_what_they_leave_out() {
    let automata = json!([
        once("a", Some("go"), 2, json!([set("x", op("y", "+", 1), 0)])),
        once("b", Some("go"), 0.25, json!([set("y", op("x", "+", 2), 0)])),
        once("c", Some("other"), 5, json!([set("z", 1, 0)]))
    ]);
    let variables = json!([counter("x", 9), counter("y", 9), counter("z", 1)]);
    let mut model = json!({ "variables": variables, "automata": automata });
    model["system"] = system(&["a", "b", "c"], json!([{ "synchronise": ["go", "go", null] }]));
    let cases = [(at_one(op("x", "*", "y")), -2.0 * expm1(-0.5)), (at_one("z"), 0.0)];
    assert!(assert_values(model.clone(), &cases).warnings[0].contains("`c.1` is never taken"));
    model["system"]["syncs"][0]["synchronise"][2] = json!("go");
    assert_values(model.clone(), &[(at_one("x"), 0.0)]);
    model["system"]["elements"][2]["input-enable"] = json!(["go"]);
    assert_values(model, &cases);
}

#[test]
fn a_transient_variable_passes_a_value_to_a_higher_index() {
    let automata = json!([
        once("reader", Some("go"), 1, json!([set("x", op("wire", "+", "y"), 1)])),
        once("writer", Some("go"), 1, json!([set("wire", 5, 0), set("y", 2, -1)]))
    ]);
    let wire = json!({ "name": "wire", "type": "int", "transient": true, "initial-value": 0 });
    let system = system(&["reader", "writer"], json!([{ "synchronise": ["go", "go"] }]));
    let model = json!({ "variables": [counter("x", 9), counter("y", 9), wire], "automata": automata, "system": system });
    let gone = -expm1(-1.0);
    assert_values(
        model,
        &[
            (at_one("x"), 7.0 * gone),
            (at_one("wire"), 0.0),
            (up_to_one("wire", &["steps"]), 5.0 * gone),
        ],
    );
}

#[test]
fn rewards_are_earned_over_time_at_steps_and_on_exit() {
    let mut unit = once("unit", None, 1, json!([set("cost", 10, 0), set("x", 3, 0)]));
    unit["locations"][0]["transient-values"] = json!([{ "ref": "cost", "value": 2 }]);
    let back = json!({ "location": "down", "rate": { "exp": 3 }, "destinations": [{ "location": "up", "assignments": [set("x", 0, 0)] }] });
    unit["edges"].as_array_mut().unwrap().push(back);
    let model = json!({ "variables": [transient("cost"), counter("x", 3)], "automata": [unit], "system": system(&["unit"], json!([])) });
    let up = 0.75 + (1.0 - exp(-4.0)) / 16.0;
    let steady = |exp: Value| json!({ "op": "Smin", "exp": exp });
    let found = assert_values(
        model,
        &[
            (up_to_one("cost", &["time"]), 2.0 * up),
            (up_to_one("cost", &["steps"]), 10.0 * up),
            (up_to_one("cost", &["exit", "steps"]), 12.0 * up),
            (up_to_one(op("x", "+", 1), &["steps"]), 4.0 * up + 3.0 * (1.0 - up)),
            (steady(json!("cost")), 12.0 * 0.75),
            (steady(op("x", ">", 0)), 0.25),
            (steady(json!("x")), 0.75 + 3.0 * 0.75),
        ],
    );
    assert!(found.warnings.len() == 1 && found.warnings[0].contains("no `accumulate`"));
}

#[test]
fn arrays_are_assigned_whole_and_by_element() {
    let made = |var: &str, exp: Value| json!({ "op": "ac", "var": var, "length": "n", "exp": exp });
    let row = json!({ "kind": "array", "base": "int" });
    let variables = json!([
        { "name": "a", "type": row, "initial-value": made("i", op("i", "+", 1)) },
        { "name": "m", "type": { "kind": "array", "base": row }, "initial-value": made("i", made("j", op("i", "*", "j"))) }
    ]);
    let assignments = json!([
        set("a", made("i", at("a", op(op("i", "+", 2), "%", "n"))), 0),
        set(at("m", 0), "a", 0),
        set(at(at("m", 1), at("a", 1)), 7, 1)
    ]);
    let rate = at(json!({ "op": "av", "elements": [9, 9, 0.5] }), at("a", 1));
    let model = json!({
        "constants": [{ "name": "n", "type": "int", "value": 3 }], "variables": variables,
        "automata": [once("unit", None, rate, assignments)], "system": system(&["unit"], json!([]))
    });
    let mix = |before: f64, after: f64| before + (before - after) * expm1(-0.5);
    let cases = [
        (at("a", 0), mix(1.0, 3.0)),
        (at("a", 2), mix(3.0, 2.0)),
        (at(at("m", 0), 2), mix(0.0, 3.0)),
        (at(at("m", 1), 1), mix(1.0, 7.0)),
        (at(at("m", 2), 2), 4.0),
    ];
    assert_values(model, &cases.map(|(exp, value)| (at_one(exp), value)));
}

#[test]
fn what_converters_write_is_read() {
    let long = (0..600).fold(json!("x"), |sum, _| {
        let mut outer = op(0, "+", 1);
        outer["left"] = sum;
        outer
    });
    let mut unit = once("unit", None, 1, json!([set("x", 2, 0)]));
    unit["edges"][0]["assignments"] = json!([set("cost", 7, 0)]);
    let model = json!({ "variables": [counter("x", 2), transient("cost")], "automata": [unit], "system": system(&["unit"], json!([])) });
    let gone = -expm1(-1.0);
    let cases = [
        (up_to_one("cost", &["steps"]), 7.0 * gone),
        (up_to_one(op(1, "/", "x"), &["steps"]), gone / 2.0),
    ];
    assert_values(model.clone(), &cases);
    // Such a value takes a large stack to build and to drop.
    let deep = move || drop(assert_values(model, &[(at_one(long), 600.0 + 2.0 * gone)]));
    std::thread::Builder::new().stack_size(1 << 28).spawn(deep).unwrap().join().unwrap();
}

#[test]
fn functions_operators_and_the_initial_state() {
    let call =
        |argument: Value| json!({ "op": "call", "function": "factorial", "args": [argument] });
    let body = json!({ "op": "ite", "if": op("k", "≤", 1), "then": 1, "else": op("k", "*", call(op("k", "-", 1))) });
    let prefixed = |name: &str, exp: f64| json!({ "op": name, "exp": exp });
    let model = json!({
        "functions": [{ "name": "factorial", "type": "int", "parameters": [{ "name": "k", "type": "int" }], "body": body }],
        "variables": [{ "name": "k", "type": "int" }], "restrict-initial": { "exp": op("k", "=", 4) },
        "automata": [once("unit", None, op(2, "pow", -1), json!([set("k", op(2, "pow", "k"), 0)]))],
        "system": system(&["unit"], json!([]))
    });
    let cases = [
        (json!("k"), 4.0 - 12.0 * expm1(-0.5)),
        (call(json!(5)), 120.0),
        (op(7, "/", 2), 3.5),
        (op(8, "log", 2), 3.0),
        (op(prefixed("trc", -2.5), "*", prefixed("sgn", -0.1)), 2.0),
        (json!({ "constant": "π" }), std::f64::consts::PI),
    ];
    assert_values(model, &cases.map(|(exp, value)| (at_one(exp), value)));
}
