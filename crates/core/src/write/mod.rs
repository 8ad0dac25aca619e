//! The one path of every write: [`submit`] checks its permission, type, range and scaling, and puts
//! it in its port's [`queue`]. The caller then holds a [`PendingWrite`], the port takes a [`Job`],
//! and the two share a [`ticket`].

mod caller;
mod computed;
mod job;
mod limit;
mod outcome;
mod pending;
mod queue;
mod recent;
mod series;
mod size;
mod submit;
mod ticket;

pub use caller::Caller;
pub(crate) use caller::MAX_UNREAD_TIME;
pub use computed::ComputedWrite;
pub(crate) use job::{Item, Job};
pub use limit::WriteLimit;
pub use outcome::{Outcome, WriteResult};
pub use pending::PendingWrite;
pub(crate) use queue::{Queue, RELOADING, STOPPING};
pub(crate) use recent::RecentWrites;
pub use series::WriteSeries;
pub(crate) use size::WriteSize;
pub(crate) use submit::still_pulsing;
pub(crate) use ticket::WriteContext;
