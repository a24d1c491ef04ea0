//! A bounded table of clients that forgets the silent ones.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use crate::engine::lock;
use crate::units::{Time, ms, secs};

#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub idle: Time,
    pub max_clients: u32,
}

impl Limits {
    /// Calls `expire` often enough that no client outstays its time by much.
    pub async fn sweep(self, mut expire: impl FnMut()) {
        let period = Duration::from(self.idle.clamp(ms(40), secs(20))) / 4;
        loop {
            tokio::time::sleep(period).await;
            expire();
        }
    }
}

pub(super) struct Sessions<K, V> {
    entries: HashMap<K, (V, Instant)>,
    limits: Limits,
}

impl<K: Copy + Eq + Hash, V> Sessions<K, V> {
    pub fn new(limits: Limits) -> Self {
        Self { entries: HashMap::new(), limits }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Finds a session, and notes that it is in use.
    pub fn touch(&mut self, key: K) -> Option<&V> {
        let (value, last_used) = self.entries.get_mut(&key)?;
        *last_used = Instant::now();
        Some(value)
    }

    /// Adds a session. Returns those that made way for it.
    pub fn insert(&mut self, key: K, value: V) -> Vec<V> {
        let mut evicted = Vec::new();
        if self.len() >= self.limits.max_clients as usize {
            // Finding the oldest costs a pass over all, so a large table sheds a batch at a time.
            let mut ages: Vec<_> = self.entries.values().map(|&(_, last_used)| last_used).collect();
            let (_, &mut cutoff, _) = ages.select_nth_unstable(self.len() / 64);
            evicted = self.remove_if(|last_used| last_used <= cutoff);
        }
        self.entries.insert(key, (value, Instant::now()));
        evicted
    }

    /// Removes and returns the sessions that have been silent too long.
    pub fn expire(&mut self) -> Vec<V> {
        let (now, idle) = (Instant::now(), Duration::from(self.limits.idle));
        self.remove_if(|last_used| now.saturating_duration_since(last_used) > idle)
    }

    fn remove_if(&mut self, is_old: impl Fn(Instant) -> bool) -> Vec<V> {
        let old = self.entries.extract_if(|_, (_, last_used)| is_old(*last_used));
        old.map(|(_, (value, _))| value).collect()
    }
}

/// A table that the engine's thread and the socket's thread both use.
pub(super) struct Shared<T>(Arc<Mutex<T>>);

impl<T> Shared<T> {
    pub fn new(table: T) -> Self {
        Self(Arc::new(Mutex::new(table)))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        lock(&self.0)
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
