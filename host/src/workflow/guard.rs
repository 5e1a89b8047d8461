//! Guards: a rule's `when`, as a table or as an expression.

use super::config_tree::job_value;
use super::document::{Fields, Item, Problems, Toml, truth};
use super::list::List;
use super::lookup::{Lookup, Reference};
use super::pattern::{Pattern, Site};
use super::regexes;
use crate::action::JobValue;
use crate::error::{Error, Result};
use crate::limits;
use crate::workspace::Workspace;
use bstr::{BString, ByteSlice};
use regex::Regex;
use std::sync::Arc;

pub enum Guard {
    Always(bool),
    Test(Operand, Test),
    Exists(Pattern),
    Not(Box<Guard>),
    All(Vec<Guard>),
    Any(Vec<Guard>),
}

pub enum Operand {
    /// A wildcard of the job, or in `where` a column of the row.
    Field(String),
    Constant(JobValue),
    Lookup(Arc<Lookup>),
}

pub enum Test {
    Among(Box<Choices>),
    Matches(Regex),
    /// The value is not empty, and no word for false.
    IsTrue,
}

#[derive(Default)]
pub struct Choices {
    values: List,
    /// The names of lists of the config.
    lists: Vec<String>,
    operands: Vec<Operand>,
}

/// What a guard is asked about: a job, or a row.
pub trait Facts {
    fn field(&self, name: &str) -> &[u8];
    fn look_up(&mut self, lookup: &Lookup) -> Result<JobValue>;
    fn is_listed(&mut self, list: &str, value: &[u8]) -> Result<bool>;
    fn workspace(&self) -> &Workspace;
}

/// What a guard may refer to.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    /// It tests the rows of a sheet, whose columns are not known yet.
    pub is_for_rows: bool,
    /// The lists that `Facts::is_listed` knows, sorted.
    pub lists: &'a [&'a String],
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
            Toml::Table(table) if scope.is_for_rows && !table.contains_key("op") => {
                let test = |(column, (_, values)): (&String, &(_, Item))| {
                    let values = values.each(|value| Ok(Token::Quoted(value.scalar()?)))?;
                    scope.membership(&Token::Word(column.clone()), values, item)
                };
                table.iter().map(test).collect::<Result<_>>().map(Self::All)
            }
            _ => read_table(item, &Fields::of(item, scope.problems)?, scope),
        }
    }

    pub fn holds(&self, facts: &mut dyn Facts) -> Result<bool> {
        Ok(match self {
            Self::Always(flag) => *flag,
            Self::Test(operand, test) => test.passes(operand, facts)?,
            Self::Exists(pattern) => {
                let looked_up = pattern.lookups().iter().map(|lookup| Ok(facts.look_up(lookup)?.words.concat()));
                let (looked_up, mut file) = (looked_up.collect::<Result<Vec<_>>>()?, Vec::new());
                pattern.fill(&mut file, |index| match pattern.wildcards().get(index) {
                    Some(name) => facts.field(name),
                    None => &looked_up[index - pattern.wildcards().len()],
                });
                facts.workspace().stat(&file)?.is_there()
            }
            Self::Not(guard) => !guard.holds(facts)?,
            Self::All(all) => all.iter().try_fold(true, |held, it| if held { it.holds(facts) } else { Ok(false) })?,
            Self::Any(any) => any.iter().try_fold(false, |held, it| if held { Ok(true) } else { it.holds(facts) })?,
        })
    }

    /// The fields that it tests.
    pub fn fields(&self) -> Vec<&String> {
        match self {
            Self::Test(Operand::Field(name), _) => vec![name],
            Self::Always(_) | Self::Test(..) => Vec::new(),
            Self::Exists(pattern) => pattern.wildcards().iter().collect(),
            Self::Not(guard) => guard.fields(),
            Self::All(guards) | Self::Any(guards) => guards.iter().flat_map(Self::fields).collect(),
        }
    }

    fn not(self) -> Self {
        Self::Not(Box::new(self))
    }
}

impl Operand {
    fn value(&self, facts: &mut dyn Facts) -> Result<JobValue> {
        match self {
            Self::Field(name) => Ok(JobValue { words: vec![facts.field(name).into()], ..JobValue::default() }),
            Self::Constant(value) => Ok(value.clone()),
            Self::Lookup(lookup) => facts.look_up(lookup),
        }
    }
}

