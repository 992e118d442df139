//! Lists that are filled and emptied over and over.

/// A list keeps its memory for this many entries. A burst, such as the start of a million users,
/// would otherwise hold its memory for the rest of the run.
pub(crate) const MOST_KEPT: usize = 1 << 15;

#[inline]
pub(crate) fn clear<T>(list: &mut Vec<T>) {
    list.clear();
    if list.capacity() > MOST_KEPT {
        *list = vec![];
    }
}

/// Moves all entries to the end of `to`.
#[inline]
pub(crate) fn append<T>(to: &mut Vec<T>, from: &mut Vec<T>) {
    if to.is_empty() {
        std::mem::swap(to, from)
    } else {
        to.append(from)
    }
    clear(from);
}
