//! On Linux a run has an abstract Unix socket, which is of its network namespace and leaves no file behind.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::UnixListener;
use tokio::runtime::Handle;

use super::ServedRun;
use crate::live::caller::Caller;
use crate::live::rendezvous;

const KIND: &str = "run";

/// It lasts as long as `runtime`.
pub(in crate::server) fn announce(bound: SocketAddr, runtime: &Handle) -> io::Result<()> {
    let [_, user] = Caller::own_users();
    let listener = rendezvous::listen(KIND, user, &ServedRun::of_this_process(bound).name())?;
    listener.set_nonblocking(true)?;
    let _entered = runtime.enter();
    let listener = UnixListener::from_std(listener)?;
    // A caller only wants to know who listens.
    runtime.spawn(async move {
        loop {
            if listener.accept().await.is_err() {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    });
    Ok(())
}

/// The runs of this process's user, also under sudo, in the order of their addresses. If that user has none and
/// others have several, it is those, so that none of them is taken by chance.
pub fn candidate_runs() -> Vec<ServedRun> {
    let users = Caller::own_users();
    let verified = |(user, name): &(u32, String)| {
        let (_, listener) = rendezvous::connect(KIND, *user, name).ok()?;
        let is_own = users.contains(&listener) || listener == 0 && users.contains(user);
        ServedRun::from_name(name).filter(|_| is_own)
    };
    let (all, is_likely) = (rendezvous::list(KIND), |(user, _): &&(u32, String)| {
        users.contains(user) || users.contains(&0)
    });
    let mut runs = Vec::from_iter(all.iter().filter(is_likely).filter_map(verified));
    if runs.is_empty() {
        runs.extend(all.iter().filter_map(|(_, name)| ServedRun::from_name(name)));
        runs.truncate(if runs.len() > 1 { runs.len() } else { 0 });
    }
    runs.sort();
    runs
}
