use std::thread::{self, JoinHandle};

use crate::graph::{Handle, Report, RunError};

/// A network that runs on its own thread. Dropping this stops the run and waits for the thread.
#[derive(Debug)]
#[must_use = "dropping it stops the run"]
pub struct Running {
    handle: Handle,
    thread: Option<JoinHandle<Result<Report, RunError>>>,
}

impl Running {
    pub(crate) fn start(
        handle: Handle,
        run: impl FnOnce() -> Result<Report, RunError> + Send + 'static,
    ) -> Self {
        Self { handle, thread: Some(thread::spawn(run)) }
    }

    /// A handle to the network.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Whether the run has ended, so that [`wait`](Self::wait) would not block.
    pub fn is_finished(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Blocks until the run ends. A panic on its thread goes on in this one.
    pub fn wait(mut self) -> Result<Report, RunError> {
        let thread = self.thread.take().expect("only this and `drop` take the thread");
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Stops the run, and waits for its report.
    pub fn stop(self) -> Result<Report, RunError> {
        self.handle.stop();
        self.wait()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let Some(thread) = self.thread.take() else { return };
        self.handle.stop();
        if let Err(panic) = thread.join()
            && !thread::panicking()
        {
            std::panic::resume_unwind(panic);
        }
    }
}