impl Test {
    /// A look-up that gives several values passes if all do. It is an error if only some do.
    fn passes(&self, operand: &Operand, facts: &mut dyn Facts) -> Result<bool> {
        let JobValue { mut words, json, is_unknown } = operand.value(facts)?;
        words.extend(words.is_empty().then(BString::default));
        let mut answers = Vec::new();
        for word in words.iter().filter(|_| !is_unknown) {
            answers.push(match self {
                Self::Matches(regex) => regex.is_match(&word.to_str_lossy()),
                Self::IsTrue => truth(&word.to_str_lossy()).unwrap_or(!is_empty_or_zero(word)),
                Self::Among(choices) => choices.has(word, &json, facts)?,
            });
        }
        match answers.iter().position(|answer| *answer != answers[0]) {
            None => Ok(answers.first().copied().unwrap_or(false)),
            Some(other) => {
                let name = if let Operand::Lookup(lookup) = operand { &*lookup.name } else { "a list" };
                let (first, other) = (&words[0], &words[other]);
                let what = format!("the guard has no one answer, since `{name}` gives both `{first}` and `{other}`");
                Err(Error::invalid(what).hint("test it in a rule whose wildcards pick one row"))
            }
        }
    }
}

impl Choices {
    /// A value with a type, given as `json`, equals another spelling of it: `1.0` is `1`, and `TRUE` or `yes` is `true`.
    fn has(&self, word: &BString, json: &str, facts: &mut dyn Facts) -> Result<bool> {
        let is_same_number = |number: f64| self.values.values.iter().any(|it| it.to_str_lossy().parse() == Ok(number));
        let flag = truth(&word.to_str_lossy()).filter(|_| !json.is_empty() || word.len() > 3);
        let spellings = flag.map(|flag| if flag { ["true", "True", "TRUE"] } else { ["false", "False", "FALSE"] });
        let mut is_found = self.values.contains(word)
            || json.parse().is_ok_and(is_same_number)
            || spellings.into_iter().flatten().any(|spelling| self.values.contains(spelling.as_bytes()));
        for name in &self.lists {
            is_found = is_found || facts.is_listed(name, word)?;
        }
        for operand in &self.operands {
            is_found = is_found || operand.value(facts)?.words.contains(word);
        }
        Ok(is_found)
    }
}

