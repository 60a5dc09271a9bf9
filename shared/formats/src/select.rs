//! Which measures the user asked for by name.

use sanderling_model::Diagnostic;

pub(crate) struct Selection<'a> {
    wanted: &'a [String],
    offered: Vec<String>,
}

impl<'a> Selection<'a> {
    pub fn new(wanted: &'a [String]) -> Self {
        Self { wanted, offered: Vec::new() }
    }

    pub fn is_everything(&self) -> bool {
        self.wanted.is_empty()
    }

    /// Notes that there is a measure of this name, and says whether to keep it.
    pub fn wants(&mut self, name: &str) -> bool {
        self.offered.push(name.to_owned());
        self.is_everything() || self.wanted.iter().any(|wanted| wanted == name)
    }

    /// Fails if a wanted name was never offered.
    pub fn finish(self) -> Result<(), Diagnostic> {
        match self.wanted.iter().find(|wanted| !self.offered.contains(wanted)) {
            Some(name) => Err(Diagnostic::new(format!("--measure: there is no measure `{name}`"))
                .suggest(name, "measures", self.offered.iter().map(String::as_str))),
            None => Ok(()),
        }
    }
}
