use std::collections::HashSet;

const MAX_WARNINGS: usize = 100;

/// Things that are allowed, but are probably not what was meant. Each is said once.
#[derive(Debug, Clone, Default)]
pub(crate) struct Warnings {
    pub lines: Vec<String>,
    said: HashSet<String>,
}

impl Warnings {
    /// `prefix` does not count in telling whether `warning` is new.
    pub fn add(&mut self, prefix: &str, warning: String) {
        if self.lines.len() > MAX_WARNINGS || self.said.contains(&warning) {
            return;
        }
        self.lines.push(match self.lines.len() {
            MAX_WARNINGS => format!("there are more warnings than these {MAX_WARNINGS}"),
            _ => format!("{prefix}{warning}"),
        });
        self.said.insert(warning);
    }
}
