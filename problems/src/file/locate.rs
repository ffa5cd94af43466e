//! Finds where a value stands in JSON text, by parsing again and failing there on purpose. The
//! parser then reports the position, and a sound file pays nothing for it.

use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};

/// The way to a value: at each level, the place of an item or entry in the order parsed.
pub(super) struct Locator<'a>(pub &'a [usize]);

impl<'de> DeserializeSeed<'de> for Locator<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

/// A visitor refuses every kind of value for which it has no method, which is what is wanted.
impl<'de> Visitor<'de> for Locator<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("nothing")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        let (&place, rest) = self.0.split_first().ok_or_else(|| Error::custom("here"))?;
        for _ in 0..place {
            list.next_element::<IgnoredAny>()?;
        }
        list.next_element_seed(Locator(rest)).map(drop)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<(), A::Error> {
        let (&place, rest) = self.0.split_first().ok_or_else(|| Error::custom("here"))?;
        for _ in 0..place {
            table.next_entry::<IgnoredAny, IgnoredAny>()?;
        }
        table.next_key::<IgnoredAny>()?;
        table.next_value_seed(Locator(rest))
    }
}
