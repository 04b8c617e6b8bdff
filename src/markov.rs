//! Markov chains. An [`absorbing`] chain follows one job through its checks and retries. A [`wear`]
//! chain follows a system as it loses units over its life.

pub(crate) mod absorbing;
pub(crate) mod wear;
