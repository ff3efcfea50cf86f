//! Arithmetic over measures, such as `100 * unique(upgrade) / unique(signup)`.

use super::stages::Function;
use super::{Parser, Result};
use crate::pipe::tokens::Token;
use crate::pipe::{Formula, Measure, PipeError};

const OPERATORS: [char; 4] = ['+', '-', '*', '/'];
const MAX_NESTING: usize = 16;
const MAX_OPERANDS: usize = 32;

impl Parser {
    pub(super) fn formula(&mut self) -> Result<Formula> {
        let (position, formula) = (self.position(), self.sum(0)?);
        let problem = match formula.count(|part| matches!(part, Formula::Term(..))) {
            0 => "a formula needs a term such as count(signup)".to_owned(),
            _ if formula.count(|_| true) > MAX_OPERANDS => {
                format!("a formula has up to {MAX_OPERANDS} terms and numbers")
            }
            _ => return Ok(formula),
        };
        Err(PipeError { problem, position })
    }

    fn sum(&mut self, nesting: usize) -> Result<Formula> {
        self.chain(['+', '-'], |parser| parser.chain(['*', '/'], |parser| parser.operand(nesting)))
    }

    fn chain(&mut self, operators: [char; 2], operand: impl Fn(&mut Self) -> Result<Formula>) -> Result<Formula> {
        let mut formula = operand(self)?;
        self.split_off_operator();
        while let Some(operator) = operators.into_iter().find(|operator| self.accept(&operator.to_string())) {
            formula = Formula::Operation(formula.into(), operator, operand(self)?.into());
            self.split_off_operator();
        }
        Ok(formula)
    }

    /// Anywhere else these characters are part of a word, such as an event's name.
    fn split_off_operator(&mut self) {
        let (Token::Word(word), position) = self.tokens[self.at].clone() else { return };
        let Some(end) = word.find(OPERATORS).map(|at| at.max(1)).filter(|end| *end < word.len()) else { return };
        let (first, rest) = word.split_at(end);
        let pieces = [(first, position), (rest, position + first.chars().count())];
        self.tokens.splice(self.at..=self.at, pieces.map(|(text, position)| (Token::Word(text.to_owned()), position)));
    }

    fn operand(&mut self, nesting: usize) -> Result<Formula> {
        self.split_off_operator();
        if nesting < MAX_NESTING && self.accept("(") {
            let inner = self.sum(nesting + 1)?;
            return self.require(")").map(|()| inner);
        }
        let Some(function) = self.function() else {
            let number = |_: &Self, text: &str| text.parse().ok().filter(|number: &f64| number.is_finite());
            return self.take("a number, or a term such as count(signup)", number).map(Formula::Number);
        };
        self.require("(")?;
        let step = self.step()?;
        let measure = if self.accept(",") { self.measure_of(function)? } else { self.measure_alone(function)? };
        self.require(")").map(|()| Formula::Term(measure, step))
    }

    fn measure_alone(&self, function: Function) -> Result<Measure> {
        function.alone().ok_or_else(|| self.expected("`,` and a field"))
    }
}

impl Formula {
    fn count(&self, is_counted: fn(&Self) -> bool) -> usize {
        match self {
            Self::Operation(left, _, right) => left.count(is_counted) + right.count(is_counted),
            operand => is_counted(operand).into(),
        }
    }
}
