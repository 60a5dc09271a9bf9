//! All the text that a run is given, and the reader that each part goes to. Once loaded it needs no
//! file system, so it can travel to a worker.

use std::path::Path;

use sanderling_model::{Diagnostic, FileId, Model, Reward};
use serde::{Deserialize, Serialize};

use crate::format::Format;
use crate::select::Selection;
use crate::{MAX_FILE_BYTES, galileo, jani, prism, san, text};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct File {
    /// The path, as messages show it. Its extension tells the format.
    pub name: String,
    pub text: String,
}

impl File {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into() }
    }

    pub fn load(path: &Path) -> Result<Self, Diagnostic> {
        Ok(Self::new(path.display().to_string(), text::read(path)?))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Input {
    pub model: File,
    pub properties_file: Option<File>,
    /// In PRISM's syntax.
    pub properties: Vec<String>,
    /// The names of the measures and properties to keep; all if empty.
    pub measures: Vec<String>,
    /// An importance function for rare events, in the syntax of properties.
    pub importance: Option<String>,
    /// The files that the model imports, directly or not.
    pub imports: Vec<File>,
}

/// One of the texts of an [`Input`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Source<'a> {
    pub id: FileId,
    pub name: &'a str,
    pub text: &'a str,
}

impl Input {
    /// A model with no properties.
    pub fn new(model: File) -> Self {
        Self { model, ..Self::default() }
    }

    /// The model, the file of properties, the single properties, the importance, then the imports.
    pub(crate) fn sources(&self) -> impl Iterator<Item = Source<'_>> {
        fn named(file: &File) -> (&str, &str) {
            (&file.name, &file.text)
        }
        let files = [&self.model].into_iter().chain(&self.properties_file).map(named);
        let properties = self.properties.iter().map(|text| ("--property", text.as_str()));
        let importance = self.importance.iter().map(|text| ("--importance", text.as_str()));
        let all = files.chain(properties).chain(importance).chain(self.imports.iter().map(named));
        all.zip(0..).map(|((name, text), id)| Source { id: FileId(id), name, text })
    }

    /// Reads from disk the files that the model imports. Call it once everything else is in place.
    pub fn load_imports(&mut self) -> Result<(), Diagnostic> {
        let main = self.sources().next().expect("the model comes first");
        if Format::of(main)? == Format::San { san::load_imports(self) } else { Ok(()) }
    }

    /// The model, with the measures that were asked for.
    pub fn read(&self) -> Result<Model, Diagnostic> {
        self.read_for(&[])
    }

    /// The same, with the mission times of a fault tree.
    pub fn read_for(&self, times: &[f64]) -> Result<Model, Diagnostic> {
        if self.sources().map(|source| source.text.len()).sum::<usize>() > MAX_FILE_BYTES {
            let limit = MAX_FILE_BYTES >> 20;
            return Err(Diagnostic::new(format!("the files are past the limit of {limit} MiB")));
        }
        let mut sources = self.sources();
        let main = sources.next().expect("the model comes first");
        let file = self.properties_file.as_ref().and_then(|_| sources.next());
        let properties: Vec<Source> = sources.by_ref().take(self.properties.len()).collect();
        let importance = self.importance.as_ref().and_then(|_| sources.next());
        let imports: Vec<Source> = sources.collect();
        let mut selection = Selection::new(&self.measures);
        let replaced = self.measures.is_empty() && (file.is_some() || !properties.is_empty());
        let mut wants = |name: &str| selection.wants(name) && !replaced;
        let format = Format::of(main)?;
        let mut model = match format {
            Format::Galileo => galileo::read_model(main, &self.measures, times)?,
            _ if !times.is_empty() => {
                return Err(Diagnostic::new("--time has no meaning for this model")
                    .hint("its measures have their own times; change a parameter with --set"));
            }
            Format::San => san::read_model(main, &imports)?,
            Format::Prism => prism::read_model(main)?,
            Format::Jani => jani::read_model(main, &mut wants)?,
        };
        model.measures.retain(|measure| wants(&measure.name));
        // Which of a JANI file's properties are read must not change what `R{2}` means.
        let is_own = |reward: &&Reward| format != Format::Jani || reward.name.is_some();
        let rewards = model.rewards.iter().take_while(is_own).count();
        prism::read_properties(&mut model, rewards, file, &properties, &mut selection)?;
        selection.finish()?;
        model.importance =
            importance.map(|it| prism::read_importance(&mut model, it)).transpose()?;
        Ok(model)
    }
}
