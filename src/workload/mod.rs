//! Chains of timed functions on hosts, as in pces.
//!
//! Each function is a node, and a program on its host. A thread is one packet, which passes from
//! function to function, and through the network where their hosts differ.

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
