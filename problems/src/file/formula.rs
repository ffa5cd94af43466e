//! Reads the text of a formula, such as `2*max(x[0], x[1]) + (y - wish)^2`.

use super::limits::Size;
use crate::Expr;
use crate::local::{LARGEST, Step};
use crate::wording::{quoted, suggestion};

/// The most brackets, signs and powers within each other, and the most factors in a product.
const MAX_DEPTH: usize = 32;

/// Each function with the least and the most arguments.
const FUNCTIONS: [(&str, usize, usize); 19] = [
    ("abs", 1, 1),
    ("entropy", 1, 1),
    ("exp", 1, 1),
    ("geometric_mean", 2, 2),
    ("huber", 2, 2),
    ("ln", 1, 1),
    ("log", 1, 1),
    ("log_sum_exp", 1, usize::MAX),
    ("max", 1, usize::MAX),
    ("min", 1, usize::MAX),
    ("norm1", 1, usize::MAX),
    ("norm2", 1, usize::MAX),
    ("norm_inf", 1, usize::MAX),
    ("positive_part", 1, 1),
    ("recip", 1, 1),
    ("relative_entropy", 2, 2),
    ("sqrt", 1, 1),
    ("square", 1, 1),
    ("squares_over", 2, usize::MAX),
];

type Parsed = Result<Expr, String>;

struct Parser<'a> {
    rest: &'a str,
    named: &'a dyn Fn(&str) -> Parsed,
    size: &'a mut Size,
    depth: usize,
}

/// An error begins with the place in the text.
pub(super) fn parse(text: &str, named: &dyn Fn(&str) -> Parsed, size: &mut Size) -> Parsed {
    let mut parser = Parser { rest: text, named, size, depth: 0 };
    let parsed = parser.sum().and_then(|expr| match parser.peek() {
        None => Ok(expr),
        Some(_) => Err(parser.expected("an operator such as + or *")),
    });
    let place = || text[..text.len() - parser.rest.len()].chars().count() + 1;
    parsed.map_err(|cause| format!("at character {}: {cause}", place()))
}

fn size(expr: &Expr) -> usize {
    expr.summands().map(|summand| summand.size()).sum()
}

