//! Chains of functions, and pces's files.

mod folder;
mod functions;
mod reference;
