//! Reading a manifest's statements.

use super::expand::Quoting;
use super::lexer::{Lexer, Piece, ReadFile, Token, normal, number, version};
use super::model::{Edge, Manifest, Name, Pool, Rule, Scope, Stretch};
use crate::action::PathId;
use crate::error::{Error, ErrorKind, Result};
use crate::limits;
use crate::workspace::path;
use bstr::ByteSlice;
use std::ops::Range;

/// The release of Ninja whose files and behaviour `ox` follows.
pub const VERSION: &str = "1.13.2";

/// With `allows_self_input`, a phony edge that names itself as its input only draws a warning.
pub fn parse(file: &[u8], read: ReadFile, allows_self_input: bool) -> Result<Manifest> {
    let mut parser = Parser { manifest: Manifest::default(), read, allows_self_input, size: 0, text: Vec::new() };
    let text = read(file).map_err(|cause| cause.within(format!("loading '{}'", file.as_bstr())))?;
    parser.statements(Lexer::new(file, &text)?, 0, 0)?;
    Ok(parser.manifest)
}

struct Parser<'r> {
    manifest: Manifest,
    read: ReadFile<'r>,
    allows_self_input: bool,
    /// The bytes of all included files, and of all values and paths as they were filled in.
    size: usize,
    /// The latest text that was filled in.
    text: Vec<u8>,
}

/// The paths of a statement, which are filled in only when its variables are known.
#[derive(Default)]
struct Paths<'a> {
    pieces: Vec<Piece<'a>>,
    /// Where each path's pieces end.
    ends: Vec<usize>,
}

impl<'a> Paths<'a> {
    /// Reads all paths up to the next sign, and gives the number of paths so far.
    fn read(&mut self, lexer: &mut Lexer<'a>) -> Result<usize> {
        while lexer.path(&mut self.pieces)? {
            self.ends.push(self.pieces.len());
        }
        Ok(self.ends.len())
    }

    fn read_after(&mut self, lexer: &mut Lexer<'a>, sign: Token) -> Result<usize> {
        if lexer.takes(sign) { self.read(lexer) } else { Ok(self.ends.len()) }
    }

    fn get(&self, index: usize) -> &[Piece<'a>] {
        &self.pieces[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
    }
}

impl Parser<'_> {
    fn statements(&mut self, mut lexer: Lexer, scope: usize, depth: usize) -> Result<()> {
        let (lexer, pieces, paths) = (&mut lexer, &mut Vec::new(), &mut Paths::default());
        loop {
            match lexer.token() {
                Token::End => return Ok(()),
                Token::Newline => {}
                Token::Build => self.edge(lexer, scope, pieces, paths)?,
                Token::Rule => self.rule(lexer, scope)?,
                Token::Pool => self.pool(lexer, scope)?,
                Token::Default => self.defaults(lexer, scope)?,
                Token::Include => self.include(lexer, (scope, scope), depth)?,
                Token::Subninja => {
                    self.manifest.scopes.push(Scope { parent: Some(scope), ..Scope::default() });
                    self.include(lexer, (scope, self.manifest.scopes.len() - 1), depth)?;
                }
                Token::Name => {
                    lexer.unread();
                    let (name, value) = self.binding(lexer, scope, pieces)?;
                    if self.manifest.text_of(name) == b"ninja_required_version" {
                        self.check_version(value.clone())?;
                    }
                    self.manifest.scopes[scope].variables.insert(name, value);
                }
                other => return Err(lexer.unexpected(other)),
            }
        }
    }

    fn intern(&mut self, name: &[u8]) -> Name {
        Name(self.manifest.names.intern(name).index())
    }

    /// Fills in `self.text`. `own` are the variables of the statement.
    fn fill(&mut self, lexer: &Lexer, pieces: &[Piece], scope: usize, own: Range<usize>) -> Result<()> {
        let Self { manifest, text, .. } = self;
        text.clear();
        for piece in pieces {
            let value = |name| manifest.own_value(own.clone(), name).or_else(|| manifest.in_scope(scope, name));
            text.extend_from_slice(match *piece {
                Piece::Text(plain) => plain,
                Piece::Variable(name) => manifest.name(name).and_then(value).unwrap_or_default(),
            });
            limits::COMMAND.check(text.len()).map_err(|error| lexer.error(error))?;
        }
        self.grow(lexer, self.text.len())
    }

    fn grow(&mut self, lexer: &Lexer, bytes: usize) -> Result<()> {
        self.size += bytes;
        limits::MANIFEST.check(self.size).map_err(|error| lexer.error(error))
    }

