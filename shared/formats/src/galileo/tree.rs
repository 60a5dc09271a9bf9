//! A fault tree whose names are resolved, and whose gates are well formed.

use std::ops::Index;

use rustc_hash::{FxHashMap, FxHashSet};
use sanderling_model::{Allowed, Diagnostic, Expr, Span};

use super::attributes::{self, Event};
use super::parser::{Body, FORM, File, Word};
use crate::cursor::Parsed;
use crate::prism::Constants;

const GATES: [&str; 17] = [
    "and",
    "or",
    "2of3",
    "vot2",
    "pand",
    "pand-excl",
    "por",
    "por-excl",
    "csp",
    "wsp",
    "hsp",
    "spare",
    "fdep",
    "pdep",
    "seq",
    "mutex",
    "pand-incl",
];

pub(super) struct Tree<'a> {
    /// In the order of the file. Everything else refers to them by index.
    pub elements: Vec<Element<'a>>,
    pub top: usize,
}

pub(super) struct Element<'a> {
    pub name: &'a str,
    pub span: Span,
    pub kind: Kind,
    pub children: Vec<usize>,
}

pub(super) enum Kind {
    Event(Event),
    And,
    /// It fails with so many of its children.
    Vote(usize),
    /// A `pand` needs all children, and a `por` only the first.
    Priority {
        needs_all: bool,
        is_inclusive: bool,
    },
    Spare(Warmth),
    /// The first child is the trigger. A `pdep` has a probability.
    Dependency(Option<Expr>),
    Sequence,
    Mutex,
}

/// What the kind of a spare gate says of its spares.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Warmth {
    Cold,
    Hot,
    Unsaid,
}

impl Element<'_> {
    /// Dependencies and restrictions have no state that a gate could read.
    pub fn can_fail(&self) -> bool {
        !matches!(self.kind, Kind::Dependency(_)) && !self.is_restriction()
    }

    pub fn is_restriction(&self) -> bool {
        matches!(self.kind, Kind::Sequence | Kind::Mutex)
    }

    pub fn is_spare_gate(&self) -> bool {
        matches!(self.kind, Kind::Spare(_))
    }

    /// Whether the order in which its children fail can matter.
    pub fn is_dynamic(&self) -> bool {
        matches!(self.kind, Kind::Priority { .. }) || self.is_spare_gate() || self.is_restriction()
    }

    pub fn event(&self) -> Option<&Event> {
        if let Kind::Event(event) = &self.kind { Some(event) } else { None }
    }
}

impl<'a> Index<usize> for Tree<'a> {
    type Output = Element<'a>;

    fn index(&self, index: usize) -> &Element<'a> {
        &self.elements[index]
    }
}

