//! Counts, sizes and times, as people read them.

use crate::store::now;

/// Such as `12 B` or `1.5 KiB`.
pub fn size(bytes: u64) -> String {
    let power = bytes.checked_ilog(1024).unwrap_or(0).min(4);
    match ["B", "KiB", "MiB", "GiB", "TiB"][power as usize] {
        "B" => format!("{bytes} B"),
        unit => format!("{:.1} {unit}", bytes as f64 / 1024f64.powi(power as i32)),
    }
}

/// Such as `1 job` or `2 jobs`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Such as `3 hours ago`, from seconds since 1970.
pub fn ago(time: u64) -> String {
    const UNITS: [(u64, &str); 5] =
        [(365 * 86400, "year"), (86400, "day"), (3600, "hour"), (60, "minute"), (1, "second")];
    let age = now().as_secs().saturating_sub(time);
    let unit = UNITS.iter().find(|(length, _)| age >= 2 * length);
    unit.map_or("just now".into(), |(length, name)| format!("{} {name}s ago", age / length))
}

/// Such as `0.4s`, `2m05s` or `1h30m`.
pub fn took(milliseconds: u64) -> String {
    match milliseconds / 1000 {
        0..60 => format!("{:.1}s", milliseconds as f64 / 1000.0),
        seconds @ 60..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        seconds => format!("{}h{:02}m", seconds / 3600, seconds / 60 % 60),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_that_has_hardly_come_is_just_now() {
        let now = now().as_secs();
        assert_eq!([now + 60, now - 3 * 3600].map(ago), ["just now", "3 hours ago"]);
    }

    #[test]
    fn sizes_take_the_largest_unit() {
        assert_eq!([0, 1023, 1536, 5 << 30].map(size), ["0 B", "1023 B", "1.5 KiB", "5.0 GiB"]);
    }
}