    fn binding<'a>(
        &mut self,
        lexer: &mut Lexer<'a>,
        scope: usize,
        pieces: &mut Vec<Piece<'a>>,
    ) -> Result<(Name, Range<usize>)> {
        let name = lexer.binding(pieces)?;
        self.fill(lexer, pieces, scope, 0..0)?;
        let start = self.manifest.values.len();
        self.manifest.values.extend_from_slice(&self.text);
        Ok((self.intern(name), start..self.manifest.values.len()))
    }

    fn check_version(&mut self, required: Range<usize>) -> Result<()> {
        let required = self.manifest.values[required].as_bstr();
        let ([major, minor], [own_major, own_minor]) = (version(required), version(VERSION.as_bytes()));
        if major < own_major {
            self.manifest.warnings.push(format!(
                "ninja executable version ({VERSION}) greater than build file ninja_required_version ({required}); \
                 versions may be incompatible."
            ));
        } else if (major, minor) > (own_major, own_minor) {
            let message = format!(
                "ninja version ({VERSION}) incompatible with build file ninja_required_version version ({required})."
            );
            return Err(Error::new(message).of_kind(ErrorKind::Unsupported));
        }
        Ok(())
    }

    fn rule(&mut self, lexer: &mut Lexer, scope: usize) -> Result<()> {
        let text = lexer.name("rule")?;
        lexer.expect(Token::Newline)?;
        let (name, mut rule, mut pieces) =
            (self.intern(text), Rule { name: text.into(), bindings: Vec::new() }, Vec::new());
        if self.manifest.scopes[scope].rules.contains_key(&name) {
            return Err(lexer.error(format_args!("duplicate rule '{}'", rule.name)));
        }
        while lexer.takes(Token::Indent) {
            let text = lexer.binding(&mut pieces)?;
            let key = Some(self.intern(text)).filter(|key| key.is_for_rules());
            let key = key.ok_or_else(|| lexer.error(format_args!("unexpected variable '{}'", text.as_bstr())))?;
            let stretches = pieces.iter().map(|piece| match *piece {
                Piece::Text(text) => Stretch::Text(text.into()),
                Piece::Variable(name) => Stretch::Variable(self.intern(name)),
            });
            let stretches = stretches.collect();
            rule.bindings.retain(|(known, _)| *known != key);
            rule.bindings.push((key, stretches));
        }
        let has = |name| rule.binding(name).is_some_and(|value| !value.is_empty());
        if has(Name::RSPFILE) != has(Name::RSPFILE_CONTENT) {
            return Err(lexer.error("rspfile and rspfile_content need to be both specified"));
        }
        if !has(Name::COMMAND) {
            return Err(lexer.error("expected 'command =' line"));
        }
        self.manifest.scopes[scope].rules.insert(name, self.manifest.rules.len());
        self.manifest.rules.push(rule);
        Ok(())
    }

    fn pool(&mut self, lexer: &mut Lexer, scope: usize) -> Result<()> {
        let (name, mut depth, mut pieces) = (lexer.name("pool")?, None, Vec::new());
        lexer.expect(Token::Newline)?;
        if self.manifest.pools.iter().any(|pool| pool.name == name) {
            return Err(lexer.error(format_args!("duplicate pool '{}'", name.as_bstr())));
        }
        limits::POOLS.check(self.manifest.pools.len()).map_err(|error| lexer.error(error))?;
        while lexer.takes(Token::Indent) {
            let key = lexer.binding(&mut pieces)?;
            if key != b"depth" {
                return Err(lexer.error(format_args!("unexpected variable '{}'", key.as_bstr())));
            }
            self.fill(lexer, &pieces, scope, 0..0)?;
            if self.text.strip_prefix(b"-").is_some_and(|rest| number(rest) > 0) {
                return Err(lexer.error("invalid pool depth"));
            } else if !self.text.first().is_some_and(u8::is_ascii_digit) {
                let warning = format!("the depth of pool '{}' is no number, so it sets no limit", name.as_bstr());
                self.manifest.warnings.push(warning);
            }
            depth = Some(number(&self.text));
        }
        let depth = depth.ok_or_else(|| lexer.error("expected 'depth =' line"))?;
        self.manifest.pools.push(Pool { name: name.into(), depth });
        Ok(())
    }

    fn defaults(&mut self, lexer: &mut Lexer, scope: usize) -> Result<()> {
        let mut pieces = Vec::new();
        if !lexer.path(&mut pieces)? {
            return Err(lexer.error("expected target name"));
        }
        while !pieces.is_empty() {
            self.fill(lexer, &std::mem::take(&mut pieces), scope, 0..0)?;
            let target = normal(lexer, &self.text)?;
            let unknown = || lexer.error(format_args!("unknown target '{}'", target.as_bstr()));
            self.manifest.defaults.push(self.manifest.paths.get(&target).ok_or_else(unknown)?);
            lexer.path(&mut pieces)?;
        }
        lexer.expect(Token::Newline)
    }

    /// The file's name is filled in from the scope `outer`, and its statements go into `inner`.
    fn include(&mut self, lexer: &mut Lexer, (outer, inner): (usize, usize), depth: usize) -> Result<()> {
        let mut pieces = Vec::new();
        lexer.path(&mut pieces)?;
        self.fill(lexer, &pieces, outer, 0..0)?;
        let file = self.text.clone();
        limits::FILE_NESTING.check(depth + 1).map_err(|error| lexer.error(error))?;
        let text =
            (self.read)(&file).map_err(|cause| lexer.error(format_args!("loading '{}': {cause}", file.as_bstr())))?;
        // Even an empty file takes its time, if it is included a billion times.
        self.grow(lexer, text.len().max(1 << 10))?;
        self.statements(Lexer::new(&file, &text)?, inner, depth + 1)?;
        lexer.expect(Token::Newline)
    }

    fn edge<'a>(
        &mut self,
        lexer: &mut Lexer<'a>,
        scope: usize,
        pieces: &mut Vec<Piece<'a>>,
        paths: &mut Paths<'a>,
    ) -> Result<()> {
        paths.pieces.clear();
        paths.ends.clear();
        let (explicit, outputs) = (paths.read(lexer)?, paths.read_after(lexer, Token::Implicit)?);
        if outputs == 0 {
            return Err(lexer.error("expected path"));
        }
        lexer.expect(Token::Colon)?;
        let name = lexer.name("build command")?;
        let find = |name| self.manifest.scopes_from(scope).find_map(|scope| scope.rules.get(&name).copied());
        let unknown = || lexer.error(format_args!("unknown build rule '{}'", name.as_bstr()));
        let rule = self.manifest.name(name).and_then(find).ok_or_else(unknown)?;
        let inputs = paths.read(lexer)?;
        let (implicit, order_only) =
            (paths.read_after(lexer, Token::Implicit)?, paths.read_after(lexer, Token::OrderOnly)?);
        paths.read_after(lexer, Token::Validations)?;
        lexer.expect(Token::Newline)?;
        let first = self.manifest.bindings.len();
        while lexer.takes(Token::Indent) {
            let binding = self.binding(lexer, scope, pieces)?;
            self.manifest.bindings.push(binding);
        }

        let bindings = first..self.manifest.bindings.len();
        let mut edge = Edge { rule, pool: None, dyndep: None, scope, bindings, paths: Box::default(), ends: [0; 5] };
        edge.pool = self.pool_of(lexer, &edge)?;
        let mut ids = Vec::with_capacity(paths.ends.len());
        for index in 0..paths.ends.len() {
            self.fill(lexer, paths.get(index), scope, edge.bindings.clone())?;
            ids.push(self.manifest.paths.intern(&normal(lexer, &self.text)?));
            if index < outputs {
                self.claim(lexer, ids[index])?;
            }
        }
        let mut ends = [explicit, outputs, inputs, implicit, order_only];
        // Old releases of CMake wrote such statements.
        let may_name_itself = edge.is_phony() && (explicit, outputs) == (1, 1) && implicit == inputs;
        if self.allows_self_input && may_name_itself && ids[1..order_only].contains(&ids[0]) {
            let own = self.manifest.shown(ids[0]);
            self.manifest
                .warnings
                .push(format!("phony target '{own}' names itself as an input; ignoring [-w phonycycle=warn]"));
            while let Some(position) = ids[1..ends[4]].iter().position(|input| *input == ids[0]) {
                ids.remove(position + 1);
                ends.iter_mut().filter(|end| **end > position + 1).for_each(|end| *end -= 1);
            }
        }
        (edge.paths, edge.ends) = (ids.into(), ends.map(|end| end as u32));
        edge.dyndep = self.dyndep_of(lexer, &edge)?;
        self.manifest.edges.push(edge);
        limits::JOBS.check(self.manifest.edges.len()).map_err(|error| lexer.error(error))
    }

    /// Makes a path an output of the edge that is being read.
    fn claim(&mut self, lexer: &Lexer, output: PathId) -> Result<()> {
        let (manifest, own) = (&self.manifest, self.manifest.edges.len());
        match manifest.producer(output) {
            Some(edge) if edge == own => {
                Err(lexer.error(format_args!("{} is defined as an output multiple times", manifest.shown(output))))
            }
            Some(_) => Err(lexer.error(format_args!("multiple rules generate {}", manifest.shown(output)))),
            None => {
                self.manifest.producers.resize(self.manifest.paths.len(), None);
                self.manifest.producers[output.index()] = Some(own as u32);
                Ok(())
            }
        }
    }

    fn pool_of(&self, lexer: &Lexer, edge: &Edge) -> Result<Option<usize>> {
        let name = self.manifest.value(edge, Name::POOL, Quoting::ForShell)?;
        let find = || self.manifest.pools.iter().position(|pool| pool.name == name);
        (!name.is_empty())
            .then(|| find().ok_or_else(|| lexer.error(format_args!("unknown pool name '{name}'"))))
            .transpose()
    }

    fn dyndep_of(&self, lexer: &Lexer, edge: &Edge) -> Result<Option<PathId>> {
        let Some(file) = self.manifest.file(edge, Name::DYNDEP)? else { return Ok(None) };
        let file = path::normalize(&file);
        let input = self.manifest.paths.get(&file).filter(|id| edge.inputs().contains(id));
        input.map(Some).ok_or_else(|| lexer.error(format_args!("dyndep '{}' is not an input", file.as_bstr())))
    }
}
