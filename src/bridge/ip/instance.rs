//! A model's instance, which can be cloned like our own models.
//!
//! It is made at its first call. So a clone from before that needs nothing of the model, and a
//! later one holds only saved bytes until it runs.

use std::sync::{Arc, Mutex, PoisonError};

use super::library::Connection;
use super::{Message, ModelSpec, Op, RequestHandler, refuse};
use crate::error::{Error, Result};

pub(crate) struct Instance {
    recipe: Arc<ModelSpec>,
    /// Locked only to be cloned, which several threads may do at once.
    state: Mutex<InstanceState>,
}

enum InstanceState {
    /// At reset, or with these bytes to restore.
    Dormant(Option<Arc<[u8]>>),
    Live(Connection),
    /// It has failed, or is the clone of one that could not be saved. Every call says so.
    Lost(Error),
}

impl Instance {
    pub(crate) fn new(recipe: &Arc<ModelSpec>) -> Self {
        Self { recipe: recipe.clone(), state: Mutex::new(InstanceState::Dormant(None)) }
    }

    /// Makes a call with these bytes of input and room for output, and returns its answer. Each
    /// of the model's requests goes to `answer`.
    pub(crate) fn call(
        &mut self,
        message: Message,
        bytes: (&[u8], &mut [u8]),
        mut answer: impl FnMut(&ModelSpec, &mut Message, &[u8], &mut [u8]) -> Result<()>,
    ) -> Result<Message> {
        let (recipe, state) = (&*self.recipe, self.state.get_mut());
        let state = state.unwrap_or_else(PoisonError::into_inner);
        let answer: &mut RequestHandler<'_> =
            &mut |request, input, room| answer(recipe, request, input, room);
        let result = state.wake(recipe).and_then(|connection| {
            connection.call(message, bytes, answer).map_err(|error| recipe.order.fault(error))
        });
        result.inspect_err(|error| *state = InstanceState::Lost(error.clone()))
    }

    /// An error of this model's, on the line that names it.
    pub(crate) fn fault(&self, error: Error) -> Error {
        self.recipe.order.fault(error)
    }
}

impl InstanceState {
    fn wake(&mut self, recipe: &ModelSpec) -> Result<&mut Connection> {
        match self {
            Self::Live(connection) => Ok(connection),
            Self::Lost(error) => Err(error.clone()),
            Self::Dormant(saved) => {
                let mut connection = recipe.create()?;
                if let Some(saved) = saved {
                    let call =
                        connection.call(Message::new(Op::Restore), (saved, &mut []), &mut refuse);
                    call.map_err(|error| recipe.order.fault(error))?;
                }
                *self = Self::Live(connection);
                self.wake(recipe)
            }
        }
    }
}

fn save(connection: &mut Connection) -> Result<Arc<[u8]>> {
    let mut saved = None;
    connection.call(Message::new(Op::Save), (&[], &mut []), &mut |request, bytes, _| {
        saved = Some(bytes.into());
        if request.op == Op::Keep { Ok(()) } else { Err(request.misplaced()) }
    })?;
    saved.ok_or_else(|| {
        Error::new("it cannot go on from a snapshot").fix("give it `save` and `restore`")
    })
}

impl Clone for Instance {
    fn clone(&self) -> Self {
        let state = match &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner) {
            InstanceState::Dormant(saved) => InstanceState::Dormant(saved.clone()),
            InstanceState::Lost(error) => InstanceState::Lost(error.clone()),
            InstanceState::Live(connection) => match save(connection) {
                Ok(saved) => InstanceState::Dormant(Some(saved)),
                Err(error) => InstanceState::Lost(self.fault(error)),
            },
        };
        Self { recipe: self.recipe.clone(), state: Mutex::new(state) }
    }
}
