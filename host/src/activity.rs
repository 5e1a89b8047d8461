//! What `ox` is doing, for the message with which it ends if memory runs out.

use crate::sync::lock;
use std::sync::Mutex;

static ACTIVITY: Mutex<String> = Mutex::new(String::new());

/// Does work that may take much memory. `activity`, such as "planning the jobs", is named if memory runs out.
pub fn while_doing<T>(activity: impl Into<String>, work: impl FnOnce() -> T) -> T {
    let activity = activity.into();
    let outer = std::mem::replace(&mut *lock(&ACTIVITY), activity);
    let result = work();
    *lock(&ACTIVITY) = outer;
    result
}

/// Lends the present activity, which may be empty. It neither allocates nor waits.
pub fn with_activity(read: impl FnOnce(&str)) {
    read(ACTIVITY.try_lock().as_deref().map_or("", String::as_str));
}
