//! A manifest, with all its included files, as values.

use crate::action::{Interner, PathId};
use crate::error::{Error, Result};
use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use std::ops::Range;

/// An index into `Manifest::edges`.
pub type EdgeId = usize;

/// The name of a variable or a rule, as an index into `Manifest::names`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Name(pub(super) usize);

impl Name {
    /// These are interned first, in the order of the constants below. Those from `command` to `rspfile_content` are the
    /// ones that a rule may set.
    const KNOWN: &str = "in in_newline out command depfile deps description dyndep generator msvc_deps_prefix pool restat \
        rspfile rspfile_content jobserver phony";
    pub const IN: Self = Self(0);
    pub const IN_NEWLINE: Self = Self(1);
    pub const OUT: Self = Self(2);
    pub const COMMAND: Self = Self(3);
    pub const DEPFILE: Self = Self(4);
    pub const DEPS: Self = Self(5);
    pub const DESCRIPTION: Self = Self(6);
    pub const DYNDEP: Self = Self(7);
    pub const GENERATOR: Self = Self(8);
    pub const MSVC_DEPS_PREFIX: Self = Self(9);
    pub const POOL: Self = Self(10);
    pub const RESTAT: Self = Self(11);
    pub const RSPFILE: Self = Self(12);
    pub const RSPFILE_CONTENT: Self = Self(13);
    pub const JOBSERVER: Self = Self(14);
    const PHONY: Self = Self(15);

    pub(super) fn is_for_rules(self) -> bool {
        (Self::COMMAND.0..=Self::RSPFILE_CONTENT.0).contains(&self.0)
    }
}

/// A stretch of a rule's value, which is filled in for each edge.
pub enum Stretch {
    Text(BString),
    Variable(Name),
}

pub struct Rule {
    pub name: BString,
    pub(super) bindings: Vec<(Name, Vec<Stretch>)>,
}

impl Rule {
    /// Whether one of its values names its command, which may then name itself.
    pub fn names_own_command(&self) -> bool {
        self.bindings.iter().flat_map(|(_, value)| value).any(|it| matches!(it, Stretch::Variable(Name::COMMAND)))
    }

    pub(super) fn binding(&self, name: Name) -> Option<&[Stretch]> {
        self.bindings.iter().rfind(|(known, _)| *known == name).map(|(_, value)| &value[..])
    }
}

pub struct Pool {
    pub name: BString,
    /// Zero sets no limit.
    pub depth: u32,
}

/// What the top file or a `subninja` declares. A value is a range of `Manifest::values`.
#[derive(Default)]
pub(super) struct Scope {
    pub parent: Option<usize>,
    pub variables: HashMap<Name, Range<usize>>,
    pub rules: HashMap<Name, usize>,
}

/// A `build` statement.
pub struct Edge {
    pub rule: usize,
    pub pool: Option<usize>,
    pub dyndep: Option<PathId>,
    pub(super) scope: usize,
    /// Its own variables, as a range of `Manifest::bindings`.
    pub(super) bindings: Range<usize>,
    /// Its explicit and implicit outputs, its explicit, implicit and order-only inputs, and its validations.
    pub(super) paths: Box<[PathId]>,
    /// Where each of the first five of those ends.
    pub(super) ends: [u32; 5],
}

impl Edge {
    fn lists(&self, lists: Range<usize>) -> &[PathId] {
        let end = |list: usize| self.ends.get(list).map_or(self.paths.len(), |end| *end as usize);
        &self.paths[lists.start.checked_sub(1).map_or(0, end)..end(lists.end - 1)]
    }

    pub fn is_phony(&self) -> bool {
        self.rule == 0
    }

    /// There is at least one.
    pub fn outputs(&self) -> &[PathId] {
        self.lists(0..2)
    }

    pub fn explicit_outputs(&self) -> &[PathId] {
        self.lists(0..1)
    }

    pub fn explicit_inputs(&self) -> &[PathId] {
        self.lists(2..3)
    }

    pub fn implicit_inputs(&self) -> &[PathId] {
        self.lists(3..4)
    }

    pub fn order_only_inputs(&self) -> &[PathId] {
        self.lists(4..5)
    }

