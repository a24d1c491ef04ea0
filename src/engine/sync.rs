use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks even after a panic elsewhere, which reaches its own caller and need not spread.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
