//! Cursors, which lead from one page of a list to the next.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::json;

use super::declare::parameters;
use super::param::{Parser, one_of};
use crate::error::Result;
use crate::store::{Position, Sort};

/// For a list that has one order.
pub const CURSOR: Parser<Position> =
    Parser::text("a next_cursor from a page of this list", |text| Cursor::decode(text)?.in_order(Sort::default()).ok());
pub const SORTED_CURSOR: Parser<Cursor> = Parser::text("a next_cursor from a page with the same sort", Cursor::decode);
/// Whether it is ascending.
pub const ORDER: Parser<bool> = one_of!([("desc", false), ("asc", true)]);

parameters! {
    pub struct Paging {
        /// The next_cursor of the page before
        cursor: Option<Position> = CURSOR,
    }
}

/// It holds its sort, since its position means nothing in another.
pub struct Cursor {
    sort_tag: u8,
    position: Position,
}

fn tag(sort: Sort) -> u8 {
    sort.key as u8 * 2 + u8::from(sort.ascending)
}

pub fn next_cursor(next: Option<Position>) -> Option<String> {
    next.map(|position| Cursor::new(Sort::default(), position).encode())
}

impl Cursor {
    pub fn new(sort: Sort, position: Position) -> Self {
        Self { sort_tag: tag(sort), position }
    }

    pub fn encode(&self) -> String {
        BASE64_URL_SAFE_NO_PAD.encode(json!([self.sort_tag, self.position.value, self.position.id]).to_string())
    }

    fn decode(text: &str) -> Option<Self> {
        let (sort_tag, value, id) = serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(text).ok()?).ok()?;
        Some(Self { sort_tag, position: Position { value, id } })
    }

    pub fn in_order(&self, sort: Sort) -> Result<Position> {
        if self.sort_tag != tag(sort) {
            return Err(SORTED_CURSOR.syntax.kind.refuse("cursor", &self.encode()));
        }
        Ok(self.position.clone())
    }
}
