//! Without CEL, a scenario can have no constraint and expect nothing.

use crate::graph::{Network, Report};
use crate::steer::Test;

const CAUSE: &str = "a condition needs wirepace's feature `scenario`";

pub(super) fn compile(_source: &str, _is_text: bool) -> Result<Test, String> {
    Err(CAUSE.into())
}

#[derive(Debug)]
pub(super) enum Expectation {}

impl Expectation {
    pub fn parse(_source: &str) -> Result<Self, String> {
        Err(CAUSE.into())
    }

    pub fn check(&self, _: &Network, _: &Report) -> Result<(), String> {
        match *self {}
    }

    pub fn unmet(all: &[Self], _: &Report) -> Vec<String> {
        all.iter().map(|one| match *one {}).collect()
    }
}
