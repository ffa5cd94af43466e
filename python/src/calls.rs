//! Calls from the threads of a run to a Python thread, and waits that Ctrl-C can end.

use std::{
    panic::resume_unwind,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
        mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender},
    },
    thread,
    time::{Duration, Instant},
};

use parking_lot::{Mutex, MutexGuard};
use pyo3::{exceptions::PyRuntimeError, prelude::*};
use uzawa::{Error, OracleError};

use crate::{error, numbers::Numbers};

/// The longest that a signal, or the end of a run, goes unnoticed.
const SLICE: Duration = Duration::from_millis(50);

pub type Reply = Result<Option<Vec<f64>>, OracleError>;

/// What Python's handler is given: a method, a record or a key that says whose, and arrays.
type Request = (&'static str, Arc<str>, Vec<Numbers>);

enum Message {
    Call(Request, SyncSender<Reply>),
    Wake,
}

struct Queue {
    sender: Sender<Message>,
    receiver: Mutex<Receiver<Message>>,
    /// Where to send the answers to the calls that Python is in, innermost last.
    open: Mutex<Vec<SyncSender<Reply>>>,
    /// Held through an update of a rule, so that a `resume` can belong to no other.
    updating: Mutex<()>,
    closed: AtomicBool,
}

/// The calls that one run makes to Python. Once it is closed, every call fails.
#[pyclass(frozen, module = "uzawa._native")]
#[derive(Clone)]
pub struct Calls(Arc<Queue>);

#[pymethods]
impl Calls {
    #[new]
    pub fn new() -> Self {
        let (sender, receiver) = mpsc::channel();
        let (open, updating, closed) = Default::default();
        Self(Arc::new(Queue { sender, receiver: receiver.into(), open, updating, closed }))
    }

    /// Answers calls until it is closed, or `handler` raises.
    fn serve(&self, handler: &Bound<'_, PyAny>) -> PyResult<()> {
        while !self.is_closed() {
            self.serve_next(handler.py(), Some(handler))?;
        }
        Ok(())
    }

    /// Answers the call in hand early, and serves others until its caller comes back with `resume`.
    /// That becomes the call in hand, and its arrays are returned. There are none after `close`.
    fn ask(&self, question: Numbers, handler: &Bound<'_, PyAny>) -> PyResult<Vec<Numbers>> {
        self.0.open.lock().last().map(|reply| reply.try_send(Ok(Some(question.0))));
        while !self.is_closed() {
            match handler.py().detach(|| self.0.receiver.lock().recv_timeout(SLICE)) {
                Ok(Message::Call(("resume", _, arrays), reply)) => {
                    self.0.open.lock().last_mut().into_iter().for_each(|old| *old = reply.clone());
                    return Ok(arrays);
                }
                Ok(message) => self.answer(message, handler)?,
                Err(_) => handler.py().check_signals()?,
            }
        }
        Ok(Vec::new())
    }

    pub fn close(&self) {
        self.0.closed.store(true, SeqCst);
        self.wake();
    }
}

impl Calls {
    /// Has Python answer a call. If it cannot, this unwinds, and the run takes that for a fault.
    pub fn call(&self, method: &'static str, subject: &Arc<str>, arrays: &[&[f64]]) -> Reply {
        let (reply, answer) = mpsc::sync_channel(1);
        let request = (method, subject.clone(), arrays.iter().map(|&a| a.into()).collect());
        self.0.sender.send(Message::Call(request, reply)).ok();
        while !self.is_closed() {
            match answer.recv_timeout(SLICE) {
                Ok(reply) => return reply,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        // Unlike a panic, this prints nothing. Python has the cause, and raises it.
        resume_unwind(Box::new("Python has stopped answering"))
    }

    /// Makes a call, and does not wait for it.
    pub fn tell(&self, method: &'static str, subject: &Arc<str>) {
        let request = (method, subject.clone(), Vec::new());
        self.0.sender.send(Message::Call(request, mpsc::sync_channel(1).0)).ok();
    }

    /// Does `work` on a new thread. Until it ends, this one heeds signals, calls `tick` now and
    /// then, and answers calls with `handler`. After an exception the work is left to end alone.
    pub fn attend<T: Send + 'static>(
        &self,
        py: Python<'_>,
        handler: Option<&Bound<'_, PyAny>>,
        tick: Option<&Bound<'_, PyAny>>,
        work: impl FnOnce() -> PyResult<T> + Send + 'static,
    ) -> PyResult<T> {
        // Without a handler, another thread may be serving this queue.
        let calls = if handler.is_some() { self.clone() } else { Self::new() };
        calls.serve_during(py, handler, || tick.map_or(Ok(()), |tick| tick.call0().map(drop)), work)
    }

    /// As [`attend`], for work that may go on for long after these calls have been closed.
    pub fn attend_while_open<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> PyResult<T> + Send + 'static,
    ) -> PyResult<T> {
        let check = || if self.is_closed() { Err(error::of_run(Error::Ended)) } else { Ok(()) };
        check()?;
        Self::new().serve_during(py, None, check, work)
    }

    fn serve_during<T: Send + 'static>(
        &self,
        py: Python<'_>,
        handler: Option<&Bound<'_, PyAny>>,
        tick: impl Fn() -> PyResult<()>,
        work: impl FnOnce() -> PyResult<T> + Send + 'static,
    ) -> PyResult<T> {
        let ((done, result), bell) = (mpsc::sync_channel(1), self.clone());
        thread::Builder::new().name("uzawa-python".into()).stack_size(8 << 20).spawn(
            move || {
                done.send(work()).ok();
                bell.wake();
            },
        )?;
        let mut ticked = Instant::now();
        loop {
            self.serve_next(py, handler)?;
            py.check_signals()?;
            match result.try_recv() {
                Ok(result) => return result,
                Err(mpsc::TryRecvError::Empty) => {}
                Err(_) => return Err(PyRuntimeError::new_err("a thread of uzawa has panicked")),
            }
            if ticked.elapsed() >= 2 * SLICE {
                tick()?;
                ticked = Instant::now();
            }
        }
    }

    fn serve_next(&self, py: Python<'_>, handler: Option<&Bound<'_, PyAny>>) -> PyResult<()> {
        let next = py.detach(|| self.0.receiver.lock().recv_timeout(SLICE));
        next.ok().zip(handler).map_or(Ok(()), |(message, handler)| self.answer(message, handler))
    }

    fn answer(&self, message: Message, handler: &Bound<'_, PyAny>) -> PyResult<()> {
        if let Message::Call((method, subject, arrays), reply) = message
            && !self.is_closed()
        {
            self.0.open.lock().push(reply);
            let answer = handler.call1((method, &*subject, arrays)).and_then(|a| read(&a));
            let (reply, answer) = (self.0.open.lock().pop(), answer.inspect_err(|_| self.close())?);
            reply.map(|reply| reply.try_send(answer));
        }
        Ok(())
    }

    pub fn begin_update(&self) -> MutexGuard<'_, ()> {
        self.0.updating.lock()
    }

    pub fn is_closed(&self) -> bool {
        self.0.closed.load(SeqCst)
    }

    fn wake(&self) {
        self.0.sender.send(Message::Wake).ok();
    }
}

/// Does `work` on a new thread, while this one heeds signals.
pub fn attend<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> PyResult<T> + Send + 'static,
) -> PyResult<T> {
    Calls::new().attend(py, None, None, work)
}

/// An answer is `None`, an array, or the kind and the text of an oracle's finding.
fn read(answer: &Bound<'_, PyAny>) -> PyResult<Reply> {
    if let Ok(numbers) = answer.extract::<Option<Numbers>>() {
        return Ok(Ok(numbers.map(|numbers| numbers.0)));
    }
    let (kind, text): (String, String) = answer.extract()?;
    Ok(Err(match kind.as_str() {
        "infeasible" => OracleError::Infeasible(text),
        "unbounded" => OracleError::Unbounded(text),
        _ => OracleError::Inconclusive(text),
    }))
}
