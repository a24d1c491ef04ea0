//! A user's closure in a setting that is `Clone`.

use std::sync::{Arc, Mutex, PoisonError};

use super::lock;

/// Clones share the closure and its state. While there is no clone, a call takes no lock.
pub(crate) struct SharedFn<F: ?Sized>(Box<Mutex<Holder<F>>>);

enum Holder<F: ?Sized> {
    Alone(Box<F>),
    Shared(Arc<Mutex<Box<F>>>),
    /// Only while it changes from one of those to the other.
    Moving,
}

impl<F: ?Sized> SharedFn<F> {
    pub fn new(closure: Box<F>) -> Self {
        Self(Box::new(Mutex::new(Holder::Alone(closure))))
    }

    #[inline]
    pub fn call<T>(&mut self, call: impl FnOnce(&mut F) -> T) -> T {
        let holder = self.0.get_mut().unwrap_or_else(PoisonError::into_inner);
        if matches!(holder, Holder::Shared(shared) if Arc::strong_count(shared) == 1) {
            let closure = Arc::into_inner(holder.take_shared()).expect("no clone is left");
            *holder = Holder::Alone(closure.into_inner().unwrap_or_else(PoisonError::into_inner));
        }
        match holder {
            Holder::Alone(closure) => call(closure),
            Holder::Shared(shared) => call(&mut lock(shared)),
            Holder::Moving => unreachable!("it is always put back"),
        }
    }
}

impl<F: ?Sized> Holder<F> {
    #[cold]
    fn take_shared(&mut self) -> Arc<Mutex<Box<F>>> {
        match std::mem::replace(self, Self::Moving) {
            Self::Alone(closure) => Arc::new(Mutex::new(closure)),
            Self::Shared(shared) => shared,
            Self::Moving => unreachable!("it is always put back"),
        }
    }
}

impl<F: ?Sized> Clone for SharedFn<F> {
    fn clone(&self) -> Self {
        let mut holder = lock(&self.0);
        let shared = holder.take_shared();
        *holder = Holder::Shared(shared.clone());
        Self(Box::new(Mutex::new(Holder::Shared(shared))))
    }
}
