//! What a network's functions know of each other.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, OnceLock};

use rustc_hash::FxHashMap;

use super::method::MethodMaker;
use super::rules::{Place, Spec, Target};
use crate::engine::lock;
use crate::graph::NodeId;
use crate::settings::suggestion;

/// Filled as the network is built, and only read after that.
#[derive(Default)]
pub(super) struct Registry {
    draft: Mutex<Draft>,
    pub directory: OnceLock<Directory>,
}

#[derive(Default)]
pub(super) struct Draft {
    pub functions: Vec<(NodeId, Spec)>,
    /// By class and name.
    pub methods: BTreeMap<(String, String), MethodMaker>,
}

impl Registry {
    pub fn draft(&self) -> MutexGuard<'_, Draft> {
        lock(&self.draft)
    }
}

type ByPattern = FxHashMap<String, FxHashMap<String, Target>>;

#[derive(Default)]
pub(super) struct Directory {
    pub by_name: FxHashMap<String, Target>,
    pub by_label: ByPattern,
    pub services: ByPattern,
    pub places: FxHashMap<NodeId, Place>,
}

impl Directory {
    /// The function with this label in `pattern`, or else with this whole name.
    pub fn find(&self, pattern: &str, label: &str) -> Result<Target, String> {
        let labels = self.by_label.get(pattern);
        labels.and_then(|labels| labels.get(label)).or(self.by_name.get(label)).cloned().ok_or_else(
            || {
                let known =
                    labels.into_iter().flat_map(|labels| labels.keys()).chain(self.by_name.keys());
                let within = if pattern.is_empty() {
                    String::new()
                } else {
                    format!(" in `{}`", pattern.escape_debug())
                };
                format!(
                    "there is no function `{}`{within}{}",
                    label.escape_debug(),
                    hint(label, known)
                )
            },
        )
    }

    pub fn service(&self, pattern: &str, service: &str) -> Result<Target, String> {
        let services = self.services.get(pattern);
        services.and_then(|services| services.get(service)).cloned().ok_or_else(|| {
            let hint = hint(service, services.into_iter().flat_map(|services| services.keys()));
            format!(
                "the pattern `{}` has no service `{}`{hint}",
                pattern.escape_debug(),
                service.escape_debug()
            )
        })
    }
}

fn hint<'a>(word: &str, known: impl Iterator<Item = &'a String>) -> String {
    let mut known: Vec<_> = known.map(String::as_str).take(10_000).collect();
    known.sort_unstable();
    suggestion(word, known.into_iter()).unwrap_or_default()
}