impl<'a> Tree<'a> {
    pub fn link(file: &File<'a>, constants: &mut Constants<'_, 'a>) -> Parsed<Self> {
        for (name, default) in &file.parameters {
            constants.declare(name.text, name.span, *default)?;
        }
        let (mut elements, mut indices) = (Vec::new(), FxHashMap::default());
        for (name, body) in &file.elements {
            if indices.insert(name.text, elements.len()).is_some() {
                return Err(Diagnostic::at(name.span, format!("`{}` is defined twice", name.text))
                    .hint("rename one of them"));
            }
            let kind = match body {
                Body::Event(written) => Kind::Event(attributes::event(*name, written, constants)?),
                Body::Gate { kind, value, children } => {
                    gate(*kind, *value, children.len(), constants)?
                }
            };
            elements.push(Element { name: name.text, span: name.span, kind, children: Vec::new() });
        }
        let find = |name: &Word| {
            indices.get(name.text).copied().ok_or_else(|| {
                let error = Diagnostic::at(name.span, format!("`{}` is not defined", name.text));
                match GATES.iter().any(|kind| name.is(kind)) {
                    true => error.hint("the line before may lack its `;`"),
                    false => error.suggest(name.text, "gates and events", indices.keys().copied()),
                }
            })
        };
        let top = file.top.ok_or_else(|| {
            Diagnostic::at(file.start, "the tree has no `toplevel`")
                .hint(r#"name its top event, as in `toplevel "System";`"#)
        })?;
        let mut tree = Self { elements, top: find(&top)? };
        if !tree[tree.top].can_fail() {
            return Err(cannot_fail(&top, "the top event"));
        }
        for (index, (_, body)) in file.elements.iter().enumerate() {
            if let Body::Gate { children, .. } = body {
                let found = children.iter().map(|child| Ok((*child, find(child)?)));
                tree.elements[index].children =
                    tree.children(index, found.collect::<Parsed<_>>()?)?;
            }
        }
        Ok(tree)
    }

    fn children(&self, index: usize, mut all: Vec<(Word, usize)>) -> Parsed<Vec<usize>> {
        let Element { name, span, kind, .. } = &self[index];
        if self[index].can_fail() {
            // Files hang dependencies under a gate only to make them a part of the tree.
            all.retain(|child| self[child.1].can_fail());
        } else if let Some((child, _)) = all.iter().find(|child| !self[child.1].can_fail()) {
            return Err(cannot_fail(child, &format!("a child of `{name}`")));
        }
        let needed = match kind {
            Kind::Vote(needed) => *needed,
            Kind::Dependency(_) | Kind::Sequence | Kind::Mutex => 2,
            _ => 1,
        };
        if all.len() < needed {
            let message = format!("`{name}` has too few children that can fail: it needs {needed}");
            return Err(Diagnostic::at(*span, message).hint(FORM));
        }
        let mut seen = FxHashSet::default();
        for (position, (word, child)) in all.iter().enumerate() {
            let refuse = |why: &str, hint| {
                Err(Diagnostic::at(word.span, format!("`{}` {why}", word.text)).hint(hint))
            };
            if matches!(kind, Kind::Dependency(_)) && position > 0 && self[*child].event().is_none()
            {
                return refuse(
                    "is a gate, and only a basic event can depend on a trigger",
                    "put the gate and the trigger under an `or`",
                );
            }
            if !seen.insert(child) && self[index].is_dynamic() {
                return refuse("is listed twice", "keep one");
            }
        }
        Ok(all.into_iter().map(|child| child.1).collect())
    }
}

fn cannot_fail(name: &Word, role: &str) -> Diagnostic {
    Diagnostic::at(name.span, format!("`{}` cannot fail, so it cannot be {role}", name.text))
        .hint("fdep, pdep, seq and mutex act on other elements, and have no state of their own")
}

fn gate(
    word: Word,
    value: Option<Span>,
    children: usize,
    constants: &mut Constants,
) -> Parsed<Kind> {
    let text = word.text.to_ascii_lowercase();
    let refuse = |message: String, hint| Err(Diagnostic::at(word.span, message).hint(hint));
    let count = |digits: &str| digits.parse::<usize>().ok();
    let ratio = text.split_once("of").and_then(|(needed, all)| count(needed).zip(count(all)));
    let vote = ratio.map(|ratio| ratio.0).or_else(|| count(text.strip_prefix("vot")?));
    let priority = |needs_all, is_inclusive| Kind::Priority { needs_all, is_inclusive };
    Ok(match text.as_str() {
        "and" => Kind::And,
        "or" => Kind::Vote(1),
        "pand" | "pand-incl" | "pand<=" => priority(true, true),
        "pand-excl" | "pand-ex" | "pand<" => priority(true, false),
        "por" | "por-incl" | "por<=" => priority(false, true),
        "por-excl" | "por-ex" | "por<" => priority(false, false),
        "csp" => Kind::Spare(Warmth::Cold),
        "hsp" => Kind::Spare(Warmth::Hot),
        "wsp" | "spare" => Kind::Spare(Warmth::Unsaid),
        "seq" => Kind::Sequence,
        "mutex" => Kind::Mutex,
        "fdep" => Kind::Dependency(None),
        "pdep" => {
            let Some(value) = value else {
                return refuse("`pdep` needs a probability".into(), "write it as `pdep=0.3`");
            };
            let chance = constants.allowed(value, "the probability", Allowed::Probability)?;
            Kind::Dependency(Some(chance).filter(|chance| !chance.is_exactly(1.0)))
        }
        _ if vote == Some(0) => {
            return refuse(
                format!("`{text}` needs no failure at all"),
                "it counts failed children",
            );
        }
        _ if ratio.is_some_and(|ratio| ratio.1 != children) => {
            let message = format!("this `{text}` gate has {children} children");
            return refuse(message, "the second number counts the children");
        }
        _ if let Some(needed) = vote => Kind::Vote(needed),
        _ if text.contains("insp") => {
            let message = format!("inspections (`{}`) are not supported", word.text);
            return refuse(message, "a .san model can describe them");
        }
        _ => {
            let message = format!("the gate `{}` is not supported", word.text);
            return Err(Diagnostic::at(word.span, message).suggest(&text, "gates", GATES));
        }
    })
}
