//! What the tracer reports, in terms that are the same on every platform.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Act {
    Examine,
    Read,
    List,
    /// A write that keeps some of what was there.
    Update,
    /// An update that makes the file if there is none.
    Extend,
    SetMode,
    /// A write that empties the file first.
    Replace,
    /// Another file is renamed to it.
    MoveOnto,
    /// A write that fails if anything is there.
    Create,
    MakeFolder,
    Remove,
}

impl Act {
    pub fn writes(self) -> bool {
        !matches!(self, Self::Examine | Self::Read | Self::List)
    }
}

/// A recorder hears of each call before the system carries it out. Paths are absolute, and as the process wrote them.
pub trait Recorder {
    /// Names the thread whose call comes next.
    fn set_caller(&mut self, thread: u32);
    /// `follows` says whether a link at the end of the path is followed.
    fn note(&mut self, path: &[u8], act: Act, follows: bool);
    fn run(&mut self, program: &[u8]);
    fn rename(&mut self, from: &[u8], to: &[u8], may_replace: bool);
    fn exchange(&mut self, one: &[u8], other: &[u8]);
    /// Notes why the trace may not be the whole story.
    fn give_up(&mut self, why: impl Into<String>);
}
