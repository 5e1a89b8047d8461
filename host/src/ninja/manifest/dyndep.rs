//! A manifest together with the dyndep files that have been read so far. Those give edges further inputs and outputs.

use super::lexer::{Lexer, Piece, Token, normal, version};
use super::model::{EdgeId, Manifest, Name};
use crate::action::{Interner, PathId};
use crate::error::{Error, Result};
use bstr::{BStr, ByteSlice};
use foldhash::HashMap;
use std::sync::OnceLock;

#[derive(Default)]
struct Addition {
    outputs: Vec<PathId>,
    inputs: Vec<PathId>,
    restat: bool,
}

pub struct Dynamic<'m> {
    pub manifest: &'m Manifest,
    /// The paths that the manifest lacks. Their ids go on from its own.
    paths: Interner,
    producers: HashMap<PathId, EdgeId>,
    additions: HashMap<EdgeId, Addition>,
    /// The edges that name each dyndep file.
    users: OnceLock<HashMap<PathId, Vec<EdgeId>>>,
}

impl<'m> Dynamic<'m> {
    pub fn new(manifest: &'m Manifest) -> Self {
        let (paths, producers, additions, users) = Default::default();
        Self { manifest, paths, producers, additions, users }
    }

    pub fn path_count(&self) -> usize {
        self.manifest.paths.len() + self.paths.len()
    }

    pub fn is_in_manifest(&self, id: PathId) -> bool {
        id.index() < self.manifest.paths.len()
    }

    pub fn path(&self, id: PathId) -> &BStr {
        let own = id.index().checked_sub(self.manifest.paths.len());
        own.map_or_else(|| &self.manifest.paths[id], |index| &self.paths[PathId::new(index)]).as_bstr()
    }

    pub fn id(&self, path: &[u8]) -> Option<PathId> {
        let own = || Some(PathId::new(self.manifest.paths.len() + self.paths.get(path)?.index()));
        self.manifest.paths.get(path).or_else(own)
    }

    pub fn intern(&mut self, path: &[u8]) -> PathId {
        self.id(path).unwrap_or_else(|| PathId::new(self.manifest.paths.len() + self.paths.intern(path).index()))
    }

    pub fn producer(&self, id: PathId) -> Option<EdgeId> {
        self.manifest.producer(id).or_else(|| self.producers.get(&id).copied())
    }

    pub fn outputs(&self, edge: EdgeId) -> impl Iterator<Item = PathId> + Clone {
        let added = self.additions.get(&edge).map_or(&[][..], |added| &added.outputs);
        self.manifest.edges[edge].outputs().iter().chain(added).copied()
    }

    pub fn implicit_inputs(&self, edge: EdgeId) -> impl DoubleEndedIterator<Item = PathId> {
        let added = self.additions.get(&edge).map_or(&[][..], |added| &added.inputs);
        self.manifest.edges[edge].implicit_inputs().iter().chain(added).copied()
    }

    /// The inputs whose change makes the edge run: all but the order-only ones.
    pub fn real_inputs(&self, edge: EdgeId) -> impl DoubleEndedIterator<Item = PathId> {
        self.manifest.edges[edge].explicit_inputs().iter().copied().chain(self.implicit_inputs(edge))
    }

    pub fn inputs(&self, edge: EdgeId) -> impl DoubleEndedIterator<Item = PathId> {
        self.real_inputs(edge).chain(self.manifest.edges[edge].order_only_inputs().iter().copied())
    }

    pub fn has_restat(&self, edge: EdgeId) -> Result<bool> {
        let is_added = self.additions.get(&edge).is_some_and(|added| added.restat);
        Ok(is_added || self.manifest.is_set(&self.manifest.edges[edge], Name::RESTAT)?)
    }

    /// Gives an edge further inputs that are known in another way.
    pub fn add_inputs(&mut self, edge: EdgeId, inputs: Vec<PathId>) {
        self.additions.entry(edge).or_default().inputs.extend(inputs);
    }

