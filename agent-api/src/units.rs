//! Times and sizes with units, spelt as in a scenario, for an agent's own arguments.
//!
//! ```
//! # use agent_api::prelude::*;
//! #[derive(Deserialize)]
//! struct Args {
//!     #[serde(deserialize_with = "agent_api::units::duration")]
//!     patience: Duration, // "250 ms"
//!     #[serde(deserialize_with = "agent_api::units::size")]
//!     buffer: u64, // "6 kB", or a number of bytes
//! }
//! ```

use std::time::Duration;

use serde::{Deserialize, Deserializer, de};

/// Reads a time such as `"250 ms"` or `"1.5 h"`.
pub fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let text = match serde_json::Value::deserialize(deserializer)? {
        serde_json::Value::String(text) => text,
        other => other.to_string(),
    };
    parse_duration(&text).map_err(de::Error::custom)
}

/// Reads a number of bytes, or a size such as `"6 kB"` or `"1 KiB"`.
pub fn size<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    match serde_json::Value::deserialize(deserializer)? {
        serde_json::Value::String(text) => parse_size(&text).map_err(de::Error::custom),
        other => other.as_u64().ok_or_else(|| {
            de::Error::custom(format!(
                "{other} is not a size; write a number of bytes, or \"6 kB\""
            ))
        }),
    }
}

/// A century. Sums of such times still fit the clock.
#[doc(hidden)]
pub const LONGEST_S: f64 = 100.0 * 365.25 * 86_400.0;

#[doc(hidden)]
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    Ok(Duration::from_nanos((parse_seconds(text)? * 1e9).round() as u64))
}

#[doc(hidden)]
pub fn parse_seconds(text: &str) -> Result<f64, String> {
    let seconds = quantity(text, "time", "\"250 ms\" (ns, us, ms, s, min, h or d)", seconds_in)?;
    if seconds > LONGEST_S {
        return Err(format!("{text:?} is too long; a time is at most 100 years"));
    }
    Ok(seconds)
}

#[doc(hidden)]
pub fn parse_size(text: &str) -> Result<u64, String> {
    let bytes = quantity(text, "size", "\"6 kB\" (B, kB, MB, GB, KiB, MiB or GiB)", bytes_in)?;
    if bytes > 1e15 {
        return Err(format!("{text:?} is too large; a size is at most 1,000 TB"));
    }
    Ok(bytes.round() as u64)
}

/// Reads a number that is not negative, and multiplies it by what `factor` says its unit is worth.
/// Zero needs no unit.
#[doc(hidden)]
pub fn quantity(
    text: &str,
    what: &str,
    example: &str,
    factor: impl Fn(&str) -> Option<f64>,
) -> Result<f64, String> {
    let (number, unit) = split(text.trim());
    if number.contains(',') {
        return Err(format!(
            "the comma in {text:?} could mark decimals or thousands; write a point, or nothing"
        ));
    }
    let digits: String = number.replace('−', "-").split(is_digit_gap).collect();
    let unit: String = unit.split_whitespace().collect::<Vec<_>>().join(" ");
    match (digits.parse::<f64>(), factor(&unit)) {
        (Ok(value), _) if value < 0.0 => Err(format!("{text:?} is negative; a {what} cannot be")),
        (Ok(value), Some(factor)) if (value * factor).is_finite() => Ok(value.abs() * factor),
        (Ok(0.0), None) if unit.is_empty() => Ok(0.0),
        (Ok(_), None) if unit.is_empty() => {
            Err(format!("{text} has no unit; write a {what} like {example}"))
        }
        (Ok(_), None) => Err(format!("{unit:?} is not a unit of {what}; write one like {example}")),
        _ => Err(format!("{text:?} is not a {what}; write one like {example}")),
    }
}

fn is_digit_gap(c: char) -> bool {
    c == '_' || c.is_whitespace()
}

/// The number at the start of `text`, and the rest.
fn split(text: &str) -> (&str, &str) {
    let exponent_follows =
        |at: usize| text[at + 1..].trim_start_matches(['+', '-']).starts_with(char::is_numeric);
    let end = text.char_indices().find(|&(at, c)| match c {
        '0'..='9' | '.' | ',' | '+' | '-' | '−' => false,
        'e' | 'E' => !exponent_follows(at),
        _ => !is_digit_gap(c),
    });
    text.split_at(end.map_or(text.len(), |(at, _)| at))
}

#[doc(hidden)]
pub fn seconds_in(unit: &str) -> Option<f64> {
    Some(match unit.to_lowercase().as_str() {
        "ns" | "nanosecond" | "nanoseconds" => 1e-9,
        "us" | "µs" | "μs" | "microsecond" | "microseconds" => 1e-6,
        "ms" | "msec" | "millisecond" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hrs" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        _ => return None,
    })
}

/// `kb` and its like are refused, since people write them for bits and for bytes.
#[doc(hidden)]
pub fn bytes_in(unit: &str) -> Option<f64> {
    let lower = unit.to_lowercase();
    let lower = lower.strip_suffix('s').filter(|one| one.len() > 2).unwrap_or(&lower);
    let (prefix, bytes) = if let Some(prefix) = lower.strip_suffix("bit") {
        (prefix, 0.125)
    } else if let Some(prefix) = lower.strip_suffix("byte") {
        (prefix, 1.0)
    } else if unit.ends_with('B') || lower.ends_with("ib") {
        (lower.strip_suffix('b')?, 1.0)
    } else {
        return None;
    };
    let multiple = match prefix {
        "" => 1.0,
        "k" | "kilo" => 1e3,
        "m" | "mega" => 1e6,
        "g" | "giga" => 1e9,
        "t" | "tera" => 1e12,
        "ki" => 1024.0,
        "mi" => 1024f64.powi(2),
        "gi" => 1024f64.powi(3),
        "ti" => 1024f64.powi(4),
        _ => return None,
    };
    Some(multiple * bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_of_a_time_agree() {
        for text in ["1.5 s", "1500ms", " 1500 MS ", "1.5e3 ms", "1_500\u{a0}ms", "1 500 000 µs"] {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(1500)), "{text}");
        }
        assert_eq!(parse_duration("1.5 h"), Ok(Duration::from_secs(5400)));
        assert_eq!(parse_duration("0"), Ok(Duration::ZERO));
    }

    #[test]
    fn sizes_tell_decimal_from_binary_and_bits_from_bytes() {
        let sizes = ["6 kB", "6 KB", "1 KiB", "8 Mbit", "3 bytes"].map(|t| parse_size(t).unwrap());
        assert_eq!(sizes, [6000, 6000, 1024, 1_000_000, 3]);
        assert!(parse_size("6 kb").unwrap_err().contains("not a unit of size"));
    }

    #[test]
    fn a_doubtful_time_is_refused_with_its_cause() {
        for (text, cause) in [
            ("10", "has no unit"),
            ("-1 s", "is negative"),
            ("1,5 s", "decimals or thousands"),
            ("5 m", "not a unit of time"),
            ("soon", "is not a time"),
            ("1e400 s", "is not a time"),
            ("1e6 d", "too long"),
        ] {
            assert!(parse_duration(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
