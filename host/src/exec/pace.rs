//! How often a scheduler is polled. Its controller serves all users, so the pause grows while nothing happens.

use std::time::{Duration, Instant};

/// The shortest pause, unless `poll_interval` says.
const USUAL: Duration = Duration::from_secs(2);
const LONGEST: Duration = Duration::from_secs(30);
/// The first pause after a cancellation, since somebody is then waiting.
const HURRIED: Duration = Duration::from_millis(250);

pub struct Pace {
    shortest: Duration,
    pause: Duration,
    polled: Instant,
}

impl Default for Pace {
    fn default() -> Self {
        Self { shortest: USUAL, pause: USUAL, polled: Instant::now() }
    }
}

impl Pace {
    pub fn set_shortest(&mut self, pause: Duration) {
        self.shortest = pause;
    }

    /// Something has happened that a poll would tell more of.
    pub fn quicken(&mut self) {
        self.pause = self.pause.min(self.shortest);
    }

    pub fn hurry(&mut self) {
        self.pause = self.pause.min(HURRIED);
    }

    pub fn is_due(&self) -> bool {
        self.polled.elapsed() >= self.pause
    }

    /// Begins the next pause.
    pub fn note_poll(&mut self) {
        self.polled = Instant::now();
        self.pause =
            self.pause.max(Duration::from_millis(20)).saturating_mul(3).div_f32(2.0).min(LONGEST.max(self.shortest));
    }

    /// Begins a pause of the shortest length, after a time without jobs.
    pub fn restart(&mut self) {
        (self.polled, self.pause) = (Instant::now(), self.shortest);
    }
}
