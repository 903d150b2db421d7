//! Runs long work on a thread of its own, so that Python's other threads go on and Ctrl-C is heard at once.

use std::fmt::Debug;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use pyo3::prelude::*;
use tracing::field::Field;
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// How often Python is asked for its signals.
const POLL: Duration = Duration::from_millis(50);
/// That of a program's main thread.
const STACK_BYTES: usize = 8 << 20;

/// The result of `work`, and the warnings that it logged. After Ctrl-C this returns, and the work ends where it
/// next logs anything, as the solver does after each factorisation.
pub fn run<T: Send + 'static>(
    py: Python,
    work: impl FnOnce() -> PyResult<T> + Send + 'static,
) -> PyResult<(T, Vec<String>)> {
    let (listener, (running, ended)) = (Listener::default(), mpsc::channel::<()>());
    let subscriber = tracing_subscriber::registry().with(listener.clone());
    let thread = thread::Builder::new().name("cfgo".into()).stack_size(STACK_BYTES).spawn(move || {
        let _running = running;
        tracing::subscriber::with_default(subscriber, work)
    })?;
    let signals = py.detach(move || {
        while ended.recv_timeout(POLL) == Err(mpsc::RecvTimeoutError::Timeout) {
            Python::try_attach(|py| py.check_signals()).transpose()?;
        }
        PyResult::Ok(())
    });
    signals.inspect_err(|_| listener.is_abandoned.store(true, Ordering::Relaxed))?;
    let result = thread.join().unwrap_or_else(|panic| resume_unwind(panic))?;
    Ok((result, std::mem::take(&mut listener.warnings.lock().unwrap_or_else(PoisonError::into_inner))))
}

#[derive(Clone, Default)]
struct Listener {
    warnings: Arc<Mutex<Vec<String>>>,
    is_abandoned: Arc<AtomicBool>,
}

impl<S: Subscriber> Layer<S> for Listener {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        if self.is_abandoned.load(Ordering::Relaxed) && !thread::panicking() {
            // Unlike a panic this prints nothing. All that the work has made is its own, and is dropped.
            resume_unwind(Box::new(()));
        }
        *metadata.level() <= Level::WARN
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "message" {
                self.warnings.lock().unwrap_or_else(PoisonError::into_inner).push(format!("{value:?}"));
            }
        });
    }
}
