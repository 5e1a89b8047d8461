//! Errors and warnings as data: what is wrong, where the user wrote it, and what to try. `cli` draws them.

use std::any::Any;
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::{fmt, io};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A file that the user wrote, decoded.
#[derive(Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
    /// The position of each line break, once a line's number has been asked for.
    breaks: OnceLock<Vec<usize>>,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into(), breaks: OnceLock::new() }
    }
}

/// A stretch of such a file.
#[derive(Clone, Debug)]
pub struct Span {
    pub source: Arc<Source>,
    pub range: Range<usize>,
}

impl Span {
    pub fn line(&self) -> usize {
        let breaks =
            self.source.breaks.get_or_init(|| memchr::memchr_iter(b'\n', self.source.text.as_bytes()).collect());
        breaks.partition_point(|&at| at < self.range.start) + 1
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.source.name, self.line())
    }
}

/// What sort of thing went wrong. Code tells errors apart by this, never by their messages, which may be reworded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// No other kind fits.
    #[default]
    Other,
    /// What the user wrote or asked for is wrong.
    Invalid,
    /// A file, a program or a stored result does not exist.
    NotFound,
    /// The operating system refused or failed an operation.
    Io,
    /// Something is over one of the limits of `ox`.
    Limit,
    /// A plugin failed, or cannot be loaded.
    Plugin,
    /// A job ran, and did not succeed.
    JobFailed,
    /// The work was stopped on request.
    Cancelled,
    /// Another process holds what is needed.
    Busy,
    /// Stored data is not as it was written.
    Damaged,
    /// This version of `ox`, or this machine, cannot do what was asked.
    Unsupported,
    /// A shared cache cannot be reached, or refused a request.
    Remote,
    /// A quick look gave up, because the answer needs slow work such as hashing.
    WouldBlock,
}

impl ErrorKind {
    /// The kind of an error from a lower layer or from the operating system.
    fn of(cause: &dyn Any) -> Self {
        let boxed = cause.downcast_ref::<Box<dyn std::error::Error>>().and_then(|boxed| boxed.downcast_ref());
        let errno = cause.downcast_ref::<rustix::io::Errno>().map(|errno| errno.kind());
        match cause.downcast_ref().or(boxed).map(io::Error::kind).or(errno) {
            Some(io::ErrorKind::NotFound) => Self::NotFound,
            Some(_) => Self::Io,
            None => cause.downcast_ref().map_or(Self::Other, Error::kind),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Diagnostic {
    kind: ErrorKind,
    pub message: String,
    /// Set on a warning that travels among errors.
    pub is_warning: bool,
    pub spans: Vec<Span>,
    pub notes: Vec<String>,
    pub hint: Option<String>,
    /// Further problems that were found in the same pass.
    pub others: Vec<Error>,
}

/// A problem. Whoever holds it decides whether it ends the command or is only a warning.
#[derive(Clone, Debug)]
pub struct Error(Box<Diagnostic>);

impl Error {
    pub fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Diagnostic { message: message.into(), ..Diagnostic::default() }))
    }

    /// An error in what the user wrote or asked for.
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(message).of_kind(ErrorKind::Invalid)
    }

    /// Stored data is not as it was written.
    pub fn damaged(message: impl Into<String>) -> Self {
        Self::new(message).of_kind(ErrorKind::Damaged)
    }

    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    pub fn of_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// Gives this kind to each of its problems that has none yet.
    pub fn or_kind(mut self, kind: ErrorKind) -> Self {
        self.0.others = std::mem::take(&mut self.0.others).into_iter().map(|other| other.or_kind(kind)).collect();
        if self.kind() == ErrorKind::Other { self.of_kind(kind) } else { self }
    }

    pub fn at<'s>(mut self, span: impl Into<Option<&'s Span>>) -> Self {
        self.0.spans.extend(span.into().cloned());
        self
    }

    /// Points at `span`, unless a more exact place is known.
    pub fn or_at<'s>(self, span: impl Into<Option<&'s Span>>) -> Self {
        if self.0.spans.is_empty() { self.at(span) } else { self }
    }

    pub fn into_warning(mut self) -> Self {
        self.0.is_warning = true;
        self
    }

    pub fn note(mut self, note: impl Into<String>) -> Self {
        self.0.notes.push(note.into());
        self
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Gives this hint, unless a more exact one is known.
    pub fn or_hint(self, hint: impl Into<String>) -> Self {
        if self.0.hint.is_none() { self.hint(hint) } else { self }
    }

    /// Replaces the hint if `word` is close to a known one.
    pub fn suggest<S: AsRef<str>>(self, word: &str, known: impl IntoIterator<Item = S>) -> Self {
        match closest(word, known) {
            Some(near) => self.hint(format!("did you mean `{}`?", near.as_ref())),
            None => self,
        }
    }

    /// An unknown word, with the nearest known one, or else a few of them.
    pub fn unknown<S: AsRef<str>>(what: &str, word: &str, known: impl IntoIterator<Item = S>) -> Self {
        let known: Vec<S> = known.into_iter().collect();
        let listed: Vec<_> = known.iter().take(12).map(|word| format!("`{}`", word.as_ref())).collect();
        let error = Self::invalid(format!("unknown {what} `{word}`"));
        match known.len() {
            0 => error.hint(format!("there is no {what} to choose from")),
            1..=12 => error.hint(format!("use one of {}", listed.join(", "))),
            _ => error,
        }
        .suggest(word, known)
    }

    /// Puts `context` before the message.
    pub fn within(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// Fails with all of `errors`, if there are any.
    pub fn all(errors: Vec<Self>) -> Result<()> {
        let mut errors = errors.into_iter();
        let Some(mut first) = errors.next() else { return Ok(()) };
        first.0.others.extend(errors);
        Err(first)
    }

    /// The reverse of `all`.
    pub fn apart(mut self) -> Vec<Self> {
        let others = std::mem::take(&mut self.0.others);
        std::iter::once(self).chain(others.into_iter().flat_map(Self::apart)).collect()
    }

    /// This problem, then the others.
    pub fn each(&self) -> Vec<&Diagnostic> {
        std::iter::once(&*self.0).chain(self.0.others.iter().flat_map(Self::each)).collect()
    }
}

impl std::ops::Deref for Error {
    type Target = Diagnostic;

    fn deref(&self) -> &Diagnostic {
        &self.0
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Says what was being done when a lower layer failed. The kind follows from the cause.
pub trait Context<T> {
    fn context(self, what: impl FnOnce() -> String) -> Result<T>;
}

impl<T, E: fmt::Display + 'static> Context<T> for Result<T, E> {
    fn context(self, what: impl FnOnce() -> String) -> Result<T> {
        self.map_err(|cause| Error::new(format!("{}: {cause}", what())).of_kind(ErrorKind::of(&cause)))
    }
}

pub fn closest<S: AsRef<str>>(word: &str, known: impl IntoIterator<Item = S>) -> Option<S> {
    let word = word.to_lowercase();
    let limit = (word.chars().count() / 3).clamp(1, 4);
    // Comparing takes the square of the length, and nobody types a long word.
    known
        .into_iter()
        .filter(|known| word.len() <= 256 && known.as_ref().len().abs_diff(word.len()) <= 2 * limit)
        .map(|known| (strsim::damerau_levenshtein(&word, &known.as_ref().to_lowercase()), known))
        .filter(|(distance, _)| *distance <= limit)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, known)| known)
}
