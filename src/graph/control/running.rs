use std::io;
use std::pin::Pin;
use std::sync::Mutex;
use std::task::{Context, Poll, Waker};
use std::thread::{self, JoinHandle};

use futures_channel::oneshot;

use crate::engine::lock;
use crate::graph::{Handle, Report, RunError};

/// A network that runs on its own thread. [`wait`](Self::wait) for it or `.await` it.
/// Dropping this stops the run and waits for the thread.
#[derive(Debug)]
#[must_use = "dropping it stops the run"]
pub struct Running {
    handle: Handle,
    thread: Option<JoinHandle<Result<Report, RunError>>>,
    /// Its sender is dropped as the thread ends.
    ended: Mutex<oneshot::Receiver<()>>,
}

impl Running {
    pub(crate) fn start(
        handle: Handle,
        run: impl FnOnce() -> Result<Report, RunError> + Send + 'static,
    ) -> io::Result<Self> {
        let (alive, ended) = oneshot::channel();
        let thread = thread::Builder::new().spawn(move || {
            let _alive = alive;
            run()
        })?;
        Ok(Self { handle, thread: Some(thread), ended: ended.into() })
    }

    /// A handle to the network.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Whether the run has ended, so that [`wait`](Self::wait) would not block.
    pub fn is_finished(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Whether the run has ended, or is about to. If not, `waker` is woken then.
    pub(crate) fn poll_end(&self, waker: &Waker) -> bool {
        Pin::new(&mut *lock(&self.ended)).poll(&mut Context::from_waker(waker)).is_ready()
    }

    /// Blocks until the run ends. A panic on its thread is propagated to the caller.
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

/// Waits for the run to end, as [`wait`](Running::wait) does. Dropping the future stops the run.
impl IntoFuture for Running {
    type Output = Result<Report, RunError>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let end = |task: &mut Context| {
                if self.poll_end(task.waker()) { Poll::Ready(()) } else { Poll::Pending }
            };
            std::future::poll_fn(end).await;
            self.wait()
        })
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
