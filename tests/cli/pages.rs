//! Reports, the coordinator's pages and `status --watch`. `tests/browser` checks what a browser shows.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::cluster::{COORDINATOR, QUESTION, coordinator, serving, worker};
use crate::support::{Sandbox, UNIT};

/// The status and the whole response.
fn request(access: &Value, line: &str, header: &str) -> (u16, String) {
    let address =
        access["http"].as_str().unwrap().trim_start_matches("http://").trim_end_matches('/');
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    write!(stream, "{line} HTTP/1.1\r\nHost: {address}\r\n{header}\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    (response[9..12].parse().unwrap(), response)
}

#[test]
fn saved_results_give_the_page_of_their_run() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    assert_eq!(sandbox.run(&format!("run {QUESTION} -o r.json --report direct.html")).code, 0);
    assert_eq!(sandbox.run("report r.json").code, 0);
    assert_eq!(sandbox.read("r.html"), sandbox.read("direct.html"));
    assert_eq!(sandbox.run("report r.json -o -").stdout, sandbox.read("r.html"));

    sandbox.run(&format!("run {QUESTION} --report m.prism")).assert_fails(2, "overwrite an input");
    sandbox.run(&format!("run {QUESTION} --report no/r.html")).assert_fails(1, "does not exist");
    sandbox.run(&format!("run {QUESTION} --report -")).assert_fails(2, "needs a file");
    sandbox.run("report r.json -o r.json").assert_fails(2, "overwrite an input");
    sandbox.run("report m.prism").assert_fails(2, "is no result document");
    sandbox.write("later.json", r#"{ "format": 2 }"#);
    sandbox.run("report later.json").assert_fails(2, "has the format 2");
}

#[test]
fn pages_need_a_token_and_change_nothing() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let _coordinator =
        serving(&sandbox, sandbox.start(&format!("{COORDINATOR} --http 127.0.0.1:0")));
    let _worker = worker(&sandbox);
    assert_eq!(sandbox.run(&format!("submit {QUESTION} --report submitted.html")).code, 0);
    assert_eq!(sandbox.run("results 1 --report fetched.html").code, 0);
    assert_eq!(sandbox.read("submitted.html"), sandbox.read("fetched.html"));

    let access: Value = serde_json::from_str(&sandbox.read("cluster/access.json")).unwrap();
    let bearer = |key: &str| format!("Authorization: Bearer {}", access[key].as_str().unwrap());
    for path in ["/", "/metrics", "/runs/1", "/runs/9", "/other", "/?token="] {
        for header in ["Accept: */*", "Authorization: Bearer ", &bearer("worker_token")] {
            assert_eq!(request(&access, &format!("GET {path}"), header).0, 401, "{path} {header}");
        }
    }
    assert_eq!(request(&access, "GET /healthz", "Accept: */*").0, 200);
    assert_eq!(request(&access, "GET /runs/1", &bearer("token")).0, 200);
    assert_eq!(request(&access, "GET /runs/9", &bearer("view_token")).0, 404);
    assert_eq!(request(&access, "DELETE /runs/1", &bearer("token")).0, 405);
    let (_, metrics) = request(&access, "GET /metrics", &bearer("view_token"));
    for line in ["sanderling_runs{state=\"complete\"} 1", "sanderling_workers 1"] {
        assert!(metrics.lines().any(|own| own == line), "{metrics}");
    }

    let view_token = access["view_token"].as_str().unwrap();
    assert!(!sandbox.read("cluster/worker-access.json").contains(view_token));
    let viewer =
        sandbox.read("cluster/access.json").replace(access["token"].as_str().unwrap(), view_token);
    sandbox.write("viewer.json", viewer);
    sandbox.run("cancel 1 --access viewer.json").assert_fails(1, "token");
}

#[test]
fn a_watched_run_is_followed_to_its_end_in_plain_lines() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let _coordinator = coordinator(&sandbox);
    assert!(!sandbox.read("cluster/access.json").contains("http"));
    let _worker = worker(&sandbox);
    sandbox.run(&format!("submit {QUESTION} --rel 1e-9 --max-time 4s --detach"));
    let (table, json) =
        (sandbox.start("status 1 --watch"), sandbox.run("status 1 --watch --format json"));
    let last: Value = serde_json::from_str(json.stdout.lines().last().unwrap()).unwrap();
    assert_eq!((json.code, &last["runs"][0]["state"]), (0, &"limit".into()));
    let table = table.wait();
    assert!(table.stdout.contains("limit") && !table.stdout.contains('\u{1b}'), "{}", table.stdout);
    let health: Value = serde_json::from_str(&sandbox.run("health --format json").stdout).unwrap();
    assert_eq!(health["status"], "serving");
}

#[test]
fn completions_are_a_script_that_offers_the_options() {
    let sandbox = Sandbox::with("empty", "");
    sandbox.write("completions", sandbox.run("completions bash").stdout);
    let script = r#". ./completions; COMP_WORDS=(sanderling run --repo); COMP_CWORD=2
        _sanderling sanderling --repo run; echo "${COMPREPLY[@]}""#;
    let bash = std::process::Command::new("bash")
        .args(["-c", script])
        .current_dir(sandbox.path())
        .output();
    assert_eq!(bash.unwrap().stdout, b"--report\n");
}
