//! Drawing a destination from a tag.

use crate::engine::Rng;
use crate::graph::{Names, NodeId, Selection, Target};

/// The nodes that `to` names.
#[derive(Clone)]
pub(crate) struct Destinations(Selection);

impl Destinations {
    /// The error is for users.
    pub fn find(to: &Target, names: &Names) -> Result<Self, String> {
        names.selection_of(to).map(Self)
    }

    /// The node, if there is just one.
    pub fn only(&self) -> Option<NodeId> {
        self.0.first().copied().filter(|_| self.0.len() == 1)
    }

    pub fn iter(&self) -> impl Iterator<Item = NodeId> {
        self.0.iter().copied()
    }

    /// Each but `sender` has the same chance, unless that is the only one.
    pub fn draw(&self, sender: NodeId, rng: &mut Rng) -> NodeId {
        self.only().unwrap_or_else(|| {
            let own = self.0.get_index_of(&sender);
            let drawn = rng.below((self.0.len() - usize::from(own.is_some())) as u64) as usize;
            self.0[drawn + usize::from(own.is_some_and(|own| drawn >= own))]
        })
    }
}
