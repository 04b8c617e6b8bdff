//! The calls and answers that a model has had since its reset. Repeating them puts a new instance
//! in the same state, so a model with no `save`, such as a SystemC module, can still be cloned.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use super::connection::Connection;
use super::{Message, ModelCall, RequestHandler};
use crate::error::{Error, Result, refuse};

/// The most bytes that a history may take.
const MAX_BYTES: usize = 256 << 20;

/// A call or an answer of ours, with the bytes that went with it.
type SentMessage = (Message, Box<[u8]>);

struct PastCall {
    call: SentMessage,
    /// The size of its output.
    room: usize,
    answers: Vec<SentMessage>,
}

#[derive(Default)]
pub(super) struct CallHistory {
    /// Clones share these calls.
    shared: Vec<Arc<[PastCall]>>,
    latest: Vec<PastCall>,
    bytes: usize,
    hash: DefaultHasher,
}

impl CallHistory {
    fn keep(&mut self, message: Message, bytes: &[u8]) -> SentMessage {
        let Message { op, index, value, time } = message;
        (op.repr, index, value, time, bytes).hash(&mut self.hash);
        self.bytes += size_of::<PastCall>() + bytes.len();
        (message, bytes.into())
    }

    /// Makes a call, and keeps it.
    pub(super) fn call(
        &mut self,
        model: &mut Connection,
        call: ModelCall,
        answer: &mut RequestHandler,
    ) -> Result<Message> {
        let (sent, room) = (self.keep(call.message, call.input), call.output.len());
        let mut answers = Vec::new();
        let result = model.call(call, &mut |request, input, output| {
            answer(request, input, output).map(|()| answers.push(self.keep(*request, output)))
        });
        self.latest.push(PastCall { call: sent, room, answers });
        result
    }

    pub(super) fn is_too_long(&self) -> bool {
        self.bytes > MAX_BYTES
    }

    /// Stands for the model's state, which may differ wherever the histories do.
    pub(super) fn digest(&self) -> Arc<[u8]> {
        self.hash.finish().to_le_bytes().into()
    }

    pub(super) fn share(&mut self) -> Self {
        let latest = std::mem::take(&mut self.latest);
        self.shared.extend((!latest.is_empty()).then(|| latest.into()));
        let (shared, hash) = (self.shared.clone(), self.hash.clone());
        Self { shared, latest: Vec::new(), bytes: self.bytes, hash }
    }

    /// Makes every call again, to a `model` that is at its reset.
    pub(super) fn repeat(&self, model: &mut Connection) -> Result<()> {
        for PastCall { call: (message, input), room, answers } in
            self.shared.iter().flat_map(|calls| &calls[..]).chain(&self.latest)
        {
            let (output, mut answers) = (&mut vec![0; *room], answers.iter());
            model.call(ModelCall { message: *message, input, output }, &mut |request, _, to| {
                let same =
                    |(it, bytes): &&SentMessage| it.op == request.op && bytes.len() == to.len();
                let (answer, bytes) = answers.next().filter(same).ok_or_else(differs)?;
                *request = *answer;
                to.copy_from_slice(bytes);
                Ok(())
            })?;
            answers.next().map_or(Ok(()), |_| Err(differs()))?;
        }
        Ok(())
    }
}

fn differs() -> Error {
    Error::new("two of its instances differ, given the same calls")
        .fix("take away whatever it does by chance or by the clock on the wall")
}

pub(super) fn too_long<T>() -> Result<T> {
    let cause = format!("it has no `save`, and its calls so far take over {} MiB", MAX_BYTES >> 20);
    refuse(cause, "shorten the mode or the horizon, or give it `save` and `restore`")
}
