//! Does long work on threads of its own, so that Python stays free to run and to see Ctrl-C.
//!
//! Python runs its signal handlers on the calling thread alone, and only while that holds the GIL.
//! So that thread waits without the GIL, and takes it a few times in a second to pass on the work's
//! progress and to run those handlers. If either raises an exception, the work is cancelled.
//!
//! Each call has its own thread pool. Rayon's global one would have no threads in a process that
//! `multiprocessing` has forked.

use std::num::NonZeroUsize;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use pyo3::prelude::*;

use super::keywords::{Keywords, plain};
use crate::{Error, Progress, Result, Study};

/// The time between two looks at signals and progress.
const POLL: Duration = Duration::from_millis(50);
/// How long cancelled work has to stop its simulators and close its log, before Python goes on.
/// Work that takes longer ends in the background.
const CLEANUP: Duration = Duration::from_secs(3);
/// As much as the program's main thread has.
const STACK_BYTES: usize = 8 << 20;
const MAX_THREADS: usize = 256;

/// The fields of `derate.Progress`: kind, text, done and total.
type ProgressFields = (&'static str, String, u64, Option<u64>);

/// What the work and the calling thread share.
#[derive(Clone, Default)]
pub(super) struct WorkLink {
    unreported: Arc<Mutex<Vec<ProgressFields>>>,
    is_cancelled: Arc<AtomicBool>,
}

impl WorkLink {
    /// A copy of a study that reports here, and that this call can cancel.
    pub(super) fn copy_of(&self, study: &Study) -> Result<Study> {
        let (mut study, link, flag) = (study.try_clone()?, self.clone(), self.is_cancelled.clone());
        study.on_progress(move |progress| link.note(progress));
        study.cancel_when(move || flag.load(Ordering::Relaxed));
        Ok(study)
    }

    fn unreported(&self) -> MutexGuard<'_, Vec<ProgressFields>> {
        self.unreported.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn note(&self, progress: Progress<'_>) {
        let fields = match progress {
            Progress::Stage(name) => ("stage", name.to_owned(), 0, None),
            Progress::Count { things, done, total } => {
                ("count", things.to_owned(), done, Some(total))
            }
            Progress::Work { things, done, total } => ("count", things.to_owned(), done, total),
            Progress::Note(text) => ("note", text.to_owned(), 0, None),
            Progress::Done => ("done", String::new(), 0, None),
        };
        let mut unreported = self.unreported();
        // Of counts in a row, only the last matters.
        unreported.pop_if(|last| last.0 == "count" && fields.0 == "count");
        unreported.push(fields);
    }

    fn report(&self, callback: Option<&Bound<'_, PyAny>>) -> PyResult<()> {
        let all = std::mem::take(&mut *self.unreported());
        callback.iter().try_for_each(|it| all.iter().try_for_each(|one| it.call1(one).map(drop)))
    }
}

/// Does `work` with the keywords `threads` and `progress`.
pub(super) fn run<T: Send + 'static>(
    py: Python<'_>,
    given: &Keywords<'_>,
    work: impl FnOnce(&WorkLink) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let threads = given.get("threads", plain::<NonZeroUsize>)?;
    let callback = given.get("progress", |value| Ok(value.clone()))?;
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads.map_or(0, |threads| threads.get().min(MAX_THREADS)))
        .stack_size(STACK_BYTES)
        .build()
        .map_err(|error| {
            Error::new(format!("cannot start threads: {error}")).fix("use fewer").option("threads")
        })?;
    let (link, (sender, mut receiver)) = (WorkLink::default(), mpsc::channel());
    let shared = link.clone();
    // Nobody listens to work that has outlasted its cancellation.
    pool.spawn(move || drop(sender.send(panic::catch_unwind(AssertUnwindSafe(|| work(&shared))))));
    loop {
        let receiver = &mut receiver;
        let mut wait = |limit| {
            let receiver = &mut *receiver;
            py.detach(move || receiver.recv_timeout(limit).ok())
        };
        let ended = wait(POLL);
        if let Err(error) = py.check_signals().and_then(|()| link.report(callback.as_ref())) {
            link.is_cancelled.store(true, Ordering::Relaxed);
            drop(ended.or_else(|| wait(CLEANUP)));
            return Err(error);
        } else if let Some(ended) = ended {
            return Ok(ended.unwrap_or_else(|cause| panic::resume_unwind(cause))?);
        }
    }
}
