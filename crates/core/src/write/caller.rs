//! Who asks for a write, with what permission, and with what deadline.

use std::{fmt, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use tokio::time::Instant;

use crate::pause::Pauses;
use crate::{Name, Outcome, WriteResult};

/// A command that has waited unread in its connection expires at this age, however long the port's
/// `write_timeout` is.
pub(crate) const MAX_UNREAD_TIME: Duration = Duration::from_secs(10);

/// Who asks for a write. The permission and the deadline are checked when the write is queued, and
/// again just before each frame is sent.
#[derive(Clone, Debug)]
pub struct Caller {
    pub(crate) service: &'static str,
    pub(crate) origin: Arc<str>,
    pub(crate) user: Option<Name>,
    denial: Option<&'static str>,
    checks: Vec<PermissionCheck>,
    expiry: Option<(Instant, &'static str)>,
    pub(super) may_split: bool,
    pub(super) keeps_frames_whole: bool,
    /// True for the gateway's own writes, such as those of `clock_sync`. They may go to a tag that
    /// is not `writable`.
    pub(super) privileged: bool,
    /// True for a heartbeat, whose writes overtake others, and stay out of the event log.
    pub(crate) is_heartbeat: bool,
}

#[derive(Clone)]
struct PermissionCheck(Arc<AssertUnwindSafe<Box<Denial>>>);

type Denial = dyn Fn() -> Option<&'static str> + Send + Sync;

impl fmt::Debug for PermissionCheck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PermissionCheck")
    }
}

impl Caller {
    /// A caller who may write, from `origin` by way of `service`.
    pub fn new(service: &'static str, origin: impl fmt::Display) -> Self {
        Self {
            service,
            origin: origin.to_string().into(),
            user: None,
            denial: None,
            checks: Vec::new(),
            expiry: None,
            may_split: false,
            keeps_frames_whole: false,
            privileged: false,
            is_heartbeat: false,
        }
    }

    /// Sets the name of the token that the caller has presented.
    pub fn named(self, user: &Name) -> Self {
        Self { user: Some(user.clone()), ..self }
    }

    /// Forbids the caller's writes, if a reason is given.
    pub fn denied(self, reason: Option<&'static str>) -> Self {
        Self { denial: reason, ..self }
    }

    /// Forbids the caller's writes whenever `denial` returns a reason, for example because its
    /// token has been revoked meanwhile. `denial` runs on a port's thread, so it must not block.
    #[doc(hidden)]
    pub fn checked_by(
        mut self,
        denial: impl Fn() -> Option<&'static str> + Send + Sync + 'static,
    ) -> Self {
        self.checks.push(PermissionCheck(Arc::new(AssertUnwindSafe(Box::new(denial)))));
        self
    }

    /// Refuses the caller's writes from `at` on, with the reason `why`. Of several deadlines, the
    /// earliest applies.
    #[doc(hidden)]
    pub fn expiring(self, at: Instant, why: &'static str) -> Self {
        Self { expiry: self.expiry.into_iter().chain([(at, why)]).min(), ..self }
    }

    /// Limits the age of a command that may have been waiting unread in its connection since
    /// `since`.
    #[doc(hidden)]
    pub fn unread_since(self, since: Instant) -> Self {
        const WHY: &str = "not sent: this command has waited too long behind others on its \
                           connection; read each answer, and send commands more slowly";
        // A wait of up to a second is normal, and does not shorten the port's `write_timeout`.
        match since.elapsed() > Duration::from_secs(1) {
            true => self.expiring(since + MAX_UNREAD_TIME, WHY),
            false => self,
        }
    }

    /// Allows a write that does not fit one frame to be sent in several.
    pub fn splitting(self) -> Self {
        Self { may_split: true, ..self }
    }

    /// For a client that makes its own frames, in which a value may matter even if it is unchanged,
    /// as in a stop. A write is then skipped only as a whole, and only if all its tags have a
    /// `write_limit`.
    #[doc(hidden)]
    pub fn keeping_frames_whole(self) -> Self {
        Self { keeps_frames_whole: true, ..self }
    }

    /// A command that is read just after a pause of the process may have arrived when that pause
    /// began. So this makes it expire `max_wait` after that moment.
    pub(crate) fn allowing_for_pause(self, pauses: &Pauses, max_wait: Duration) -> Self {
        const WHY: &str = "not sent: the gateway was frozen, so this command may be too old; \
                           send it again if it is still wanted";
        match pauses.backlog_since() {
            Some(since) => self.expiring(since + max_wait.min(MAX_UNREAD_TIME), WHY),
            None => self,
        }
    }

    pub(crate) fn heartbeat() -> Self {
        Self { is_heartbeat: true, ..Self::new("gateway", "heartbeat").privileged() }
    }

    pub(crate) fn privileged(self) -> Self {
        Self { privileged: true, ..self }
    }

    /// The name of the token that the caller has presented.
    pub fn user(&self) -> Option<&Name> {
        self.user.as_ref()
    }

    /// Whether the caller may write the tags that are writable.
    pub fn may_write(&self) -> bool {
        self.denial().is_none()
    }

    /// Why the caller may not write at this moment, or `None` if it may.
    pub(crate) fn denial(&self) -> Option<&'static str> {
        self.denial.or_else(|| self.checks.iter().find_map(|check| (check.0.0)()))
    }

    /// Why the command is too old, if its deadline has passed.
    pub(crate) fn expiry_reason(&self) -> Option<&'static str> {
        self.expiry.filter(|&(at, _)| at <= Instant::now()).map(|(_, why)| why)
    }

    pub(super) fn expires_at(&self) -> Option<Instant> {
        self.expiry.map(|(at, _)| at)
    }

    /// Checks the permission and the deadline. `Err` is the result of a write that fails them.
    pub(super) fn check(&self) -> Result<(), WriteResult> {
        if let Some(why) = self.denial() {
            Err(WriteResult::new(Outcome::Forbidden, why))
        } else if let Some(why) = self.expiry_reason() {
            Err(WriteResult::new(Outcome::Throttled, why))
        } else {
            Ok(())
        }
    }
}
