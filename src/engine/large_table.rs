//! Growing a table that is read at random, so that it is kept in huge pages once it is large.
//!
//! With pages of 4 KiB, nearly each read of such a table would also miss the processor's cache of addresses.

const HUGE_PAGE: usize = 2 << 20;

/// As [`Vec::reserve`].
#[inline]
pub(crate) fn reserve<T>(table: &mut Vec<T>, more: usize) {
    let capacity = (table.len() + more).max(2 * table.capacity());
    if table.capacity() - table.len() >= more || capacity * size_of::<T>() < 2 * HUGE_PAGE {
        return table.reserve(more);
    }
    // Only memory that has not been touched yet gets them.
    let mut larger = Vec::with_capacity(capacity);
    #[cfg(target_os = "linux")]
    ask_for_huge_pages(&mut larger);
    larger.append(table);
    *table = larger;
}

/// The kernel may refuse, and nothing but speed depends on that.
#[cfg(target_os = "linux")]
fn ask_for_huge_pages<T>(table: &mut Vec<T>) {
    let start = table.as_mut_ptr().cast::<libc::c_void>();
    let skipped = start.addr().next_multiple_of(HUGE_PAGE) - start.addr();
    let length = (table.capacity() * size_of::<T>() - skipped) / HUGE_PAGE * HUGE_PAGE;
    #[allow(unsafe_code, reason = "std cannot give advice on memory")]
    // SAFETY: the range lies within the table's own memory, and this advice changes none of its contents.
    unsafe {
        libc::madvise(start.wrapping_byte_add(skipped), length, libc::MADV_HUGEPAGE)
    };
}
