//! The binding constraints, in short. The command shares this; it is no part of the API.

use super::series;
use crate::ConstraintResult;

/// Up to this many are listed one by one. Of more, each series takes one line.
const FEW: usize = 10;

/// A binding constraint, or a series of which some bind.
pub struct Binding {
    /// Its name, with `k` for the index of a series.
    pub name: String,
    /// The values of `k` at which it binds, if it is a series.
    pub places: String,
    /// Its highest price.
    pub price: f64,
}

/// Those that are `shared`, or those that are local, the dearest first.
pub fn list(results: &[ConstraintResult], shared: bool) -> Vec<Binding> {
    let results = results.iter().filter(|result| result.is_shared() == shared);
    let alone = |result: &ConstraintResult| Binding {
        name: result.name().to_owned(),
        places: String::new(),
        price: result.price(),
    };
    let mut list: Vec<_> = results.clone().filter(|r| r.is_binding()).map(alone).collect();
    if list.len() > FEW {
        list.clear();
        for mut group in series::group(results.map(|result| (result.name(), result))) {
            group.items.retain(|(_, result)| result.is_binding());
            match &group.items[..] {
                [] => {}
                [(_, result)] => list.push(alone(result)),
                items => list.push(Binding {
                    places: series::ranges(&Vec::from_iter(items.iter().map(|item| item.0))),
                    price: items.iter().map(|item| item.1.price()).fold(0.0, f64::max),
                    name: group.name,
                }),
            }
        }
    }
    list.sort_by(|a, b| b.price.total_cmp(&a.price));
    list
}
