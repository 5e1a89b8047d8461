//! Sizes and lengths of time, as people write them.

use crate::error::{Error, Result};
use std::time::Duration;

/// Splits off the leading number and the word after it.
fn quantity(text: &str) -> Option<(f64, &str, &str)> {
    let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let rest = rest.trim_start();
    let (unit, rest) = rest.split_at(rest.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(rest.len()));
    Some((number.parse().ok()?, unit, rest.trim_start()))
}

/// Bytes. `K`, `M`, `G` and `T` are powers of 1024, however they are spelt.
pub fn size(text: &str) -> Result<u64> {
    let parse = || {
        let (number, unit, "") = quantity(text.trim())? else { return None };
        let unit = unit.to_ascii_lowercase();
        let letter =
            unit.strip_suffix("ib").filter(|rest| !rest.is_empty()).or(unit.strip_suffix('b')).unwrap_or(&unit);
        let bytes = number * 1024f64.powi(["", "k", "m", "g", "t"].iter().position(|known| *known == letter)? as i32);
        (bytes < u64::MAX as f64).then_some(bytes as u64)
    };
    parse().ok_or_else(|| {
        Error::invalid(format!("`{text}` is not a size")).hint("write a number, then K, M, G or T, as in `10G`")
    })
}

/// An amount of a resource: a number, which may have a fraction, or a size.
pub fn amount(text: &str) -> Result<f64> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0);
    number.map_or_else(|| size(text).map(|bytes| bytes as f64), Ok)
}

/// Such as `90s` or `1h30m`. A bare number counts in `bare`.
pub fn duration(text: &str, bare: &str) -> Result<Duration> {
    let parse = || {
        let (mut rest, mut seconds) = (text.trim(), None);
        while let Some((number, unit, after)) = quantity(rest) {
            let length = match if unit.is_empty() && seconds.is_none() && after.is_empty() { bare } else { unit } {
                "ms" => 0.001,
                "s" | "sec" => 1.0,
                "m" | "min" => 60.0,
                "h" => 3600.0,
                "d" => 86400.0,
                _ => return None,
            };
            (rest, seconds) = (after, Some(seconds.unwrap_or(0.0) + number * length));
        }
        // A century keeps every deadline representable.
        seconds.filter(|seconds| rest.is_empty() && *seconds < 3.2e9).map(Duration::from_secs_f64)
    };
    let hint = "write numbers with s, m, h or d, as in `90s` or `1h30m`";
    parse().ok_or_else(|| Error::invalid(format!("`{text}` is not a length of time")).hint(hint))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_powers_of_1024() {
        for (text, bytes) in
            [("0", 0), ("12B", 12), ("1k", 1024), ("1.5 MB", 3 << 19), ("10GiB", 10 << 30), ("1T", 1 << 40)]
        {
            assert_eq!(size(text).unwrap(), bytes, "{text}");
        }
        for text in ["", "G", "-1", "1X", "1G2", "1ib", "1.2.3", "99999999999T"] {
            assert!(size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn lengths_of_time_add_up() {
        for (text, seconds) in [("5", 5), ("1h30m", 5400), ("2d", 172_800), ("1m 30s", 90)] {
            assert_eq!(duration(text, "s").unwrap().as_secs(), seconds, "{text}");
        }
        for text in ["", "soon", "1h30", "1w", "-1s"] {
            assert!(duration(text, "s").is_err(), "{text}");
        }
    }
}