impl Scope<'_> {
    /// A reference to the config or to a table, with or without braces. One in quotes needs the braces.
    fn reference(&self, token: &Token) -> Option<Result<Operand>> {
        let braced = token.text().strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        let name = braced.or(matches!(token, Token::Word(_)).then(|| token.text()))?;
        let operand = |reference| match reference {
            Reference::Constant(item, _) => Operand::Constant(job_value(item)),
            Reference::Lookup(lookup) => Operand::Lookup(lookup),
        };
        let sources = self.site.sources;
        sources.is_meant(name).then(|| sources.resolve(name, false).map(operand))
    }

    /// What stands on the left of a test. None for a name that equals nothing.
    fn subject(&self, token: &Token, item: &Item) -> Result<Option<Operand>> {
        let (text, sources) = (token.text(), self.site.sources);
        let name = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text);
        match self.reference(&Token::Word(name.into())) {
            // A value that only `--set` gives may well be absent.
            Some(Err(error)) if name.starts_with("config.") && !name.contains('[') => {
                if name.matches('.').count() > 1 || sources.config.near(&name["config.".len()..]).is_some() {
                    self.problems.warn(error.note("so it matches nothing").at(&item.span));
                }
                return Ok(None);
            }
            Some(found) => return found.map(Some),
            None => {}
        }
        let name = name.strip_prefix("wildcards.").unwrap_or(name);
        if self.is_for_rows || sources.wildcards.iter().any(|known| known == name) {
            return Ok(Some(Operand::Field(name.into())));
        }
        let warning = item.error(format!("the rule's outputs have no wildcard `{name}`, so it matches nothing"));
        let head = name.split_once('.').map_or("", |(head, _)| head);
        let warning = warning.suggest(head, sources.tables.iter().map(|table| &table.name));
        self.problems.warn(warning.suggest(name, sources.wildcards));
        Ok(None)
    }

    fn test(&self, subject: &Token, test: Test, item: &Item) -> Result<Guard> {
        Ok(self.subject(subject, item)?.map_or(Guard::Always(false), |operand| Guard::Test(operand, test)))
    }

    /// Among `tokens`, a word such as `@name` is a list.
    fn membership(&self, subject: &Token, tokens: Vec<Token>, item: &Item) -> Result<Guard> {
        let (mut choices, config) = (Choices::default(), self.site.sources.config);
        let has_references = tokens.iter().any(|token| matches!(token, Token::Word(word) if word.starts_with('@')));
        for token in &tokens {
            match (token, self.reference(token)) {
                (Token::Word(word), _) if word.starts_with('@') => {
                    let name = word[1..].strip_prefix("config.").unwrap_or(&word[1..]);
                    match config.get(name).map(|list| (list, &list.toml)) {
                        _ if self.lists.binary_search_by(|list| list[..].cmp(name)).is_ok() => {
                            choices.lists.push(name.into())
                        }
                        Some((_, Toml::Table(table))) => {
                            choices.values.values.extend(table.keys().map(|it| it[..].into()))
                        }
                        Some((list, _)) => choices.values.values.extend(job_value(list).words),
                        None => match self.reference(&Token::Word(word[1..].into())) {
                            Some(operand) => choices.operands.push(operand?),
                            None => {
                                return Err(Error::unknown(
                                    "list",
                                    name,
                                    self.lists.iter().copied().cloned().chain(config.near(name)),
                                ));
                            }
                        },
                    }
                }
                (_, Some(Ok(Operand::Constant(value)))) => choices.values.values.extend(value.words),
                (_, Some(Ok(operand))) => choices.operands.push(operand),
                (_, Some(Err(error))) => return Err(error),
                (_, None) => choices.values.values.push(token.text().into()),
            }
        }
        let test = Test::Among(Box::new(choices));
        match subject {
            // A text can be looked for in a list, as in `'trim' in @steps`.
            Token::Quoted(text)
                if has_references && !self.is_for_rows && !self.site.sources.wildcards.contains(text) =>
            {
                let value = JobValue { words: vec![text[..].into()], ..JobValue::default() };
                Ok(Guard::Test(self.reference(subject).unwrap_or(Ok(Operand::Constant(value)))?, test))
            }
            _ => self.test(subject, test, item),
        }
    }

    fn matching(&self, subject: &Token, pattern: &str, item: &Item) -> Result<Guard> {
        match regexes::compile(pattern)? {
            Ok(regex) => self.test(subject, Test::Matches(regex), item),
            Err(error) => {
                self.problems.warn(item.error("this regex is invalid, so it matches nothing").note(error.to_string()));
                Ok(Guard::Always(false))
            }
        }
    }

    /// Braces that are no wildcard of the rule are a part of the file's name.
    fn existence(&self, text: &str, item: &Item) -> Result<Guard> {
        let is_known = |name: &String| self.is_for_rows || self.site.sources.wildcards.contains(name);
        let pattern = Pattern::parse(text, self.site).and_then(|pattern| {
            match pattern.wildcards().iter().find(|it| !is_known(it)) {
                Some(name) => Err(Error::new(format!("the rule's outputs have no wildcard `{name}`"))),
                None => Ok(pattern),
            }
        });
        Ok(Guard::Exists(pattern.unwrap_or_else(|error| {
            self.problems.warn(error.note(format!("so the guard looks for the very name `{text}`")).at(&item.span));
            Pattern::literal(&crate::workspace::path::join(self.site.base, text.as_bytes()))
        })))
    }
}

