use std::io;
use std::thread::{self, JoinHandle};

use tokio::runtime;
use tokio::sync::oneshot;

/// A tokio runtime on a thread of its own, so that users need none and may have their own.
///
/// Dropping it drops its tasks, which closes their sockets, and waits for the thread.
pub(crate) struct IoThread {
    runtime: runtime::Handle,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl IoThread {
    pub fn start(name: &str) -> io::Result<Self> {
        keep_freed_memory();
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let (alive, dropped) = oneshot::channel();
        let work = move || {
            _ = runtime.block_on(dropped);
            // A name lookup cannot be cancelled, and must not hold up the end of a run.
            runtime.shutdown_background();
        };
        let thread = thread::Builder::new().name(name.to_owned()).spawn(work)?;
        Ok(Self { runtime: handle, running: Some((alive, thread)) })
    }

    pub fn runtime(&self) -> &runtime::Handle {
        &self.runtime
    }
}

impl Drop for IoThread {
    fn drop(&mut self) {
        if let Some((alive, thread)) = self.running.take() {
            // This goes behind the tasks that have been woken, which may have a last write or a FIN to send.
            self.runtime.spawn(async move {
                tokio::task::yield_now().await;
                drop(alive);
            });
            // The runtime catches its tasks' panics, so the thread has none to pass on.
            _ = thread.join();
        }
    }
}

/// glibc gives the top of a heap back once 128 KiB of it is free, and a relay would then take a page fault for
/// each page that it reads. Freeing a large block raises that threshold to twice the block's size: mallopt(3).
fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(4 << 20)));
}
