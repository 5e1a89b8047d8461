//! Any text is read as YAML or refused, and JSON gives the values that a JSON parser finds in it.
#![no_main]

use ox_fuzz::error::Source;
use ox_fuzz::workflow::yaml::{parse_json, parse_yaml};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // Files are decoded before they are parsed, which removes these.
    let text = String::from_utf8_lossy(data).replace(['\0', '\r', '\u{feff}'], "");
    if let Err(error) = parse_yaml(Source::new("test", &text)) {
        assert!(error.spans.iter().all(|span| text.get(span.range.clone()).is_some()));
    }
    if let (Ok(expected), Ok(item)) = (serde_json::from_str::<Value>(&text), parse_json(Source::new("test", &text)))
        && !expected.is_null()
    {
        assert_eq!(serde_json::from_str::<Value>(&item.json()).unwrap(), expected);
    }
});
