//! From a query's text to its `Pipeline`.

mod conditions;
mod formula;
mod sources;
mod stages;
#[cfg(test)]
mod tests;

use super::tokens::{Token, tokens};
use super::{Clock, Field, PipeError, Pipeline, Rows, Step};
use crate::model::text::quoted;

const MAX_CHARACTERS: usize = 2000;

type Result<T> = std::result::Result<T, PipeError>;

pub fn parse(text: &str, clock: &Clock) -> Result<Pipeline> {
    let mut parser = Parser::new(text)?;
    let pipeline = parser.source()?;
    parser.stages(pipeline, clock)
}

/// A step as a person would name it outside a query, where an event's name needs no quotes.
pub fn parse_step(text: &str) -> Step {
    let typed = Parser::new(text).and_then(|mut parser| Ok((parser.step()?, *parser.peek() == Token::End)));
    match typed {
        Ok((step, true)) => step,
        _ => Step::of_word(text),
    }
}

struct Parser {
    tokens: Vec<(Token, usize)>,
    at: usize,
    rows: Rows,
}

impl Parser {
    fn new(text: &str) -> Result<Self> {
        if text.chars().count() > MAX_CHARACTERS {
            return Err(PipeError {
                problem: format!("the limit of {MAX_CHARACTERS} characters is passed"),
                position: MAX_CHARACTERS + 1,
            });
        }
        Ok(Self { tokens: tokens(text)?, at: 0, rows: Rows::Activity })
    }

    fn peek(&self) -> &Token {
        &self.tokens[self.at].0
    }

    /// Moves past the next token if it is this symbol or keyword.
    fn accept(&mut self, wanted: &str) -> bool {
        let matches = match self.peek() {
            Token::Word(word) => word.eq_ignore_ascii_case(wanted),
            Token::Symbol(symbol) => *symbol == wanted,
            Token::Quoted(_) | Token::End => false,
        };
        self.at += usize::from(matches);
        matches
    }

    /// Moves past the next word or quoted text if `read` makes something of it.
    fn take<T>(&mut self, what: &str, read: impl FnOnce(&Self, &str) -> Option<T>) -> Result<T> {
        let (Token::Word(text) | Token::Quoted(text)) = self.peek() else { return Err(self.expected(what)) };
        let value = read(self, text).ok_or_else(|| self.expected(what))?;
        self.at += 1;
        Ok(value)
    }

    /// Likewise, and it may go on with a decimal comma or a unit, as in `0,5 s`.
    fn amount<T>(&mut self, what: &str, read: impl Fn(&str) -> Option<T>) -> Result<T> {
        let (mut text, mut longest) = (String::new(), None);
        for (count, (token, _)) in self.tokens[self.at..].iter().take(4).enumerate() {
            match token {
                Token::Symbol(",") => text.push(','),
                Token::Word(word) | Token::Quoted(word) if count == 0 || text.ends_with(',') => text.push_str(word),
                Token::Word(word) => text.extend([" ", word]),
                _ => break,
            }
            longest = read(&text).filter(|_| !text.ends_with(',')).map(|amount| (amount, count + 1)).or(longest);
        }
        let (amount, count) = longest.ok_or_else(|| self.expected(what))?;
        self.at += count;
        Ok(amount)
    }

    fn expected(&self, what: &str) -> PipeError {
        let found = match self.peek() {
            Token::Word(text) | Token::Quoted(text) => quoted(text),
            Token::Symbol(symbol) => quoted(symbol),
            Token::End => "the end".to_owned(),
        };
        PipeError { problem: format!("expected {what}, but found {found}"), position: self.tokens[self.at].1 }
    }

    fn separated<T>(&mut self, separator: &str, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.accept(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn position(&self) -> usize {
        self.tokens[self.at].1
    }

    fn is_at_stage_end(&self) -> bool {
        matches!(self.peek(), Token::End | Token::Symbol("|"))
    }

    fn require(&mut self, symbol: &str) -> Result<()> {
        if self.accept(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    fn field(&mut self) -> Result<Field> {
        let names = self.rows.fields().into_iter().map(|field| field.label).chain(self.rows.keyed_fields());
        self.take(&format!("a field ({})", Vec::from_iter(names).join(", ")), |parser, name| parser.rows.resolve(name))
    }

    fn numeric_field(&mut self) -> Result<Field> {
        let field = self.field()?;
        if !field.can_be_number() {
            self.at -= 1;
            return Err(self.expected("a field that holds a number"));
        }
        Ok(field)
    }
}
