//! Parsing depfiles: the prerequisites of Make rules, as compilers write them.

use bstr::ByteSlice;

/// The words after each rule's colon, or the number of a line that is no rule.
pub fn parse(text: &[u8]) -> Result<Vec<Vec<u8>>, usize> {
    let (mut entries, mut word, mut line) = (Vec::new(), Vec::new(), 1);
    let (mut has_target, mut is_after_colon, mut is_left_out) = (false, false, false);
    // A DOS end-of-file mark, and the line ends of any system.
    let mut text = text.strip_suffix(b"\x1a").unwrap_or(text).replace("\r\n", "\n").replace("\r", "\n");
    // The first may be escaped.
    text.extend(b"\n\n");
    let (mut rest, mut left_at_colon) = (&text[..], usize::MAX);
    while let [byte, after @ ..] = rest {
        rest = after;
        let is_break = match (byte, after) {
            (0, _) => return Err(line),
            // Before a blank, each pair of backslashes is one.
            (b'\\', [b'\\', ..]) => {
                let count = 1 + after.iter().take_while(|&&byte| byte == b'\\').count();
                let is_paired = matches!(after.get(count - 1), Some(b' ' | b'\t'));
                let (kept, passed) = if is_paired { (count / 2, count / 2 * 2) } else { (count - 1, count - 1) };
                word.resize(word.len() + kept, b'\\');
                rest = &after[passed - 1..];
                false
            }
            (b'\\', [b'\n', more @ ..]) => {
                (rest, line) = (more, line + 1);
                true
            }
            (b'\\', [kept @ (b' ' | b'\t' | b'#' | b':'), more @ ..]) | (b'$', [kept @ b'$', more @ ..]) => {
                word.push(*kept);
                rest = more;
                false
            }
            (b'#', _) if word.is_empty() => {
                rest = &after[after.find_byte(b'\n').unwrap_or(0)..];
                false
            }
            (b':', _) if !is_after_colon && ends_targets(after, &mut left_at_colon) => {
                // GCC gives the file of a C++ module a rule `FILE:| OBJECT`, and its name a rule `NAME.c++m: FILE`.
                is_left_out = after.starts_with(b"|") || module_name(&word).is_some() || word == b".PHONY";
                (is_after_colon, word) = (true, Vec::new());
                false
            }
            (b' ' | b'\t' | b'\n', _) => true,
            _ => {
                word.push(*byte);
                false
            }
        };
        if is_break && !word.is_empty() {
            // It also lists the imports in a variable.
            if !is_after_colon && matches!(&word[..], b"=" | b"+=" | b":=" | b"?=") {
                (is_after_colon, is_left_out) = (true, true);
            }
            has_target = true;
            let entry = Some(std::mem::take(&mut word)).filter(|word| is_after_colon && !is_left_out && word != b"|");
            entries.extend(entry.map(|entry| module_name(&entry).map_or(entry.clone(), module_file)));
        }
        if *byte == b'\n' {
            if has_target && !is_after_colon {
                return Err(line);
            }
            (has_target, is_after_colon, is_left_out, line) = (false, false, false, line + 1);
        }
    }
    Ok(entries)
}

/// The C++ module or header unit that this word stands for in GCC's depfiles.
fn module_name(word: &[u8]) -> Option<&[u8]> {
    [&b".c++m"[..], b".c++-module", b".c++-header-unit"].iter().find_map(|ending| word.strip_suffix(*ending))
}

/// Where GCC keeps a compiled module, unless it is given a mapper. A header unit is named by its path.
fn module_file(name: &[u8]) -> Vec<u8> {
    let file = match name {
        [b'/', rest @ ..] => rest.to_vec(),
        [b'.', b'/', rest @ ..] => [b",/", &rest.replace("../", ",,/")[..]].concat(),
        _ => name.replace(":", "-"),
    };
    [b"gcm.cache/", &file[..], b".gcm"].concat()
}

/// A colon inside a target's name is followed, on its line, by the one that ends the targets. `left_at_colon` keeps
/// how much text was left at that one, so that it is looked for once.
fn ends_targets(after: &[u8], left_at_colon: &mut usize) -> bool {
    if after.first().is_none_or(|next| b" \t\n".contains(next)) {
        return true;
    }
    if after.len() < *left_at_colon {
        let mut line = after.windows(2).take_while(|pair| pair[0] != b'\n');
        let Some(at) = line.position(|pair| matches!(pair, [b':', b' ' | b'\t' | b'\n'])) else { return true };
        *left_at_colon = after.len() - at;
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entries(text: &str) -> Vec<String> {
        parse(text.as_bytes()).unwrap().iter().map(|entry| entry.as_bstr().to_string()).collect()
    }

    #[test]
    fn entries_are_read_as_compilers_write_them() {
        assert_eq!(
            entries("a.o b.o: a.c \\\r\n my\\ file.h cost$$.h \\#1.h\n\n# note: x\nb.h:\n"),
            ["a.c", "my file.h", "cost$.h", "#1.h"]
        );
        assert_eq!(entries("a:b.o: c:d.h"), ["c:d.h"]);
        assert_eq!(entries("a.o:a.c"), ["a.c"]);
        assert_eq!(entries(r"a.o: b\\\ c d\\e f\\ g"), [r"b\ c", r"d\\e", r"f\", "g"]);
        assert_eq!(entries("a.o: b \\\r c\rc:\r"), ["b", "c"]);
        assert!(entries("").is_empty());
    }

    #[test]
    fn an_imported_module_is_read_as_its_compiled_file() {
        let text = "m.o gcm.cache/m.gcm: m.cc\nm.o gcm.cache/m.gcm: m:part.c++m ./a.h.c++-header-unit\n\
                    m.c++m: gcm.cache/m.gcm\n.PHONY: m.c++m\ngcm.cache/m.gcm:| m.o\nCXX_IMPORTS += m:part.c++m \\\n x.c++m\n";
        assert_eq!(entries(text), ["m.cc", "gcm.cache/m-part.gcm", "gcm.cache/,/a.h.gcm"]);
    }

    #[test]
    fn a_line_that_is_no_rule_is_named() {
        assert_eq!(parse(b"a: \\\n b\njust words\n"), Err(3));
    }
}