fn read_table(item: &Item, fields: &Fields, scope: Scope) -> Result<Guard> {
    const OPS: [&str; 12] =
        ["eq", "not_eq", "in", "not_in", "regex", "config_eq", "env_set", "env_eq", "file_exists", "and", "or", "not"];
    let text = |key| fields.require(key, Item::scalar);
    let field = || text("field").map(Token::Word);
    let equal = |subject: Token| scope.membership(&subject, vec![Token::Quoted(text("value")?)], item);
    let among = || {
        let values = fields.require("values", |item| item.each(Item::scalar))?;
        let token = |value: String| if value.starts_with('@') { Token::Word(value) } else { Token::Quoted(value) };
        scope.membership(&field()?, values.into_iter().map(token).collect(), item)
    };
    let conditions = || fields.require("conditions", |item| item.each(|item| Guard::read(item, scope)));
    Ok(match fields.require("op", |item| item.word("op", &OPS.map(|op| (op, op))))? {
        "eq" => equal(field()?)?,
        "not_eq" => equal(field()?)?.not(),
        "in" => among()?,
        "not_in" => among()?.not(),
        "regex" => scope.matching(&field()?, &text("pattern")?, item)?,
        "config_eq" => equal(Token::Word(format!("config.{}", text("key")?)))?,
        "env_set" => {
            Guard::Always(scope.site.invocation.variables.get(text("var")?).is_some_and(|value| !value.is_empty()))
        }
        "env_eq" => Guard::Always(scope.site.invocation.variables.get(text("var")?) == Some(text("value")?.as_bytes())),
        "file_exists" => scope.existence(&text("path")?, item)?,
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

impl Token {
    fn text(&self) -> &str {
        let (Self::Word(text) | Self::Quoted(text)) = self;
        text
    }
}

/// The length of the word that starts `text`. A reference to the config takes its brackets with it.
fn word_length(text: &str) -> usize {
    let is_reference = text.trim_start_matches(['{', '@']).starts_with("config");
    let mut is_inside = false;
    let ends = |c: char| match c {
        '[' | ']' if is_reference && is_inside == (c == ']') => {
            is_inside = !is_inside;
            false
        }
        _ => !is_inside && (c.is_whitespace() || "()[],=!\"'".contains(c)),
    };
    text.find(ends).unwrap_or(text.len())
}

fn tokenize(text: &str) -> Result<Vec<Token>> {
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '"' | '\'' => rest[1..].find(first).ok_or_else(|| Error::new("a quote is left open"))? + 2,
            '(' | ')' | '[' | ']' | ',' => 1,
            '=' | '!' => rest.find(|c| !"=!~".contains(c)).unwrap_or(rest.len()),
            _ => word_length(rest),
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

    fn value(&mut self, what: &str) -> Result<Token> {
        let is_mark = |word: &str| word.starts_with(['(', ')', '[', ']', ',', '=', '!']);
        let token = self.tokens.pop_if(|token| !matches!(token, Token::Word(word) if is_mark(word)));
        token.ok_or_else(|| self.expected(what))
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
        let subject = self.value("a wildcard's name")?;
        if self.eat("=~") {
            return self.value("a regex").and_then(|pattern| self.scope.matching(&subject, pattern.text(), self.item));
        }
        let is_unequal = self.eat("!=");
        let is_negated = is_unequal || self.eat("not");
        let is_over = self.tokens.last().is_none_or(|next| matches!(next.text(), "and" | "or" | ")"));
        let values = if is_unequal || (!is_negated && self.eat("==")) {
            vec![match self.value("a value")? {
                Token::Word(word) if word.starts_with('@') => Token::Quoted(word),
                value => value,
            }]
        } else if self.eat("in") {
            self.choices()?
        } else if !is_negated && is_over && (self.scope.is_for_rows || self.scope.reference(&subject).is_some()) {
            return self.scope.test(&subject, Test::IsTrue, self.item);
        } else {
            return Err(self.expected("`==`, `!=`, `=~`, `in` or `not in`"));
        };
        let guard = self.scope.membership(&subject, values, self.item)?;
        Ok(if is_negated { guard.not() } else { guard })
    }

    /// What follows `in`.
    fn choices(&mut self) -> Result<Vec<Token>> {
        let bracket = [("[", "]"), ("(", ")")].into_iter().find(|(open, _)| self.eat(open)).map(|(_, close)| close);
        let mut values = Vec::new();
        while !bracket.is_some_and(|close| self.eat(close)) {
            values.push(match self.value("`@list` or `[values]`")? {
                Token::Word(list) if list.starts_with('@') => Token::Word(list),
                value if bracket.is_some() => value,
                Token::Word(list) if self.scope.site.sources.is_meant(&list) => Token::Word(format!("@{list}")),
                value => {
                    let error = Error::new(format!("`{}` is no list", value.text()));
                    return Err(error.hint(format!("write `@{}` for a config list", value.text())));
                }
            });
            if !(bracket.is_some() && self.eat(",")) {
                bracket.map_or(Ok(()), |close| self.close(close))?;
                break;
            }
        }
        Ok(values)
    }
}

/// `0.0` is zero, and an id such as `00` is not.
fn is_empty_or_zero(word: &[u8]) -> bool {
    matches!(word, b"" | b"0") || word.strip_prefix(b"0.").is_some_and(|rest| rest.iter().all(|digit| *digit == b'0'))
}
