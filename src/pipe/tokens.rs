//! The words of a query.

use crate::model::Timestamp;

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{problem} at position {position}")]
pub struct PipeError {
    pub problem: String,
    /// In characters, from 1.
    pub position: usize,
}

const SYMBOLS: [&str; 12] = ["->", "!=", "==", "<=", ">=", "=", "<", ">", "|", ",", "(", ")"];

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Word(String),
    Quoted(String),
    Symbol(&'static str),
    End,
}

/// Each token with its position. The last is `End`.
pub fn tokens(text: &str) -> Result<Vec<(Token, usize)>, PipeError> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    loop {
        let position = text[..text.len() - rest.len()].chars().count() + 1;
        let (token, length) = match rest.chars().next() {
            None => break Ok([tokens, vec![(Token::End, position)]].concat()),
            Some(quote @ ('"' | '\'' | '“' | '„' | '‘')) => quoted(rest, quote)
                .ok_or_else(|| PipeError { problem: "this quote is never closed".into(), position })?,
            Some(_) => match symbol(rest) {
                Some(symbol) => (Token::Symbol(symbol), symbol.len()),
                None => {
                    let ends = |&(at, next): &(usize, char)| {
                        next.is_whitespace() || "\"'".contains(next) || symbol(&rest[at..]).is_some()
                    };
                    let length = rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at);
                    (Token::Word(rest[..length].to_owned()), length)
                }
            },
        };
        tokens.push((token, position));
        rest = rest[length..].trim_start();
    }
}

fn symbol(text: &str) -> Option<&'static str> {
    SYMBOLS.into_iter().find(|symbol| text.starts_with(symbol))
}

/// A backslash keeps the next character as it is.
fn quoted(text: &str, quote: char) -> Option<(Token, usize)> {
    // Documents and phones curl quotes.
    let ends: &[char] = match quote {
        '“' | '„' => &['”', '“'],
        '‘' => &['’'],
        _ => &[quote],
    };
    let mut content = String::new();
    let mut characters = text.char_indices().skip(1);
    loop {
        match characters.next()? {
            (at, end) if ends.contains(&end) => return Some((Token::Quoted(content), at + end.len_utf8())),
            (_, '\\') => content.push(characters.next()?.1),
            (_, other) => content.push(other),
        }
    }
}

/// The text between the bars. One that cannot be read is one stage.
pub fn stages(text: &str) -> Vec<String> {
    let characters = Vec::from_iter(text.chars());
    let tokens = tokens(text).unwrap_or_default();
    let bars = tokens.iter().filter(|(token, _)| *token == Token::Symbol("|")).map(|(_, position)| *position);
    let bounds = Vec::from_iter([0].into_iter().chain(bars).chain([characters.len() + 1]));
    bounds.windows(2).map(|pair| String::from_iter(&characters[pair[0]..pair[1] - 1]).trim().to_owned()).collect()
}

/// The name as it has to be typed.
pub fn as_word(name: &str) -> String {
    match tokens(name).as_deref() {
        Ok([(Token::Word(word), _), _]) if word == name => name.to_owned(),
        _ => in_quotes(name),
    }
}

pub fn in_quotes(name: &str) -> String {
    format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""))
}

/// Such as `90m`, `24h`, `7 days` or `4w`, in nanoseconds. A capital `M` may mean months, and is none.
pub fn duration(text: &str) -> Option<i64> {
    let (count, unit) = text.split_at(text.find(|sign: char| !sign.is_ascii_digit())?);
    let seconds = match &*unit.trim().to_lowercase() {
        "m" | "min" | "minute" | "minutes" if unit != "M" => 60,
        "h" | "hour" | "hours" => 3600,
        "d" | "day" | "days" => 86_400,
        "w" | "week" | "weeks" => 7 * 86_400,
        _ => return None,
    };
    count.parse::<i64>().ok().filter(|count| *count > 0)?.checked_mul(seconds * Timestamp::SECOND)
}
