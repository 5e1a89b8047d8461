//! A command is split into steps, or started without the shell, only where a shell would read the same words.
#![no_main]

use ox_fuzz::plain;
use ox_fuzz::workflow::split::split;

#[derive(Clone, Debug, PartialEq)]
enum Token {
    Word(String),
    Operator(String),
}

/// The shell's rules for tokens. None if there is an expansion, an escape, a comment or an open quote.
fn tokens(text: &str) -> Option<Vec<Token>> {
    let (mut found, mut rest) = (Vec::new(), text.trim_matches([' ', '\t', '\n']));
    let (is_operator, is_blank) = (|c| "&|;<>()\n".contains(c), [' ', '\t']);
    while !rest.is_empty() {
        let length = rest.find(|c| !is_operator(c)).unwrap_or(rest.len());
        if length > 0 {
            let length = if rest.starts_with("&&") { 2 } else { rest[..length].find("&&").unwrap_or(length) };
            found.push(Token::Operator(rest[..length].into()));
            rest = &rest[length..];
        } else {
            let mut word = String::new();
            while let Some(first) = rest.chars().next().filter(|&c| !is_operator(c) && !is_blank.contains(&c)) {
                let after = &rest[first.len_utf8()..];
                let (piece, after) = match first {
                    '\'' | '"' => after.split_once(first)?,
                    '#' | '~' | '{' | '!' => return None,
                    _ => (&rest[..first.len_utf8()], after),
                };
                (first == '\'' || !piece.contains(['$', '`', '\\'])).then_some(())?;
                (word, rest) = (word + piece, after);
            }
            found.push(Token::Word(word));
        }
        rest = rest.trim_start_matches(is_blank);
    }
    Some(found)
}

fn is_stateful(word: &str) -> bool {
    ["cd", "export", "set", ".", "source", "exit", "exec", "eval", "umask", "if", "for", "time", "[["].contains(&word)
}

fn check_steps(text: &str, steps: &[&str]) {
    let each: Vec<_> = steps.iter().map(|step| tokens(step).unwrap()).collect();
    assert_eq!(each.join(&Token::Operator("&&".into())), tokens(text).unwrap());
    for step in each {
        let is_assignment = |token: &&Token| matches!(token, Token::Word(word) if word.contains('='));
        let program = step.iter().find(|token| !is_assignment(token));
        assert!(matches!(program, Some(Token::Word(word)) if !is_stateful(word)), "{step:?}");
        for (before, token) in step.iter().zip(&step[1..]) {
            if let Token::Operator(operator) = token {
                assert!(!operator.contains(['&', '|', ';', '(', ')', '\n']) && !operator.contains("<<"), "{step:?}");
            }
            if let (Token::Operator(_), Token::Word(file)) = (before, token) {
                assert!(file.starts_with("/dev/null") || !file.starts_with('/'), "{step:?}");
                assert!(file.split('/').all(|name| name != ".."), "{step:?}");
            }
        }
    }
}

fn check_plain(text: &str, found: &plain::Plain) {
    let (all, mut expected) = (tokens(text).unwrap(), plain::Plain::default());
    let mut rest = &all[..];
    loop {
        rest = match rest {
            [] => break,
            [Token::Word(word), rest @ ..] => {
                expected.words.push(word);
                rest
            }
            [Token::Operator(operator), Token::Word(file), rest @ ..] if operator == "<" || operator == ">" => {
                let stream = if operator == "<" { &mut expected.stdin } else { &mut expected.stdout };
                assert_eq!(stream.replace(file), None);
                rest
            }
            _ => panic!("{text:?} needs the shell"),
        }
    }
    assert_eq!(*found, expected);
    // Neither a glob, nor a number that names the descriptor of a redirection.
    assert!(!text.contains(['*', '?', '[']));
    assert!(text.as_bytes().windows(2).all(|pair| !(pair[0].is_ascii_digit() && b"<>".contains(&pair[1]))));
    assert!(!is_stateful(found.words[0]) && !found.words[0].contains('='));
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Some(found) = plain::parse(data) {
        check_plain(str::from_utf8(data).unwrap(), &found);
    }
    let text = String::from_utf8_lossy(data);
    if let Some(steps) = split(&text) {
        check_steps(&text, &steps);
    }
});