impl Parser<'_> {
    fn peek(&mut self) -> Option<char> {
        self.rest = self.rest.trim_start();
        self.rest.chars().next()
    }

    /// Takes one of `signs`, if it is next.
    fn take(&mut self, signs: &[&str]) -> bool {
        self.peek();
        let rest = signs.iter().find_map(|sign| self.rest.strip_prefix(sign));
        rest.inspect(|rest| self.rest = rest).is_some()
    }

    fn expected(&mut self, what: &str) -> String {
        match self.peek() {
            Some(found) => format!("expected {what}, found {found:?}"),
            None => format!("expected {what}, but the formula ends"),
        }
    }

    fn sum(&mut self) -> Parsed {
        let mut sum = self.product()?;
        loop {
            if self.take(&["+"]) {
                sum += self.product()?;
            } else if self.take(&["-", "−"]) {
                sum -= self.product()?;
            } else {
                return Ok(sum);
            }
        }
    }

    fn product(&mut self) -> Parsed {
        let mut product = self.factor()?;
        for _ in 0..MAX_DEPTH {
            let mut factor =
                if self.take(&["*", "·", "×"]) {
                    self.factor()?
                } else if self.take(&["/"]) {
                    let divisor = self.factor()?;
                    match divisor.as_number() {
                        Some(number) => number.recip().into(),
                        None if !divisor.has_variables() => raised(divisor, -1.0),
                        // Here 1/x would silently keep x above 0.
                        None => return Err(
                            "a divisor can have no variable; for 1/x with x > 0, write recip(x)"
                                .into(),
                        ),
                    }
                } else {
                    return Ok(product);
                };
            if product.as_number().is_none() && factor.as_number().is_none() {
                (product, factor) = (product.collected(), factor.collected());
                let counts = [&product, &factor].map(|expr| expr.summands().count());
                let [left, right] = [size(&product), size(&factor)];
                let grown = left
                    .saturating_mul(counts[1] - 1)
                    .saturating_add(right.saturating_mul(counts[0] - 1));
                self.size.add_summands(grown)?;
            }
            product = checked(product * factor)?;
        }
        Err(format!("a product has more than {MAX_DEPTH} factors"))
    }

    fn factor(&mut self) -> Parsed {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!("the formula is nested more than {MAX_DEPTH} deep"));
        }
        let factor = if self.take(&["-", "−"]) {
            -self.factor()?
        } else if self.take(&["+"]) {
            self.factor()?
        } else {
            let base = self.operand()?;
            if self.take(&["^", "**"]) { self.power(base)? } else { base }
        };
        self.depth -= 1;
        checked(factor)
    }

    fn power(&mut self, base: Expr) -> Parsed {
        let exponent = self.factor()?.as_number().ok_or("an exponent must be a number")?;
        match base.as_number() {
            Some(number) => Ok(number.powf(exponent).into()),
            None if !base.has_variables() => Ok(raised(base, exponent)),
            None if exponent == 2.0 => self.square(base),
            // Here x^3 would silently be |x|^3.
            None if exponent > 1.0 && exponent % 2.0 != 0.0 && !base.is_curved() => Err(format!(
                "a power of {exponent} is convex only for a base that is not negative; write abs(…)^{exponent}"
            )),
            None => self.size.add_argument().map(|()| base.powf(exponent)),
        }
    }

    fn square(&mut self, base: Expr) -> Parsed {
        self.size.add_summands(1)?;
        if base.is_curved() {
            self.size.add_argument()?;
        }
        Ok(base.square())
    }

    fn operand(&mut self) -> Parsed {
        if self.take(&["("]) {
            let inner = self.sum()?;
            return if self.take(&[")"]) { Ok(inner) } else { Err(self.expected("\")\"")) };
        }
        let (next, start) = (self.peek(), self.rest);
        let name = match next {
            Some('0'..='9' | '.') => return self.number(),
            Some('`') => self.quoted_name()?,
            Some(first) if first.is_alphabetic() || first == '_' => {
                let is_part = |c: char| c.is_alphanumeric() || "_.[]".contains(c);
                let (name, rest) =
                    start.split_at(start.find(|c| !is_part(c)).unwrap_or(start.len()));
                self.rest = rest;
                if self.take(&["("]) {
                    let known = FUNCTIONS.iter().find(|function| function.0 == name);
                    let Some(&function) = known else {
                        self.rest = start;
                        let advice = suggestion(name, FUNCTIONS.iter().map(|function| function.0));
                        return Err(format!("unknown function {}{advice}", quoted(name)));
                    };
                    return self.call(function);
                }
                name.to_owned()
            }
            _ => return Err(self.expected("a number, a name or \"(\"")),
        };
        self.size.add_summands(1)?;
        (self.named)(&name).inspect_err(|_| self.rest = start)
    }

    /// A name in backticks, where two stand for one. An index may follow it.
    fn quoted_name(&mut self) -> Result<String, String> {
        let mut parts = Vec::new();
        while let Some(rest) = self.rest.strip_prefix('`') {
            let (part, rest) = rest.split_once('`').ok_or("this ` is never closed")?;
            parts.push(part);
            self.rest = rest;
        }
        let is_index =
            |c: char| self.rest.starts_with('[') && (c.is_ascii_digit() || "[]".contains(c));
        let (index, rest) =
            self.rest.split_at(self.rest.find(|c| !is_index(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        Ok(parts.join("`") + index)
    }

    fn number(&mut self) -> Parsed {
        let bytes = self.rest.as_bytes();
        let is_part = |at: usize| match bytes[at] {
            b'+' | b'-' => matches!(bytes[at - 1], b'e' | b'E'),
            byte => byte.is_ascii_digit() || b".eE".contains(&byte),
        };
        let (text, rest) =
            self.rest.split_at((0..bytes.len()).take_while(|at| is_part(*at)).count());
        let number: f64 = text.parse().map_err(|_| format!("{} is no number", quoted(text)))?;
        self.rest = rest;
        Ok(number.into())
    }

    fn call(&mut self, (name, least, most): (&str, usize, usize)) -> Parsed {
        let mut all = vec![self.sum()?];
        while self.take(&[","]) {
            self.size.add_argument()?;
            all.push(self.sum()?);
        }
        if !self.take(&[")"]) {
            return Err(self.expected("\",\" or \")\""));
        }
        if !(least..=most).contains(&all.len()) {
            let wanted = if least == most { "" } else { "at least " };
            let plural = if least == 1 { "" } else { "s" };
            return Err(format!(
                "{name} takes {wanted}{least} argument{plural}, not {}",
                all.len()
            ));
        }
        if name != "square" {
            self.size.add_argument()?;
        }
        let mut last = || all.pop().unwrap_or_default();
        Ok(match name {
            "abs" => last().abs(),
            "entropy" => last().entropy(),
            "exp" => last().exp(),
            "ln" | "log" => last().ln(),
            "positive_part" => last().positive_part(),
            "recip" => last().recip(),
            "sqrt" => last().sqrt(),
            "square" => self.square(last())?,
            "log_sum_exp" => Expr::log_sum_exp(all),
            "max" => Expr::max(all),
            "min" => Expr::min(all),
            "norm1" => Expr::norm1(all),
            "norm2" => Expr::norm2(all),
            "norm_inf" => Expr::norm_inf(all),
            _ => match (name, last(), all) {
                ("squares_over", divisor, all) => Expr::squares_over(all, divisor),
                ("huber", edge, mut all) => {
                    all.remove(0).huber(edge.as_number().unwrap_or(f64::NAN))
                }
                ("geometric_mean", y, mut all) => Expr::geometric_mean(all.remove(0), y),
                (_, y, mut all) => Expr::relative_entropy(all.remove(0), y),
            },
        })
    }
}

/// A power of parameters, which keeps its sign as that of a number does.
fn raised(base: Expr, exponent: f64) -> Expr {
    Expr::computed(&[base], Step::Power(exponent))
}

fn checked(expr: Expr) -> Parsed {
    match expr.flaw {
        Some(flaw) => Err(format!("it {flaw}")),
        None if expr.linear.constant.abs() <= LARGEST => Ok(expr),
        None => Err("it has a number that is NaN, infinite or beyond 1e100".into()),
    }
}
