//! How long an operation takes on a host's processor or accelerator.

use std::sync::Arc;

use crate::fabric::map::Kind;
use crate::fabric::{Fabric, TimingTable};
use crate::graph::{Context, NodeId, Setup};
use crate::settings::suggestion;
use crate::units::{FineTime, Size, Time};

impl Fabric {
    /// The numbers of `host` and of its processor or accelerator. Errors here are for users.
    pub(super) fn pool_of(
        &self,
        host: NodeId,
        accelerator: Option<&str>,
    ) -> Result<(usize, usize), String> {
        let Kind::Host(host) = self.map.kind(host) else {
            return Err("only a host can run a job".into());
        };
        let pools = &self.hosts[host as usize].pools;
        let pool =
            pools.iter().position(|pool| pool.name.as_deref() == accelerator).ok_or_else(|| {
                let name = accelerator.unwrap_or_default();
                let hint = suggestion(name, pools.iter().filter_map(|pool| pool.name.as_deref()));
                format!(
                    "the host has no accelerator named `{}`{}",
                    name.escape_debug(),
                    hint.unwrap_or_default()
                )
            })?;
        Ok((host as usize, pool))
    }

    fn table_of(
        &self,
        host: NodeId,
        accelerator: Option<&str>,
        operation: &str,
    ) -> Result<Option<Arc<TimingTable>>, String> {
        let (host, pool) = self.pool_of(host, accelerator)?;
        let model = self.hosts[host].pools[pool].model.as_deref();
        self.timings.find(model.unwrap_or_default(), operation).map_err(|cause| match model {
            Some(_) => cause,
            None => {
                format!("its processor has no `model` to time `{}` by", operation.escape_debug())
            }
        })
    }
}

impl Setup<'_> {
    pub(crate) fn check_work(
        &mut self,
        host: NodeId,
        accelerator: Option<&str>,
        operation: &str,
    ) -> Result<(), String> {
        self.service::<Fabric>().table_of(host, accelerator, operation).map(drop)
    }
}

impl Context<'_> {
    pub(crate) fn time_work(
        &mut self,
        host: NodeId,
        accelerator: Option<&str>,
        operation: &str,
        length: Size,
    ) -> Result<Time, String> {
        let table = Fabric::with(self, |fabric, _| fabric.table_of(host, accelerator, operation))?;
        let nanos = table.map_or(0.0, |table| table.nanos(length));
        if nanos < 0.0 {
            self.warn(format_args!(
                "the table of `{}` extends below zero at {length}, which counts as zero",
                operation.escape_debug()
            ));
        }
        Ok(FineTime::from_nanos(nanos).round())
    }
}
