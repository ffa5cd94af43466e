//! The limit on the numbers that a file makes, which bounds both time and memory.

/// A file may make this many numbers for each of its bytes, which keeps reading linear.
const PER_BYTE: usize = 12;
/// And this many more, however short it is.
const ALLOWANCE: usize = 1 << 21;
/// And this many at most, at 8 bytes each.
const MOST: usize = 100_000_000;

pub(super) struct Budget {
    limit: usize,
    left: usize,
}

impl Budget {
    pub fn for_bytes(bytes: usize) -> Self {
        let limit = (bytes.min(MOST) * PER_BYTE + ALLOWANCE).min(MOST);
        Self { limit, left: limit }
    }

    /// Accounts for `count` numbers that are about to be written, computed or copied.
    pub fn spend(&mut self, count: usize) -> Result<(), String> {
        self.left = self.left.checked_sub(count).ok_or_else(|| {
            format!(
                "the file computes more than its limit of {} numbers ({PER_BYTE} for each byte \
                 plus {ALLOWANCE}, and {MOST} at most)",
                self.limit
            )
        })?;
        Ok(())
    }
}

/// Makes room for `more` items, with little to spare, since the budget counts only those in use.
pub(super) fn reserve<T>(items: &mut Vec<T>, more: usize) {
    if items.capacity() - items.len() < more {
        items.reserve_exact(more.max(items.len() / 8 + 16));
    }
}
