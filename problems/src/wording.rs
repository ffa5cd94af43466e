//! Users' names in messages.

/// A user's text, escaped and cut short.
pub(crate) fn quoted(text: &str) -> String {
    let shown = &text[..text.floor_char_boundary(80)];
    format!("{shown:?}{}", if shown.len() < text.len() { "…" } else { "" })
}

/// "; did you mean …?" with the nearest of `known`, or nothing if none is near.
pub(crate) fn suggestion<'a>(
    unknown: &str,
    known: impl Iterator<Item = &'a str> + Clone,
) -> String {
    const LONGEST: usize = 200;
    /// The most pairs of characters to compare, which keeps a refusal quick.
    const MOST_PAIRS: usize = 1 << 30;
    let known = known.filter(|name| name.len() <= LONGEST);
    let pairs = known.clone().map(str::len).sum::<usize>().saturating_mul(unknown.len());
    if unknown.len() > LONGEST || pairs > MOST_PAIRS {
        return String::new();
    }
    let unknown = unknown.to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&unknown, &name.to_lowercase());
    let scored = known.map(|name| (likeness(name), name));
    let best = scored.max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(a.1)));
    let near = best.filter(|&(likeness, _)| likeness > 0.6);
    near.map(|(_, name)| format!("; did you mean {}?", quoted(name))).unwrap_or_default()
}
