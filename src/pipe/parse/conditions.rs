//! What follows `where`.

use super::{Parser, Result};
use crate::format::typed;
use crate::pipe::tokens::Token;
use crate::pipe::{Condition, FieldKind, Test};

impl Parser {
    pub(super) fn condition(&mut self) -> Result<Condition> {
        let field = self.field()?;
        let text = |parser: &mut Self| parser.take("a value", |_, text| Some(text.to_owned()));
        let with_unit = match field.kind {
            FieldKind::Number(column) if column.ends_with("_usd") => typed::dollars,
            FieldKind::Number(column) if column.ends_with("_ms") => typed::millis,
            _ => typed::number,
        };
        let number =
            |parser: &mut Self| parser.amount("a number", |text| typed::signed(text).or_else(|| with_unit(text)));
        let mut negated = self.accept("not");
        let test = if self.accept("exists") {
            Test::Exists
        } else if self.accept("contains") {
            Test::Contains(text(self)?)
        } else if self.accept("in") {
            self.require("(")?;
            let values = self.separated(",", text)?;
            self.accept(")").then_some(Test::OneOf(values)).ok_or_else(|| self.expected("`,` or `)`"))?
        } else if let Some(sign) = ["=", "==", "!="].into_iter().find(|sign| self.accept(sign)) {
            negated ^= sign == "!=";
            let is_number = matches!(self.peek(), Token::Word(word) if word.parse::<f64>().is_ok_and(f64::is_finite))
                && field.can_be_number();
            if is_number || matches!(field.kind, FieldKind::Number(_)) {
                Test::Compare("=", number(self)?)
            } else if field.kind == FieldKind::Text("is_bot") {
                let truth = |_: &Self, word: &str| word.to_ascii_lowercase().parse::<bool>().ok();
                Test::OneOf(vec![self.take("true or false", truth)?.to_string()])
            } else {
                Test::OneOf(vec![text(self)?])
            }
        } else if let Some(sign) =
            ["<=", ">=", "<", ">"].into_iter().find(|sign| field.can_be_number() && self.accept(sign))
        {
            Test::Compare(sign, number(self)?)
        } else {
            return Err(self.expected(if field.can_be_number() {
                "=, !=, <, <=, >, >=, in, contains or exists"
            } else if matches!(field.kind, FieldKind::Time(_) | FieldKind::Period(_)) {
                "=, !=, in, contains or exists; a range is a stage of its own, such as `from 2026-01-31`"
            } else {
                "=, !=, in, contains or exists"
            }));
        };
        Ok(Condition { field, test, negated })
    }
}
