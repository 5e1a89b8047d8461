//! A machine that fails, or holds things back: `ox` is right, or says why it cannot go on.

mod clock;
mod damage;
mod disk;
mod rights;
mod unreadable;
