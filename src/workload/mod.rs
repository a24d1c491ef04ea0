//! Chains of timed functions on hosts, as in pces.
//!
//! [`Builder::pattern`](crate::Builder::pattern) places each [`Function`] on a host. A thread is one
//! [`Call`], which passes from function to function, and through the network where their hosts differ. Each
//! step takes the time of a [`TimingTable`](crate::TimingTable), or does what your own method says through
//! an [`Invocation`].

mod arrivals;
mod call;
mod directory;
mod function;
mod method;
mod pattern;
mod read;
mod rules;
mod survey;

pub use arrivals::Arrivals;
pub use call::Call;
pub use function::Function;
pub use method::Invocation;
pub use pattern::Pattern;

crate::nodes::node_types!(Function);
