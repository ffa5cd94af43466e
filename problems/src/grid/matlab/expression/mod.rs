//! Evaluates arithmetic as it is read.

mod functions;
mod literal;
mod subscript;

use std::collections::HashMap;

use super::budget::Budget;
use super::scanner::{MAX_NESTING, Scanner};
use super::{Matrix, Result};
use crate::grid::CaseError;

type Operation = fn(f64, f64) -> f64;

/// The operators that give true or false, in groups from the loosest to the tightest.
const TESTS: [&[(&str, Operation)]; 3] = [
    &[("|", |a, b| f64::from(a != 0.0 || b != 0.0))],
    &[("&", |a, b| f64::from(a != 0.0 && b != 0.0))],
    &[
        ("==", |a, b| f64::from(a == b)),
        ("~=", |a, b| f64::from(a != b)),
        ("!=", |a, b| f64::from(a != b)),
        ("<=", |a, b| f64::from(a <= b)),
        (">=", |a, b| f64::from(a >= b)),
        ("<", |a, b| f64::from(a < b)),
        (">", |a, b| f64::from(a > b)),
    ],
];

/// The cursor and the variables. A variable that could not be evaluated holds the reason, which
/// matters only if the grid's data come to depend on it.
pub(super) struct Evaluator<'a> {
    pub scanner: Scanner<'a>,
    pub variables: HashMap<&'a str, Result<Matrix>>,
    /// What is being assigned, for messages.
    pub target: &'a str,
    budget: Budget,
}

/// Where an expression stands.
#[derive(Clone, Copy, Default)]
pub(super) struct Context {
    pub depth: usize,
    /// Directly inside square brackets, where a space may end an entry.
    pub listed: bool,
    /// The value of `end`, inside a subscript.
    pub end: Option<usize>,
}

impl<'a> Evaluator<'a> {
    pub fn new(text: &'a str) -> Self {
        let budget = Budget::for_bytes(text.len());
        Self { scanner: Scanner::new(text), variables: HashMap::new(), target: "", budget }
    }

    /// Accounts for numbers before they are made.
    pub fn spend(&mut self, count: usize) -> Result<()> {
        self.budget.spend(count).map_err(|cause| self.scanner.error(cause))
    }

    /// An expression that runs to the end of the statement.
    pub fn value(&mut self) -> Result<Matrix> {
        let value = self.expression(Context::default())?;
        if !self.scanner.at_statement_end() {
            return Err(self.scanner.expected("the end of the statement"));
        }
        Ok(value)
    }

    pub fn close(&mut self, closer: &str) -> Result<()> {
        self.scanner.skip_blank()?;
        if self.scanner.eat(closer) { Ok(()) } else { Err(self.scanner.expected(closer)) }
    }

    pub fn expression(&mut self, context: Context) -> Result<Matrix> {
        self.test(context, 0)
    }

    /// An expression with no operator looser than those of group `level` of [`TESTS`].
    fn test(&mut self, context: Context, level: usize) -> Result<Matrix> {
        let mut left = self.range(context)?;
        while matches!(self.scanner.peek(), Some(b'|' | b'&' | b'=' | b'~' | b'!' | b'<' | b'>')) {
            let found = (level..TESTS.len()).find_map(|group| {
                Some((group, TESTS[group].iter().find(|(symbol, _)| self.scanner.eat(symbol))?.1))
            });
            let Some((group, operation)) = found else { break };
            let right = self.test(context, group + 1)?;
            left = Matrix { logical: true, ..self.combine(left, right, operation)? };
        }
        Ok(left)
    }

    /// `first:last` or `first:step:last`.
    fn range(&mut self, context: Context) -> Result<Matrix> {
        let first = self.sum(context)?;
        if !self.scanner.eat(":") {
            return Ok(first);
        }
        let (mut step, mut last) = (Some(1.0), self.sum(context)?.as_scalar());
        if self.scanner.eat(":") {
            (step, last) = (last, self.sum(context)?.as_scalar());
        }
        let (Some(first), Some(step), Some(last)) = (first.as_scalar(), step, last) else {
            return Err(self.scanner.error("a range needs two numbers, or three"));
        };
        // Rounding must not lose the last number of a range such as 0:0.1:0.3.
        let steps = (last - first) / step * (1.0 + 4.0 * f64::EPSILON);
        let count = if step == 0.0 { 0 } else { (steps + 1.0) as usize };
        self.spend(count)?;
        Ok(Matrix::from_fn(1, count, |_, place| first + place as f64 * step))
    }

    fn sum(&mut self, context: Context) -> Result<Matrix> {
        let mut left = self.product(context)?;
        loop {
            let function: Operation = match self.scanner.peek() {
                Some(b'+') => |a, b| a + b,
                Some(b'-') => |a, b| a - b,
                _ => return Ok(left),
            };
            // `[1 -2]` has two entries, while `[1 - 2]` and `[1-2]` have one.
            let mut after = self.scanner;
            after.advance();
            let spaced = after.peek() == Some(b' ') || after.eat("...");
            if context.listed && self.scanner.follows_space() && !spaced {
                return Ok(left);
            }
            self.scanner.advance();
            let right = self.product(context)?;
            left = self.combine(left, right, function)?;
        }
    }

