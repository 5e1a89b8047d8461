//! Guards: a rule's `when`, as a table or as an expression.

use super::document::{Fields, Item, Problems, Toml};
use super::pattern::Site;
use super::{Config, List, regexes};
use crate::error::{Error, Result};
use crate::limits;
use crate::workspace::Workspace;
use bstr::{BString, ByteSlice};
use regex::Regex;
use std::sync::Arc;

pub enum Guard {
    Always(bool),
    /// The wildcard is one of these values, or in one of these config lists.
    In {
        wildcard: usize,
        values: List,
        lists: Vec<String>,
    },
    Matches {
        wildcard: usize,
        regex: Regex,
    },
    Exists(BString),
    Not(Box<Guard>),
    All(Vec<Guard>),
    Any(Vec<Guard>),
}

/// What a guard may refer to.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub wildcards: &'a [String],
    pub config: &'a Config,
    pub site: Site<'a>,
    pub problems: &'a Problems,
}

impl Guard {
    pub fn read(item: &Item, scope: Scope) -> Result<Self> {
        match &item.toml {
            Toml::String(text) => {
                let mut parser = Parser { tokens: tokenize(text)?, depth: 0, scope, item };
                parser.tokens.reverse();
                let guard = parser.any()?;
                parser.tokens.last().map_or(Ok(guard), |_| Err(parser.expected("`and`, `or` or the end")))
            }
            Toml::Boolean(flag) => Ok(Self::Always(*flag)),
            _ => read_table(item, &Fields::of(item, scope.problems)?, scope),
        }
    }

    pub fn holds(
        &self,
        workspace: &Workspace,
        values: &[&[u8]],
        list: &mut dyn FnMut(&str) -> Result<Arc<List>>,
    ) -> Result<bool> {
        let mut holds = |guard: &Self| guard.holds(workspace, values, list);
        Ok(match self {
            Self::Always(flag) => *flag,
            Self::In { wildcard, values: literals, lists } => {
                let mut is_found = literals.contains(values[*wildcard]);
                for name in lists {
                    is_found = is_found || list(name)?.contains(values[*wildcard]);
                }
                is_found
            }
            Self::Matches { wildcard, regex } => regex.is_match(&values[*wildcard].to_str_lossy()),
            Self::Exists(path) => workspace.stat(path)?.is_there(),
            Self::Not(guard) => !holds(guard)?,
            Self::All(all) => all.iter().try_fold(true, |held, guard| if held { holds(guard) } else { Ok(false) })?,
            Self::Any(any) => any.iter().try_fold(false, |held, guard| if held { Ok(true) } else { holds(guard) })?,
        })
    }

    fn not(self) -> Self {
        Self::Not(Box::new(self))
    }
}

impl Scope<'_> {
    /// A field that is no wildcard of the rule equals nothing.
    fn wildcard(&self, field: &str, item: &Item) -> Option<usize> {
        let found = self.wildcards.iter().position(|known| known == field);
        if found.is_none() {
            let warning = item.error(format!("the rule's outputs have no wildcard `{field}`, so it matches nothing"));
            self.problems.warn(warning.suggest(field, self.wildcards));
        }
        found
    }

    fn membership(&self, field: &str, values: Vec<String>, lists: Vec<String>, item: &Item) -> Result<Guard> {
        if let Some(list) = lists.iter().find(|list| !self.config.lists.contains_key(*list)) {
            return Err(Error::unknown("list", list, self.config.lists.keys()));
        }
        if let (Some(key), true) = (field.strip_prefix("config."), lists.is_empty()) {
            return Ok(Guard::Always(self.config.scalars.get(key).is_some_and(|value| values.contains(value))));
        }
        let values = List::new(values);
        Ok(self.wildcard(field, item).map_or(Guard::Always(false), |wildcard| Guard::In { wildcard, values, lists }))
    }

    fn matching(&self, field: &str, pattern: &str, item: &Item) -> Result<Guard> {
        let regex = regexes::compile(pattern)?.map_err(|error| {
            self.problems.warn(item.error("this regex is invalid, so it matches nothing").note(error.to_string()));
        });
        let both = self.wildcard(field, item).zip(regex.ok());
        Ok(both.map_or(Guard::Always(false), |(wildcard, regex)| Guard::Matches { wildcard, regex }))
    }
}

fn read_table(item: &Item, fields: &Fields, scope: Scope) -> Result<Guard> {
    const OPS: [&str; 12] =
        ["eq", "not_eq", "in", "not_in", "regex", "config_eq", "env_set", "env_eq", "file_exists", "and", "or", "not"];
    let text = |key| fields.require(key, Item::scalar);
    let equal = || scope.membership(&text("field")?, vec![text("value")?], Vec::new(), item);
    let among = || {
        let values = fields.require("values", |item| item.each(Item::scalar))?;
        let (lists, values): (Vec<_>, _) = values.into_iter().partition(|value| value.starts_with('@'));
        scope.membership(&text("field")?, values, lists.iter().map(|list| list[1..].to_owned()).collect(), item)
    };
    let conditions = || fields.require("conditions", |item| item.each(|item| Guard::read(item, scope)));
    Ok(match fields.require("op", |item| item.word("op", &OPS.map(|op| (op, op))))? {
        "eq" => equal()?,
        "not_eq" => equal()?.not(),
        "in" => among()?,
        "not_in" => among()?.not(),
        "regex" => scope.matching(&text("field")?, &text("pattern")?, item)?,
        "config_eq" => Guard::Always(scope.config.scalars.get(&text("key")?) == Some(&text("value")?)),
        "env_set" => {
            Guard::Always(scope.site.invocation.variables.get(text("var")?).is_some_and(|value| !value.is_empty()))
        }
        "env_eq" => Guard::Always(scope.site.invocation.variables.get(text("var")?) == Some(text("value")?.as_bytes())),
        "file_exists" => Guard::Exists(crate::workspace::path::join(scope.site.base, text("path")?.as_bytes())),
        "and" => Guard::All(conditions()?),
        "or" => Guard::Any(conditions()?),
        _ => fields.require("condition", |item| Guard::read(item, scope))?.not(),
    })
}