    /// Takes in a dyndep file. After an error, some of it may count.
    pub fn load(&mut self, file: PathId, text: &[u8]) -> Result<()> {
        let (manifest, name) = (self.manifest, self.manifest.shown(file));
        let mut found = self.statements(&mut Lexer::new(name, text)?)?;
        let users = self.users.get_or_init(|| {
            let mut users = HashMap::<_, Vec<_>>::default();
            let named = manifest.edges.iter().enumerate().filter_map(|(id, edge)| Some((edge.dyndep?, id)));
            named.for_each(|(file, id)| users.entry(file).or_default().push(id));
            users
        });
        let first_output = |edge: EdgeId| manifest.shown(manifest.edges[edge].outputs()[0]);
        for edge in users.get(&file).cloned().unwrap_or_default() {
            let absent =
                || Error::invalid(format!("'{}' not mentioned in its dyndep file '{name}'", first_output(edge)));
            let Addition { outputs, inputs, restat } = found.remove(&edge).ok_or_else(absent)?;
            for &output in &outputs {
                if manifest.producer(output).or_else(|| self.producers.insert(output, edge)).is_some() {
                    return Err(Error::invalid(format!("multiple rules generate {}", self.path(output))));
                }
            }
            let added = self.additions.entry(edge).or_default();
            (added.outputs, added.restat) = (outputs, restat);
            added.inputs.extend(inputs);
        }
        found.into_keys().min().map_or(Ok(()), |edge| {
            Err(Error::invalid(format!(
                "dyndep file '{name}' mentions output '{}' whose build statement does not have a dyndep binding for the file",
                first_output(edge)
            )))
        })
    }

    fn statements(&mut self, lexer: &mut Lexer) -> Result<HashMap<EdgeId, Addition>> {
        const NO_VERSION: &str = "expected 'ninja_dyndep_version = ...'";
        let (mut found, mut has_version, mut pieces) = (HashMap::default(), false, Vec::new());
        loop {
            match lexer.token() {
                Token::Newline => {}
                Token::Build | Token::End if !has_version => return Err(lexer.error(NO_VERSION)),
                Token::Build => self.statement(lexer, &mut found)?,
                Token::End => return Ok(found),
                Token::Name if !has_version => {
                    lexer.unread();
                    if lexer.binding(&mut pieces)? != b"ninja_dyndep_version" {
                        return Err(lexer.error(NO_VERSION));
                    }
                    let stated = plain(&pieces);
                    if version(&stated) != [1, 0] {
                        return Err(
                            lexer.error(format_args!("unsupported 'ninja_dyndep_version = {}'", stated.as_bstr()))
                        );
                    }
                    has_version = true;
                }
                other => return Err(lexer.unexpected(other)),
            }
        }
    }

    fn statement(&mut self, lexer: &mut Lexer, found: &mut HashMap<EdgeId, Addition>) -> Result<()> {
        let (mut pieces, mut added) = (Vec::new(), Addition::default());
        if !lexer.path(&mut pieces)? {
            return Err(lexer.error("expected path"));
        }
        let output = normal(lexer, &plain(&pieces))?.into_owned();
        let unknown = || lexer.error(format_args!("no build statement exists for '{}'", output.as_bstr()));
        let edge = self.id(&output).and_then(|id| self.producer(id)).ok_or_else(unknown)?;
        if found.contains_key(&edge) {
            return Err(lexer.error(format_args!("multiple statements for '{}'", output.as_bstr())));
        }
        added.outputs = self.implicit_paths(lexer, "outputs")?;
        lexer.expect(Token::Colon)?;
        if lexer.name("").ok() != Some(b"dyndep") {
            return Err(lexer.error("expected build command name 'dyndep'"));
        }
        added.inputs = self.implicit_paths(lexer, "inputs")?;
        if lexer.takes(Token::OrderOnly) {
            return Err(lexer.error("order-only inputs not supported"));
        }
        lexer.expect(Token::Newline)?;
        if lexer.takes(Token::Indent) {
            if lexer.binding(&mut pieces)? != b"restat" {
                return Err(lexer.error("binding is not 'restat'"));
            }
            added.restat = !plain(&pieces).is_empty();
        }
        found.insert(edge, added);
        Ok(())
    }

    fn implicit_paths(&mut self, lexer: &mut Lexer, kind: &str) -> Result<Vec<PathId>> {
        let (mut pieces, mut paths) = (Vec::new(), Vec::new());
        if lexer.path(&mut pieces)? {
            return Err(lexer.error(format_args!("explicit {kind} not supported")));
        }
        let has_any = lexer.takes(Token::Implicit);
        while has_any && lexer.path(&mut pieces)? {
            paths.push(self.intern(&normal(lexer, &plain(&std::mem::take(&mut pieces)))?));
        }
        Ok(paths)
    }
}

/// A dyndep file has no variables, so each is empty.
fn plain(pieces: &[Piece]) -> Vec<u8> {
    pieces
        .iter()
        .filter_map(|piece| if let Piece::Text(text) = piece { Some(*text) } else { None })
        .flatten()
        .copied()
        .collect()
}
