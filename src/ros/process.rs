//! What concerns the whole process: its signals, and its one ROS context.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};

use super::StartError;

const SIGXFSZ: i32 = 25;

/// A flag that SIGINT and SIGTERM set.
pub(super) fn watch_signals(runtime: &Runtime) -> std::io::Result<Arc<AtomicBool>> {
    let _inside = runtime.enter();
    let stop = Arc::new(AtomicBool::new(false));
    for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
        let (mut signals, stop) = (signal(kind)?, stop.clone());
        runtime.spawn(async move {
            signals.recv().await;
            stop.store(true, Ordering::Relaxed);
        });
    }
    // With a handler, which tokio never removes, a limit on file size is a failed write like a full disk.
    drop(signal(SignalKind::from_raw(SIGXFSZ))?);
    Ok(stop)
}

/// r2r panics on arguments or a parameter file that ROS cannot parse. This makes that an error.
pub(super) fn ros_context() -> Result<r2r::Context, StartError> {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| {}));
    let created = std::panic::catch_unwind(r2r::Context::create);
    std::panic::set_hook(hook);
    match created {
        Ok(context) => Ok(context?),
        Err(panic) => {
            let cause = panic.downcast_ref::<String>().map_or("", String::as_str);
            Err(StartError::Arguments(format!("ROS cannot start with these arguments: {cause}")))
        }
    }
}
