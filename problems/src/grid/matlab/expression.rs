//! Evaluates arithmetic as it is read.

use std::collections::HashMap;

use super::scanner::{MAX_NESTING, Scanner};
use super::{Matrix, Result};
use crate::grid::CaseError;

/// A file may compute this many numbers for each of its bytes, which keeps reading linear.
const CELLS_PER_BYTE: usize = 8;
/// And this many in all, which bounds the memory that they take.
const MAX_CELLS: usize = 1 << 26;

/// The cursor and the variables. A variable that could not be evaluated holds the reason, which
/// matters only if the grid's data come to depend on it.
pub(super) struct Evaluator<'a> {
    pub scanner: Scanner<'a>,
    pub variables: HashMap<&'a str, Result<Matrix>>,
    /// What is being assigned, for messages.
    pub target: &'a str,
    budget: usize,
}

/// Where an expression stands.
#[derive(Clone, Copy, Default)]
struct Context {
    depth: usize,
    /// Directly inside square brackets, where a space may end an entry.
    listed: bool,
    /// The value of `end`, inside a subscript.
    end: Option<usize>,
}

impl<'a> Evaluator<'a> {
    pub fn new(text: &'a str) -> Self {
        let budget = (text.len().min(MAX_CELLS) * CELLS_PER_BYTE + (1 << 20)).min(MAX_CELLS);
        Self { scanner: Scanner::new(text), variables: HashMap::new(), target: "", budget }
    }

    fn spend(&mut self, cells: usize) -> Result<()> {
        self.budget = self.budget.checked_sub(cells).ok_or_else(|| {
            let limit = format!("{CELLS_PER_BYTE} numbers for each of its bytes, or {MAX_CELLS}");
            self.scanner.error(format!("the file computes more than the limit of {limit}"))
        })?;
        Ok(())
    }

    /// An expression that runs to the end of the statement.
    pub fn value(&mut self) -> Result<Matrix> {
        let value = self.range(Context::default())?;
        if !self.scanner.at_statement_end() {
            return Err(self.scanner.expected("the end of the statement"));
        }
        Ok(value)
    }

    /// One subscript into a dimension of size `extent`, as indices from 0.
    pub fn subscript(&mut self, extent: usize, closer: &str) -> Result<Vec<usize>> {
        self.subscript_at(extent, closer, 0)
    }

    fn subscript_at(&mut self, extent: usize, closer: &str, depth: usize) -> Result<Vec<usize>> {
        self.scanner.skip_blank()?;
        let indices = if self.scanner.eat(":") {
            self.spend(extent)?;
            (0..extent).collect()
        } else {
            let chosen = self.range(Context { depth, listed: false, end: Some(extent) })?;
            let index = |&value: &f64| {
                let valid = value.fract() == 0.0 && (1.0..=extent as f64).contains(&value);
                valid.then(|| value as usize - 1).ok_or_else(|| {
                    self.scanner.error(format!("index {value} is not one of 1 to {extent}"))
                })
            };
            chosen.cells.iter().map(index).collect::<Result<_>>()?
        };
        self.close(closer)?;
        Ok(indices)
    }

    fn close(&mut self, closer: &str) -> Result<()> {
        self.scanner.skip_blank()?;
        if self.scanner.eat(closer) { Ok(()) } else { Err(self.scanner.expected(closer)) }
    }

    fn range(&mut self, context: Context) -> Result<Matrix> {
        let first = self.sum(context)?;
        if !self.scanner.eat(":") {
            return Ok(first);
        }
        let ends = first.as_scalar().zip(self.sum(context)?.as_scalar());
        let (first, last) = ends.ok_or_else(|| self.scanner.error("a range needs two numbers"))?;
        let count = (last - first + 1.0) as usize;
        self.spend(count)?;
        Ok(Matrix::new(1, count, (0..count).map(|step| first + step as f64).collect()))
    }

