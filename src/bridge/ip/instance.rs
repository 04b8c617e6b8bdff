//! An instance of a C++ model, which can be cloned like our own models.
//!
//! The C++ object is constructed at the first call. A clone from before that needs nothing of the
//! model. A later clone asks the model to save its state, and holds only those bytes until it is
//! called itself. A program that cannot save is cloned by its [`CallHistory`].

use std::sync::{Arc, Mutex, PoisonError};

use super::connection::Connection;
use super::history::{self, CallHistory};
use super::{Message, ModelCall, ModelSpec, Op, RequestHandler, no_requests, setup};
use crate::code::{DecoderStatus, VendorCodec};
use crate::error::{Error, Result, refuse};

pub(crate) struct Instance {
    spec: Arc<ModelSpec>,
    /// Locked only to be cloned, which several threads may do at once.
    state: Mutex<InstanceState>,
}

/// What can be seen of a model's own state.
pub(crate) enum SavedState {
    /// Its bytes. It has none at reset.
    Known(Option<Arc<[u8]>>),
    /// It has failed, or cannot be saved.
    Unknown,
}

impl SavedState {
    /// An unknown state may hold an error, so it matches no other.
    pub(crate) fn matches(&self, other: &Self) -> bool {
        matches!((self, other), (Self::Known(own), Self::Known(other)) if own == other)
    }
}

enum InstanceState {
    /// At reset, or with these bytes to restore.
    Dormant(Option<Arc<[u8]>>),
    /// With these calls to repeat.
    Past(CallHistory),
    /// Only a program has a history, until that is too long: its calls are slow in any case.
    Live(Connection, Option<CallHistory>),
    /// It has failed, or is the clone of one that could not be saved. Every call says so.
    Lost(Error),
}

impl Instance {
    pub(crate) fn new(spec: &Arc<ModelSpec>) -> Self {
        Self { spec: spec.clone(), state: Mutex::new(InstanceState::Dormant(None)) }
    }

    pub(crate) fn saved_state(&self) -> SavedState {
        match self.clone().state.into_inner().unwrap_or_else(PoisonError::into_inner) {
            InstanceState::Dormant(saved) => SavedState::Known(saved),
            InstanceState::Past(history) => SavedState::Known(Some(history.digest())),
            InstanceState::Live(..) | InstanceState::Lost(_) => SavedState::Unknown,
        }
    }

    /// Makes a call, and returns its answer. Each of the model's requests goes to `answer`. The
    /// caller should pass an error through the model's `blame`.
    pub(crate) fn call(&mut self, call: ModelCall, answer: &mut RequestHandler) -> Result<Message> {
        let state = self.state.get_mut().unwrap_or_else(PoisonError::into_inner);
        let result = state.call(&self.spec, call, answer);
        result.inspect_err(|error| *state = InstanceState::Lost(error.clone()))
    }
}

impl VendorCodec for Instance {
    fn encode(&mut self, data: &[u8], check: &mut [u8]) -> Result<()> {
        let call = ModelCall { output: check, ..ModelCall::new(Op::Encode, data) };
        self.call(call, &mut no_requests).map(drop)
    }

    fn decode(&mut self, word: &[u8], data: &mut [u8]) -> Result<DecoderStatus> {
        let call = ModelCall { output: data, ..ModelCall::new(Op::Decode, word) };
        let verdict = self.call(call, &mut no_requests)?.value;
        let known = [DecoderStatus::Clean, DecoderStatus::Corrected, DecoderStatus::Detected];
        let unknown = || Error::new(format!("its decoder returns the verdict {verdict}"));
        known.get(verdict as usize).copied().ok_or_else(|| unknown().fix("correct the codec"))
    }
}

impl InstanceState {
    /// Calls the C++ object, which is constructed and restored if need be.
    fn call(
        &mut self,
        spec: &ModelSpec,
        call: ModelCall,
        answer: &mut RequestHandler,
    ) -> Result<Message> {
        let (mut connection, history);
        match self {
            Self::Live(connection, history) => {
                history.take_if(|history| history.is_too_long());
                return match history {
                    Some(history) => history.call(connection, call, answer),
                    None => connection.call(call, answer),
                };
            }
            Self::Lost(error) => return Err(error.clone()),
            Self::Dormant(None) => {
                connection = construct(spec)?;
                history = matches!(connection, Connection::Program(_)).then(CallHistory::default);
            }
            Self::Dormant(Some(saved)) => {
                (connection, history) = (construct(spec)?, None);
                connection.call(ModelCall::new(Op::Restore, saved), &mut no_requests)?;
            }
            Self::Past(past) => {
                (connection, history) = (construct(spec)?, Some(past.share()));
                past.repeat(&mut connection)?;
            }
        }
        *self = Self::Live(connection, history);
        self.call(spec, call, answer)
    }

    fn share(&mut self) -> Result<Self> {
        match self {
            Self::Dormant(saved) => Ok(Self::Dormant(saved.clone())),
            Self::Past(history) => Ok(Self::Past(history.share())),
            Self::Lost(error) => Err(error.clone()),
            Self::Live(connection, history) => match (save(connection)?, history, connection) {
                (Some(saved), ..) => Ok(Self::Dormant(Some(saved))),
                (None, Some(history), _) => Ok(Self::Past(history.share())),
                (None, None, Connection::Program(_)) => history::too_long(),
                (None, None, Connection::Loaded(_)) => {
                    refuse("it cannot go on from a snapshot", "give it `save` and `restore`")
                }
            },
        }
    }
}

fn construct(spec: &ModelSpec) -> Result<Connection> {
    let (connection, needs) = setup::construct(&spec.request)?;
    if needs != spec.needs {
        let cause = "two of its instances differ, given the same parameters";
        return refuse(cause, "keep no state outside its members");
    }
    Ok(connection)
}

/// Asks a model for the bytes of its state.
fn save(connection: &mut Connection) -> Result<Option<Arc<[u8]>>> {
    let mut saved = None;
    connection.call(ModelCall::new(Op::Save, &[]), &mut |request, bytes, _| {
        saved = Some(bytes.into());
        if request.op == Op::Keep { Ok(()) } else { Err(request.misplaced()) }
    })?;
    Ok(saved)
}

impl Clone for Instance {
    fn clone(&self) -> Self {
        let state = self.state.lock().unwrap_or_else(PoisonError::into_inner).share();
        let state = Mutex::new(state.unwrap_or_else(InstanceState::Lost));
        Self { spec: self.spec.clone(), state }
    }
}