    fn product(&mut self, context: Context) -> Result<Matrix> {
        let mut left = self.signed(context, true)?;
        while let Some(operator) = ["*", "/", ".*", "./"].into_iter().find(|o| self.scanner.eat(o))
        {
            let right = self.signed(context, true)?;
            let by_cell = right.as_scalar().is_some()
                || operator.starts_with('.')
                || operator == "*" && left.as_scalar().is_some();
            if !by_cell {
                return Err(self.matrix_algebra(operator));
            }
            let function = if operator.ends_with('*') { |a, b| a * b } else { |a, b| a / b };
            left = self.combine(left, right, function)?;
        }
        Ok(left)
    }

    /// A sign binds less tightly than a power, and powers group from the left.
    fn signed(&mut self, mut context: Context, with_powers: bool) -> Result<Matrix> {
        context.depth += 1;
        if context.depth > MAX_NESTING {
            return Err(self.scanner.too_deep());
        }
        self.scanner.skip_blank()?;
        for (sign, factor) in [("-", -1.0), ("+", 1.0)] {
            if self.scanner.eat(sign) {
                let value = self.signed(context, with_powers)?;
                return self.combine(value, Matrix::scalar(factor), |a, b| a * b);
            }
        }
        if self.scanner.eat("~") || self.scanner.eat("!") {
            let value = self.signed(context, with_powers)?;
            let value = self.combine(value, Matrix::scalar(0.0), |a, b| f64::from(a == b))?;
            return Ok(Matrix { logical: true, ..value });
        }
        let mut base = self.primary(context)?;
        while !self.scanner.follows_space() && (self.scanner.eat("'") || self.scanner.eat(".'")) {
            if !with_powers {
                return Err(self.scanner.error("a transpose after a power needs brackets"));
            }
            self.spend(base.cells.len())?;
            base = base.transposed();
        }
        self.scanner.skip_blank()?;
        while with_powers
            && let Some(operator) = ["^", ".^"].into_iter().find(|o| self.scanner.eat(o))
        {
            let exponent = self.signed(context, false)?;
            if operator == "^" && base.as_scalar().and(exponent.as_scalar()).is_none() {
                return Err(self.matrix_algebra(operator));
            }
            base = self.combine(base, exponent, f64::powf)?;
        }
        Ok(base)
    }

    fn matrix_algebra(&self, operator: &str) -> CaseError {
        self.scanner.error(format!("`{operator}` between matrices is not supported"))
    }

    pub fn combine(&mut self, left: Matrix, right: Matrix, by: Operation) -> Result<Matrix> {
        self.spend(left.cells.len().max(right.cells.len()))?;
        left.zip(right, by).ok_or_else(|| self.scanner.error("the sizes of two operands differ"))
    }

    fn primary(&mut self, context: Context) -> Result<Matrix> {
        if let Some(number) = self.scanner.number() {
            return Ok(Matrix::scalar(number));
        }
        if self.scanner.eat("[") {
            return self.literal(Context { listed: true, ..context });
        }
        if self.scanner.eat("(") {
            return self.parenthesised(context);
        }
        let name = self.scanner.path()?.ok_or_else(|| self.scanner.expected("a number"))?;
        if !context.listed {
            self.scanner.skip_blank()?;
        }
        if self.variables.contains_key(name) {
            return self.variable(name, context);
        }
        if functions::is_function(name) && self.scanner.eat("(") {
            let context = Context { listed: false, ..context };
            let first = self.expression(context)?;
            let second = self.scanner.eat(",").then(|| self.expression(context)).transpose()?;
            self.close(")")?;
            return self.call(name, first, second);
        }
        let end = context.end.filter(|_| name == "end").map(|end| Matrix::scalar(end as f64));
        functions::constant(name).or(end).ok_or_else(|| {
            self.scanner.error(format!("`{name}` is not a known variable or function"))
        })
    }

    fn parenthesised(&mut self, context: Context) -> Result<Matrix> {
        let value = self.expression(Context { listed: false, ..context })?;
        self.close(")")?;
        Ok(value)
    }

    pub fn stored(&self, name: &str) -> Result<&Matrix> {
        let missing = || self.scanner.error(format!("{name} is used before it is given"));
        self.variables.get(name).ok_or_else(missing)?.as_ref().map_err(Clone::clone)
    }

    pub fn stored_mut(&mut self, name: &str) -> Result<&mut Matrix> {
        let missing = || self.scanner.error(format!("{name} is used before it is given"));
        self.variables.get_mut(name).ok_or_else(missing)?.as_mut().map_err(|error| error.clone())
    }

    fn variable(&mut self, name: &str, context: Context) -> Result<Matrix> {
        if self.scanner.eat("(") {
            let at = self.subscripts(name, context.depth)?;
            return self.part(name, at);
        }
        let matrix = self.stored(name)?;
        self.spend(matrix.cells.len() + matrix.lines.len())?;
        self.stored(name).cloned()
    }
}
