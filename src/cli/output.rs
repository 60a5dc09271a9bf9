//! Where output goes: results to standard output or a file, everything else to standard error.

use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use sanderling::Failure;

use super::args::{Format, Printing, Question};

/// Prints a line to standard error. There is nowhere to report that this failed.
pub(super) fn tell(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}

impl Printing {
    pub fn format(&self) -> Format {
        let extension =
            self.output.as_deref().and_then(Path::extension).map(|text| text.to_ascii_lowercase());
        self.format.unwrap_or(match extension.as_deref().and_then(|text| text.to_str()) {
            Some("json") => Format::Json,
            Some("csv") => Format::Csv,
            _ => Format::Table,
        })
    }

    /// Fails before a long run if the file clearly cannot take its results.
    pub fn check(&self, question: &Question, table: Option<&PathBuf>) -> Result<(), Failure> {
        let Some(path) = &self.output else { return Ok(()) };
        let inputs = question.model.iter().chain(&question.properties_file).chain(table);
        if path.canonicalize().is_ok_and(|output| {
            inputs.filter_map(|input| input.canonicalize().ok()).any(|input| input == output)
        }) {
            return Err(Failure::input(format!(
                "--output {} would overwrite an input",
                path.display()
            )));
        }
        let directory =
            path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        match (path.is_dir(), directory.is_dir()) {
            (true, _) => Err(self.failure("it is a directory")),
            (_, false) => Err(self.failure("its directory does not exist")),
            _ => Ok(()),
        }
    }

    fn failure(&self, reason: impl Display) -> Failure {
        let name = self.output.as_deref().map_or("standard output".into(), Path::to_string_lossy);
        Failure::environment(format!("cannot write to {name}: {reason}"))
    }

    /// Lets `write` fill the output. A reader that has left a pipe is no failure.
    pub fn stream(
        &self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Failure> {
        let sink: Box<dyn Write> = match &self.output {
            Some(path) => {
                Box::new(std::fs::File::create(path).map_err(|error| self.failure(error))?)
            }
            None => Box::new(io::stdout().lock()),
        };
        let mut sink = BufWriter::new(sink);
        match write(&mut sink).and_then(|()| sink.flush()) {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(self.failure(error)),
            _ => Ok(()),
        }
    }

    /// Writes `text`. If the file fails, the text goes to standard output, so that it is not lost.
    pub fn print(&self, text: &str) -> Result<(), Failure> {
        self.stream(|sink| sink.write_all(text.as_bytes())).inspect_err(|_| {
            if self.output.is_some() {
                let _ = io::stdout().write_all(text.as_bytes());
            }
        })
    }
}

/// Writes `text` to standard output.
pub(super) fn print(text: &str) -> Result<(), Failure> {
    Printing { format: None, output: None }.print(text)
}
