//! The syntax of setting values, which is the same in every layer.

use std::{ops::RangeInclusive, str::FromStr, time::Duration};

/// A value, or why its text is not one.
pub type Parsed<T> = Result<T, String>;

/// A whole number. `1_000` and `1e6` are accepted.
pub fn whole<T: TryFrom<u64>>(text: &str) -> Parsed<T> {
    let digits = text.trim().replace('_', "");
    let exact = |x: &f64| x.fract() == 0.0 && (0.0..=9e15).contains(x);
    let value = u64::from_str(&digits)
        .ok()
        .or_else(|| f64::from_str(&digits).ok().filter(exact).map(|x| x as u64))
        .ok_or_else(|| format!("{text:?} is not a whole number, 0 or more"))?;
    T::try_from(value).map_err(|_| format!("{value} is too large"))
}

/// A finite number.
pub fn number(text: &str) -> Parsed<f64> {
    let value = f64::from_str(text.trim()).ok().filter(|value| value.is_finite());
    value.ok_or_else(|| format!("{text:?} is not a number"))
}

pub fn probability(text: &str) -> Parsed<f64> {
    let value = number(text)?;
    if !(0.0..=1.0).contains(&value) {
        return Err(format!("{text} is not a probability, from 0 to 1"));
    }
    Ok(value)
}

pub(crate) fn at_least_one(text: &str) -> Parsed<f64> {
    let value = number(text)?;
    if value < 1.0 { Err(format!("{text} is less than 1")) } else { Ok(value) }
}

pub fn switch(text: &str) -> Parsed<bool> {
    match text.trim().to_lowercase().as_str() {
        "true" | "on" | "yes" | "1" => Ok(true),
        "false" | "off" | "no" | "0" => Ok(false),
        _ => Err(format!("{text:?} is neither true nor false")),
    }
}

/// The meaning of one of a few words.
pub fn word<T: Copy>(text: &str, words: &[(&str, T)]) -> Parsed<T> {
    let found = words.iter().find(|(word, _)| *word == text).map(|&(_, meaning)| meaning);
    found.ok_or_else(|| {
        let words: Vec<_> = words.iter().map(|&(word, _)| word).collect();
        format!("{text:?} is not one of {}", words.join(", "))
    })
}

/// A word that the library knows.
pub(crate) fn library_word<T: FromStr<Err = uzawa_core::Error>>(text: &str) -> Parsed<T> {
    text.parse().map_err(|error| match error {
        uzawa_core::Error::Setting { cause, .. } => cause,
        other => other.to_string(),
    })
}

/// A time with its unit.
pub fn time(text: &str) -> Parsed<Duration> {
    humantime::parse_duration(text.trim())
        .map_err(|_| format!("{text:?} is not a time with a unit, such as 500us, 3ms, 30s or 2m"))
}

/// `LEAST..MOST`, or one time for both.
pub(crate) fn time_range(text: &str) -> Parsed<RangeInclusive<Duration>> {
    let (least, most) = text.split_once("..").unwrap_or((text, text));
    let range = time(least)?..=time(most)?;
    if range.is_empty() { Err(format!("{text:?} ends before it starts")) } else { Ok(range) }
}

/// The two sides of the first colon. `form` shows the user what is expected.
pub fn pair<'a>(text: &'a str, form: &str) -> Parsed<(&'a str, &'a str)> {
    text.split_once(':').ok_or_else(|| format!("{text:?} is not of the form {form}"))
}