    /// Its inputs of all three kinds.
    pub fn inputs(&self) -> &[PathId] {
        self.lists(2..5)
    }

    pub fn validations(&self) -> &[PathId] {
        self.lists(5..6)
    }
}

pub struct Manifest {
    /// The paths as the manifest spells them, made normal.
    pub paths: Interner,
    pub edges: Vec<Edge>,
    /// The first is `phony`.
    pub rules: Vec<Rule>,
    /// The first is `console`.
    pub pools: Vec<Pool>,
    pub defaults: Vec<PathId>,
    pub warnings: Vec<String>,
    /// By `PathId`, as far as any path has one.
    pub(super) producers: Vec<Option<u32>>,
    pub(super) names: Interner,
    pub(super) scopes: Vec<Scope>,
    pub(super) bindings: Vec<(Name, Range<usize>)>,
    pub(super) values: Vec<u8>,
}

impl Default for Manifest {
    fn default() -> Self {
        let mut names = Interner::default();
        Name::KNOWN.split(' ').for_each(|name| _ = names.intern(name.as_bytes()));
        let (paths, edges, defaults, warnings, producers, bindings, values) = Default::default();
        let rules = vec![Rule { name: "phony".into(), bindings: Vec::new() }];
        let pools = vec![Pool { name: "console".into(), depth: 1 }];
        let scopes = vec![Scope { rules: [(Name::PHONY, 0)].into_iter().collect(), ..Scope::default() }];
        Self { paths, edges, rules, pools, defaults, warnings, producers, names, scopes, bindings, values }
    }
}

impl Manifest {
    pub fn producer(&self, path: PathId) -> Option<EdgeId> {
        self.producers.get(path.index()).copied().flatten().map(|edge| edge as usize)
    }

    pub(super) fn name(&self, text: &[u8]) -> Option<Name> {
        self.names.get(text).map(|id| Name(id.index()))
    }

    pub(super) fn text_of(&self, name: Name) -> &[u8] {
        &self.names[PathId::new(name.0)]
    }

    /// A scope, and those around it.
    pub(super) fn scopes_from(&self, scope: usize) -> impl Iterator<Item = &Scope> {
        std::iter::successors(Some(&self.scopes[scope]), |scope| Some(&self.scopes[scope.parent?]))
    }

    pub(super) fn in_scope(&self, scope: usize, name: Name) -> Option<&[u8]> {
        self.scopes_from(scope).find_map(|scope| scope.variables.get(&name)).map(|value| &self.values[value.clone()])
    }

    /// A variable of the top file.
    pub fn variable(&self, name: &str) -> Option<&[u8]> {
        self.in_scope(0, self.name(name.as_bytes())?).filter(|value| !value.is_empty())
    }

    /// The rules of the top file, by name.
    pub fn top_rules(&self) -> Vec<&Rule> {
        let mut rules: Vec<_> = self.scopes[0].rules.values().map(|rule| &self.rules[*rule]).collect();
        rules.sort_by_key(|rule| &rule.name);
        rules
    }

    /// A rule's description as it was written, with each variable in braces.
    pub fn description_of(&self, rule: &Rule) -> Option<BString> {
        let spell = |stretch: &Stretch| match stretch {
            Stretch::Text(text) => text.to_vec(),
            Stretch::Variable(name) => [b"${", self.text_of(*name), b"}"].concat(),
        };
        Some(rule.binding(Name::DESCRIPTION)?.iter().flat_map(spell).collect())
    }

    /// The outputs that are no edge's input.
    pub fn roots(&self) -> Result<Vec<PathId>> {
        let mut is_input = vec![false; self.paths.len()];
        self.edges.iter().flat_map(Edge::inputs).for_each(|input| is_input[input.index()] = true);
        let outputs = self.edges.iter().flat_map(Edge::outputs).copied();
        let roots: Vec<_> = outputs.filter(|output| !is_input[output.index()]).collect();
        match roots.is_empty() && !self.edges.is_empty() {
            true => Err(Error::invalid("could not determine root nodes of build graph")),
            false => Ok(roots),
        }
    }

    pub fn shown(&self, path: PathId) -> &bstr::BStr {
        self.paths[path].as_bstr()
    }
}
