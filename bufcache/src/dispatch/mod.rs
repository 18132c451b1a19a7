//! The way to the device: sending requests, counting them, and waiting for them.
//!
//! A request owns the frames that it uses. So whoever waits for it may give up at any point, and no
//! memory is freed under the device.

mod batch;
mod dispatcher;
mod loader;
mod ticket;

pub(crate) use self::batch::Batch;
pub(crate) use self::dispatcher::{Dispatcher, Operation, Requests, SubmitMode};
pub(crate) use self::loader::Loader;
pub(crate) use self::ticket::Ticket;