    fn sum(&mut self, context: Context) -> Result<Matrix> {
        let mut left = self.product(context)?;
        loop {
            let function: fn(f64, f64) -> f64 = match self.scanner.peek() {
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
        let mut base = self.primary(context)?;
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

    fn combine(&mut self, left: Matrix, right: Matrix, by: fn(f64, f64) -> f64) -> Result<Matrix> {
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
        if let Some(function) = function(name)
            && self.scanner.eat("(")
        {
            let argument = self.parenthesised(context)?;
            self.spend(argument.cells.len())?;
            return Ok(argument.map(function));
        }
        let value = constant(name).or(context.end.filter(|_| name == "end").map(|end| end as f64));
        value.map(Matrix::scalar).ok_or_else(|| {
            self.scanner.error(format!("`{name}` is not a known variable or function"))
        })
    }

    fn parenthesised(&mut self, context: Context) -> Result<Matrix> {
        let value = self.range(Context { listed: false, ..context })?;
        self.close(")")?;
        Ok(value)
    }

    pub fn stored(&self, name: &str) -> Result<&Matrix> {
        let missing = || self.scanner.error(format!("{name} is used before it is given"));
        self.variables.get(name).ok_or_else(missing)?.as_ref().map_err(Clone::clone)
    }

    fn variable(&mut self, name: &str, context: Context) -> Result<Matrix> {
        let (height, width) = self.stored(name)?.shape();
        if !self.scanner.eat("(") {
            self.spend(height * width)?;
            return self.stored(name).cloned();
        }
        let rows = self.subscript_at(height, ",", context.depth)?;
        let columns = self.subscript_at(width, ")", context.depth)?;
        self.spend(rows.len().saturating_mul(columns.len()))?;
        let matrix = self.stored(name)?;
        let cells = rows.iter().flat_map(|&r| columns.iter().map(move |&c| matrix.row(r)[c]));
        Ok(Matrix::new(rows.len(), columns.len(), cells.collect()))
    }

    /// The rest of a matrix whose `[` has been read.
    fn literal(&mut self, context: Context) -> Result<Matrix> {
        let target = self.target;
        let unclosed = CaseError::at(self.scanner.line(), format!("{target} is never closed"));
        let mut matrix = Matrix::default();
        let mut widths = Vec::new();
        loop {
            self.scanner.skip_blank()?;
            match self.scanner.peek() {
                None => return Err(unclosed),
                Some(b']') => break self.scanner.advance(),
                Some(b';' | b'\n') => self.scanner.advance(),
                Some(_) if self.at_assignment() => return Err(unclosed),
                Some(_) => {
                    matrix.lines.push(self.scanner.line());
                    let before = matrix.cells.len();
                    self.literal_row(context, &mut matrix.cells).map_err(|error| {
                        if context.depth > 1 {
                            return error;
                        }
                        let cause = format!("{target} row {}: {}", widths.len() + 1, error.cause());
                        CaseError::at(error.line().unwrap_or(self.scanner.line()), cause)
                    })?;
                    widths.push(matrix.cells.len() - before);
                }
            }
        }
        (matrix.rows, matrix.columns) = (widths.len(), commonest(&widths));
        match widths.iter().position(|&width| width != matrix.columns) {
            None => Ok(matrix),
            Some(row) => Err(CaseError::at(
                matrix.lines[row],
                format!(
                    "{target} row {} has {} columns, not {}",
                    row + 1,
                    widths[row],
                    matrix.columns
                ),
            )),
        }
    }

    fn at_assignment(&self) -> bool {
        let mut ahead = self.scanner;
        matches!(ahead.path(), Ok(Some(_))) && ahead.skip_blank().is_ok() && ahead.eat("=")
    }

    fn literal_row(&mut self, context: Context, cells: &mut Vec<f64>) -> Result<()> {
        let (mut bare_spaces, mut tight_commas) = (0, 0);
        let ended = |scanner: &Scanner| matches!(scanner.peek(), None | Some(b']' | b';' | b'\n'));
        while !ended(&self.scanner) {
            let entry = self.range(context)?;
            if entry.rows != 1 {
                return Err(self.scanner.error("joining matrices is not supported"));
            }
            cells.extend(entry.cells);
            let spaced = self.scanner.follows_space();
            if self.scanner.eat(",") {
                let digit = self.scanner.peek().is_some_and(|byte| byte.is_ascii_digit());
                tight_commas += usize::from(digit && !spaced);
                self.scanner.skip_blank()?;
            } else if !ended(&self.scanner) {
                if !spaced {
                    return Err(self.scanner.expected("a space or a comma after an entry"));
                }
                bare_spaces += 1;
            }
        }
        // MATLAB would read `0,08` as two entries, and shift every column after it.
        if tight_commas > 0 && bare_spaces >= 3 {
            let cause =
                "a comma inside a number; write decimals with a point, and no thousands marks";
            return Err(self.scanner.error(cause));
        }
        Ok(())
    }
}

/// The width that most rows have, the earliest among equals.
fn commonest(widths: &[usize]) -> usize {
    let mut counts = HashMap::new();
    for width in widths {
        *counts.entry(width).or_insert(0_usize) += 1;
    }
    widths.iter().rev().max_by_key(|width| counts[width]).copied().unwrap_or(0)
}

fn constant(name: &str) -> Option<f64> {
    Some(match name {
        "Inf" | "inf" => f64::INFINITY,
        "NaN" | "nan" => f64::NAN,
        "pi" => std::f64::consts::PI,
        "eps" => f64::EPSILON,
        "true" => 1.0,
        "false" => 0.0,
        _ => return None,
    })
}

fn function(name: &str) -> Option<fn(f64) -> f64> {
    Some(match name {
        "sqrt" => f64::sqrt,
        "abs" => f64::abs,
        "exp" => f64::exp,
        "log" => f64::ln,
        "sin" => f64::sin,
        "cos" => f64::cos,
        "tan" => f64::tan,
        "asin" => f64::asin,
        "acos" => f64::acos,
        "atan" => f64::atan,
        "deg2rad" => f64::to_radians,
        "rad2deg" => f64::to_degrees,
        _ => return None,
    })
}
