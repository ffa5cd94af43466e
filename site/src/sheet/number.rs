//! Numbers as text.

/// `value` to at most this many significant digits, with thousands separated.
pub fn number(value: f64, digits: usize) -> String {
    if value.is_nan() {
        "–".to_owned()
    } else if value == 0.0 || (1e-4..1e12).contains(&value.abs()) {
        grouped(value, decimals(value, digits))
    } else {
        let text = format!("{value:.*e}", digits.clamp(1, 3) - 1);
        text.replace(".00e", "e").replace(".0e", "e")
    }
}

/// The decimals that this many significant digits take, without trailing zeros.
fn decimals(value: f64, digits: usize) -> usize {
    let most = (digits as f64 - 1.0 - value.abs().log10().floor()).clamp(0.0, 17.0) as usize;
    let text = format!("{value:.most$}");
    text.split_once('.').map_or(0, |(_, fraction)| fraction.trim_end_matches('0').len())
}

fn grouped(value: f64, decimals: usize) -> String {
    let mut text = format!("{:.decimals$}", value.abs());
    for place in (1..text.find('.').unwrap_or(text.len())).rev().skip(2).step_by(3) {
        text.insert(place, ',');
    }
    if value < 0.0 { format!("-{text}") } else { text }
}

/// Writes `values` with equal decimals, so that they line up. One that this would round away keeps
/// three digits of its own.
pub fn aligned(values: &[f64]) -> impl Fn(f64) -> String + use<> {
    let largest = extent(values.iter().map(|value| value.abs())).1;
    let room = (4.0 - largest.log10().floor()).clamp(0.0, 8.0) as usize;
    let shared = values.iter().map(|&value| decimals(value, 5)).max().unwrap_or(0).min(room);
    let fitting = 10f64.powi(2 - room as i32)..1e12;
    move |value| match fitting.contains(&value.abs()) {
        true => grouped(value, shared),
        false => number(value, 3),
    }
}

/// The least and the greatest of the values that can be drawn, or zeros if there are none.
pub fn extent(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let drawable = values.into_iter().filter(|value| value.abs() < 1e300);
    let pairs = drawable.map(|value| (value, value));
    pairs.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_rounded_and_grouped() {
        let texts = [7642.5912, -1234567.0, 0.25, -0.0, 3.12e-7].map(|value| number(value, 6));
        assert_eq!(texts, ["7,642.59", "-1,234,567", "0.25", "0", "3.12e-7"]);
    }

    #[test]
    fn a_column_lines_up_and_keeps_its_small_values() {
        let values = [250.0, 28.254, 0.0004, 0.0];
        assert_eq!(values.map(aligned(&values)), ["250.00", "28.25", "0.0004", "0"]);
    }
}