enum Token {
    /// A keyword, an operator, a bracket, a name or a bare value.
    Word(String),
    Quoted(String),
}

fn tokenize(text: &str) -> Result<Vec<Token>> {
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '"' | '\'' => rest[1..].find(first).ok_or_else(|| Error::new("a quote is left open"))? + 2,
            '(' | ')' | '[' | ']' | ',' => 1,
            '=' | '!' => rest.find(|c| !"=!~".contains(c)).unwrap_or(rest.len()),
            _ => rest.find(|c: char| c.is_whitespace() || "()[],=!\"'".contains(c)).unwrap_or(rest.len()),
        };
        let (token, after) = rest.split_at(length);
        tokens.push(if "\"'".contains(first) {
            Token::Quoted(token[1..length - 1].into())
        } else {
            Token::Word(token.into())
        });
        rest = after.trim_start();
    }
    Ok(tokens)
}

struct Parser<'a> {
    /// The next one is the last.
    tokens: Vec<Token>,
    depth: usize,
    scope: Scope<'a>,
    item: &'a Item,
}

impl Parser<'_> {
    fn eat(&mut self, wanted: &str) -> bool {
        self.tokens.pop_if(|token| matches!(token, Token::Word(word) if word == wanted)).is_some()
    }

    fn expected(&self, what: &str) -> Error {
        let found = match self.tokens.last() {
            Some(Token::Word(text) | Token::Quoted(text)) => format!("`{text}`"),
            None => "the end".into(),
        };
        Error::new(format!("expected {what}, found {found}"))
            .hint("write a test such as `city in @coastal and not year == 2020`")
    }

    fn close(&mut self, bracket: &str) -> Result<()> {
        self.eat(bracket).then_some(()).ok_or_else(|| self.expected(&format!("`{bracket}`")))
    }

    fn value(&mut self, what: &str) -> Result<String> {
        let is_mark = |word: &str| word.starts_with(['(', ')', '[', ']', ',', '=', '!']);
        match self.tokens.pop_if(|token| !matches!(token, Token::Word(word) if is_mark(word))) {
            Some(Token::Word(text) | Token::Quoted(text)) => Ok(text),
            None => Err(self.expected(what)),
        }
    }

    fn joined(&mut self, word: &str, part: fn(&mut Self) -> Result<Guard>) -> Result<Vec<Guard>> {
        let mut parts = vec![part(self)?];
        while self.eat(word) {
            parts.push(part(self)?);
        }
        Ok(parts)
    }

    fn any(&mut self) -> Result<Guard> {
        self.joined("or", |this| this.joined("and", Self::single).map(Guard::All)).map(Guard::Any)
    }

    fn single(&mut self) -> Result<Guard> {
        self.depth += 1;
        let guard = match () {
            () if self.depth > limits::GUARD_NESTING.most + 1 => Err(limits::GUARD_NESTING.error()),
            () if self.eat("not") => self.single().map(Guard::not),
            () if self.eat("(") => self.any().and_then(|guard| self.close(")").map(|()| guard)),
            () => self.comparison(),
        };
        self.depth -= 1;
        guard
    }

    fn comparison(&mut self) -> Result<Guard> {
        let field = self.value("a wildcard's name")?;
        let field = field.strip_prefix("wildcards.").unwrap_or(&field);
        if self.eat("=~") {
            return self.value("a regex").and_then(|pattern| self.scope.matching(field, &pattern, self.item));
        }
        let (mut values, mut lists) = (Vec::new(), Vec::new());
        let is_unequal = self.eat("!=");
        let is_negated = is_unequal || self.eat("not");
        if is_unequal || (!is_negated && self.eat("==")) {
            values.push(self.value("a value")?);
        } else if self.eat("in") {
            let bracket = [("[", "]"), ("(", ")")].into_iter().find(|(open, _)| self.eat(open)).map(|(_, close)| close);
            while !bracket.is_some_and(|close| self.eat(close)) {
                let is_list = matches!(self.tokens.last(), Some(Token::Word(word)) if word.starts_with('@'));
                match self.value("`@list` or `[values]`")? {
                    list if is_list => lists.push(list[1..].to_owned()),
                    value if bracket.is_some() => values.push(value),
                    value => {
                        return Err(Error::new(format!("`{value}` is no list"))
                            .hint(format!("write `@{value}` for a config list")));
                    }
                }
                if !(bracket.is_some() && self.eat(",")) {
                    bracket.map_or(Ok(()), |close| self.close(close))?;
                    break;
                }
            }
        } else {
            return Err(self.expected("`==`, `!=`, `=~`, `in` or `not in`"));
        }
        let guard = self.scope.membership(field, values, lists, self.item)?;
        Ok(if is_negated { guard.not() } else { guard })
    }
}
