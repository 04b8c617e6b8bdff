//! The trait that every model implements.

use std::any::Any;

use dyn_clone::DynClone;

use crate::error::Result;
use crate::kernel::{Context, Dmi, Payload, Response, Wait};
use crate::units::{Address, Duration};

/// A piece of hardware. A target implements [`transport`](Self::transport), an initiator
/// [`resume`](Self::resume), and an interconnect the former by calling its own targets.
///
/// A model must be `Clone`, which is how its state is saved.
#[allow(unused_variables, reason = "the names document the defaults' parameters")]
pub trait Model: Any + DynClone + Send + Sync {
    /// Runs until the model must wait. It is first called when the model is added.
    ///
    /// An error stops the simulation.
    fn resume(&mut self, cx: &mut Context) -> Result<Wait> {
        Ok(Wait::Forever)
    }

    /// Serves a transaction that arrives at `cx.now() + *delay`: sets its response, and adds the
    /// time that it takes to `delay`.
    fn transport(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
        payload.response = Response::CommandError;
    }

    /// Serves a loader or debugger, in no time. Returns how many bytes it moved.
    fn transport_debug(&mut self, payload: &mut Payload<'_>, cx: &mut Context) -> usize {
        0
    }

    /// Grants direct access to the memory around `address`, or refuses.
    fn direct_memory(&mut self, address: Address, cx: &mut Context) -> Option<Dmi> {
        None
    }
}

dyn_clone::clone_trait_object!(Model);
