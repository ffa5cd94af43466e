//! A list that is usually short, and is then kept in place.

use std::{
    fmt,
    ops::{Deref, DerefMut},
};

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use thin_vec::ThinVec;

/// Holds up to `N` items without an allocation, so that they share their owner's cache lines.
pub(crate) enum Short<T, const N: usize> {
    Inline(u8, [T; N]),
    Heap(ThinVec<T>),
}

/// Numbers that are needed for a moment. A small agent's take no allocation.
pub(crate) type Scratch = Short<f64, 7>;

impl<T: Copy + Default, const N: usize> Default for Short<T, N> {
    fn default() -> Self {
        Self::Inline(0, [T::default(); N])
    }
}

impl<T: Copy + Default, const N: usize> FromIterator<T> for Short<T, N> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let (mut items, mut first) = (items.into_iter(), [T::default(); N]);
        for length in 0..N {
            match items.next() {
                Some(item) => first[length] = item,
                None => return Self::Inline(length as u8, first),
            }
        }
        let Some(next) = items.next() else { return Self::Inline(N as u8, first) };
        let mut all = ThinVec::with_capacity(N + 1 + items.size_hint().0);
        all.extend(first.into_iter().chain([next]).chain(items));
        all.shrink_to_fit();
        Self::Heap(all)
    }
}

impl<T: Copy + Default, const N: usize> Short<T, N> {
    #[inline]
    pub fn filled(item: T, length: usize) -> Self {
        if length <= N {
            Self::Inline(length as u8, [item; N])
        } else {
            Self::Heap(thin_vec::thin_vec![item; length])
        }
    }
}

impl<T: Copy, const N: usize> Clone for Short<T, N> {
    fn clone(&self) -> Self {
        match self {
            Self::Inline(length, items) => Self::Inline(*length, *items),
            Self::Heap(items) => Self::Heap(items.clone()),
        }
    }

    /// Keeps an allocation, since a buffer may serve long and short lists in turn.
    #[inline]
    fn clone_from(&mut self, source: &Self) {
        match (self, source) {
            (Self::Inline(length, items), Self::Inline(new_length, new_items)) => {
                (*length, *items) = (*new_length, *new_items);
            }
            (Self::Heap(items), _) if items.len() == source.len() => items.copy_from_slice(source),
            (Self::Heap(items), _) => {
                items.clear();
                items.extend_from_slice(source);
            }
            (inline, _) => *inline = source.clone(),
        }
    }
}

impl<T, const N: usize> Deref for Short<T, N> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Inline(length, items) => &items[..usize::from(*length).min(N)],
            Self::Heap(items) => items,
        }
    }
}

impl<T, const N: usize> DerefMut for Short<T, N> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match self {
            Self::Inline(length, items) => &mut items[..usize::from(*length).min(N)],
            Self::Heap(items) => items,
        }
    }
}

impl<'a, T, const N: usize> IntoIterator for &'a Short<T, N> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T: PartialEq, const N: usize> PartialEq for Short<T, N> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: fmt::Debug, const N: usize> fmt::Debug for Short<T, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<T: Serialize, const N: usize> Serialize for Short<T, N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (**self).serialize(serializer)
    }
}

impl<'de, T: Copy + Default + Deserialize<'de>, const N: usize> Deserialize<'de> for Short<T, N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::from_iter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_of_any_length_overwrites_one_of_any_other() {
        for (old, new) in (0..6).flat_map(|old| (0..6).map(move |new| (old, new))) {
            let (mut list, source): (Short<u32, 3>, _) =
                ((10..10 + old).collect(), (0..new).collect());
            list.clone_from(&source);
            assert_eq!(*list, *Vec::from_iter(0..new));
            assert_eq!(list, source);
            assert_eq!(matches!(source, Short::Inline(..)), new <= 3);
        }
    }
}
