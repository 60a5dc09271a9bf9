//! Runs the binary in a scratch directory.

use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use sanderling::{Document, ResultRow};

pub struct Sandbox {
    directory: tempfile::TempDir,
    /// Most tests are about simulation, which `auto` would pass over for a small model.
    simulates: bool,
}

pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code().unwrap_or(-1),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }
}

impl Ran {
    pub fn document(&self, code: i32) -> Document {
        assert_eq!(self.code, code, "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

    #[track_caller]
    pub fn assert_fails(&self, code: i32, words: &str) {
        assert!(
            self.code == code && self.stderr.contains(words),
            "exit {}: {}",
            self.code,
            self.stderr
        );
    }
}

/// A process in the background, which is killed when this is dropped.
pub struct Process(Option<Child>);

impl Process {
    pub fn id(&self) -> u32 {
        self.0.as_ref().unwrap().id()
    }

    pub fn interrupt(&self) {
        self.signal("INT");
    }

    pub fn signal(&self, name: &str) {
        let line = format!("kill -{name} {}", self.id());
        assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
    }

    pub fn has_exited(&mut self) -> bool {
        self.0.as_mut().unwrap().try_wait().unwrap().is_some()
    }

    pub fn wait(mut self) -> Ran {
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = (child.kill(), child.wait());
        }
    }
}

impl Sandbox {
    pub fn with(name: &str, text: impl AsRef<[u8]>) -> Self {
        let sandbox = Self { directory: tempfile::tempdir().unwrap(), simulates: true };
        sandbox.write(name, text);
        sandbox
    }

    /// Leaves the method to `auto`, where a command names none.
    pub fn automatic(self) -> Self {
        Self { simulates: false, ..self }
    }

    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// Starts the binary with the words of `line`, quoted as for a shell.
    pub fn start(&self, line: &str) -> Process {
        self.start_with(&[], line)
    }

    pub fn start_with(&self, environment: &[(&str, &str)], line: &str) -> Process {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sanderling"));
        command.envs(environment.iter().copied());
        self.spawn(command, line)
    }

    /// The same, after the shell commands of `prelude`.
    pub fn start_after(&self, prelude: &str, line: &str) -> Process {
        let mut command = Command::new("sh");
        command.args([
            "-c",
            &format!(r#"{prelude}; exec "$0" "$@""#),
            env!("CARGO_BIN_EXE_sanderling"),
        ]);
        self.spawn(command, line)
    }

    fn spawn(&self, mut command: Command, line: &str) -> Process {
        command.args(shlex::split(line).unwrap()).current_dir(self.path());
        let implies_a_method = ["--method", "--cutoff", "--top", "--without", "--external"]
            .iter()
            .any(|flag| line.contains(flag));
        if self.simulates
            && !implies_a_method
            && (line.starts_with("run ") || line.starts_with("submit "))
        {
            command.args(["--method", "simulate"]);
        }
        command.env("SANDERLING_ACCESS", "cluster/access.json").env("XDG_DATA_HOME", self.path());
        Process(Some(
            command
                .stdin(Stdio::null())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        ))
    }

    pub fn run(&self, line: &str) -> Ran {
        self.start(line).wait()
    }

    /// Solves with `arguments` at a confidence at which a miss means a fault.
    pub fn solve(&self, arguments: &str) -> Document {
        self.run(&format!("run {arguments} --format json --seed 1 --confidence 0.99999"))
            .document(0)
    }
}

/// Solves each property on a PRISM model, and compares it with its exact value.
#[track_caller]
pub fn assert_values(model: &str, cases: &[(&str, f64)]) {
    let sandbox = Sandbox::with("m.prism", model);
    sandbox.write(
        "m.props",
        cases.iter().map(|(property, _)| format!("{property};\n")).collect::<String>(),
    );
    let document = sandbox.solve("m.prism m.props --rel 0.01");
    assert_eq!(document.results.len(), cases.len());
    document.results.iter().zip(cases).for_each(|(row, (_, value))| assert_holds(row, *value));
}

/// Solves the measures of a SAN, and compares each row with its exact value.
#[track_caller]
pub fn assert_measures(model: &str, values: &[f64]) {
    let document = Sandbox::with("m.san", model).solve("m.san --rel 0.01");
    assert_eq!(document.results.len(), values.len());
    document.results.iter().zip(values).for_each(|(row, value)| assert_holds(row, *value));
}

#[track_caller]
pub fn assert_holds(row: &ResultRow, value: f64) {
    let slack = if value.is_finite() { 1e-12 * value.abs() } else { 0.0 };
    assert!(row.lower.0 - slack <= value && value <= row.upper.0 + slack, "{row:?} misses {value}");
}

/// Waits for something that another process is about to do.
#[track_caller]
pub fn eventually<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(120), "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A unit that fails at rate 1 and is repaired at rate 3.
pub const UNIT: &str = "ctmc
module unit
  up : bool init true;
  [] up -> 1 : (up'=false);
  [repair] !up -> 3 : (up'=true);
endmodule
rewards \"uptime\" up : 1; endrewards
rewards \"repairs\" [repair] true : 1; endrewards
";
