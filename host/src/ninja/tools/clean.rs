//! The tools that remove outputs. The cache keeps its copies, so the next build restores what it can.

use super::words::{Context, Step, Words, traverse};
use crate::action::PathId;
use crate::error::{Error, Result};
use crate::ninja::folder::cause;
use crate::ninja::manifest::{Dynamic, EdgeId, Name};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use foldhash::HashSet;

struct Cleaner<'c, 'a> {
    context: &'c mut Context<'a>,
    is_verbose: bool,
    tried: HashSet<BString>,
    removed: usize,
}

fn with_cleaner(context: &mut Context, work: impl FnOnce(&mut Cleaner) -> Result<()>) -> Result<()> {
    let is_verbose = context.is_verbose || context.is_dry;
    context.write(&[b"Cleaning...", if is_verbose { b"\n" } else { b" " }]);
    let mut cleaner = Cleaner { context, is_verbose, tried: HashSet::default(), removed: 0 };
    work(&mut cleaner)?;
    cleaner.context.line(&[format!("{} files.", cleaner.removed).as_bytes()]);
    Ok(())
}

impl Cleaner<'_, '_> {
    fn tell(&mut self, what: &str, name: &[u8]) {
        if self.is_verbose {
            self.context.line(&[what.as_bytes(), b" ", name]);
        }
    }

    /// A folder goes only if it is empty.
    fn remove(&mut self, file: &[u8]) {
        let whole = self.context.build.invocation.workspace.os_path(file);
        let Some(found) = whole.symlink_metadata().ok().filter(|_| self.tried.insert(file.into())) else { return };
        let removed = match found.is_dir() {
            _ if self.context.is_dry => Ok(()),
            true => std::fs::remove_dir(whole),
            false => std::fs::remove_file(whole),
        };
        match removed {
            Ok(()) => (self.removed += 1, self.tell("Remove", file)).0,
            Err(error) => self.context.errors.push(cause(error).within(format!("remove({})", file.as_bstr()))),
        }
    }

    /// Removes these outputs of an edge, its depfile and its response file.
    fn remove_files(&mut self, edges: &Dynamic, id: EdgeId, outputs: impl Iterator<Item = PathId>) -> Result<()> {
        let edge = &edges.manifest.edges[id];
        if !edge.is_phony() {
            outputs.for_each(|output| self.remove(edges.path(output)));
            for name in [Name::DEPFILE, Name::RSPFILE] {
                edges.manifest.file(edge, name)?.iter().for_each(|file| self.remove(file));
            }
        }
        Ok(())
    }

    fn all(&mut self, edges: &Dynamic, has_generators: bool) -> Result<()> {
        for (id, edge) in edges.manifest.edges.iter().enumerate() {
            if has_generators || !edges.manifest.is_set(edge, Name::GENERATOR)? {
                self.remove_files(edges, id, edges.outputs(id))?;
            }
        }
        Ok(())
    }

    fn by_rule(&mut self, edges: &Dynamic, name: &BString) -> Result<()> {
        let manifest = edges.manifest;
        if manifest.top_rules().iter().all(|rule| rule.name != *name) {
            self.context.errors.push(Error::invalid(format!("unknown rule '{name}'")));
            return Ok(());
        }
        self.tell("Rule", name);
        let mut chosen = (0..manifest.edges.len()).filter(|id| manifest.rules[manifest.edges[*id].rule].name == *name);
        chosen.try_for_each(|id| self.remove_files(edges, id, edges.outputs(id)))
    }

    fn by_target(&mut self, edges: &Dynamic, name: &BString) -> Result<()> {
        let name = path::normalize(name);
        let Some(target) = edges.id(&name) else {
            self.context.errors.push(Error::invalid(format!("unknown target '{}'", name.as_bstr())));
            return Ok(());
        };
        self.tell("Target", &name);
        for step in traverse(edges, &[target]) {
            if let Step::Enter(path) = step
                && let Some(edge) = edges.producer(path)
            {
                self.remove_files(edges, edge, [path].into_iter())?;
            }
        }
        Ok(())
    }
}

pub fn clean(context: &mut Context, words: &Words) -> Result<()> {
    if words.has('r') && words.names.is_empty() {
        return Err(Error::invalid("expected a rule to clean"));
    }
    let edges = &context.with_dyndeps();
    with_cleaner(context, |cleaner| match &words.names[..] {
        [] => cleaner.all(edges, words.has('g')),
        names if words.has('r') => names.iter().try_for_each(|name| cleaner.by_rule(edges, name)),
        names => names.iter().try_for_each(|name| cleaner.by_target(edges, name)),
    })
}

pub fn clean_dead(context: &mut Context, _: &Words) -> Result<()> {
    let (build, edges) = (context.build, context.with_dyndeps());
    let mut alive = HashSet::<BString>::default();
    alive.extend((0..edges.path_count()).map(|index| (*build.spell(edges.path(PathId::new(index)))).into()));
    for edge in &build.manifest.edges {
        alive.extend(
            build.manifest.file(edge, Name::DEPFILE)?.map(|file| (*build.spell(&path::normalize(&file))).into()),
        );
    }
    let mut dead = context.runtime.state.outputs()?;
    dead.retain(|file| !alive.contains(file));
    with_cleaner(context, |cleaner| (dead.iter().for_each(|file| cleaner.remove(file)), Ok(())).1)
}
