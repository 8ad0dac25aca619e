//! Who asks for a write, with what right, and until when.

use std::{fmt, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use tokio::time::Instant;

use crate::pause::Pauses;
use crate::{Name, Outcome, WriteResult};

/// However patient its port is, a command that has lain unread may not get older than this.
pub(crate) const LONGEST_BACKLOG: Duration = Duration::from_secs(10);

/// Who asks for a write. Its right and its deadline are checked when the write is queued, and
/// again just before each frame is sent.
#[derive(Clone, Debug)]
pub struct Caller {
    pub(crate) service: &'static str,
    pub(crate) origin: Arc<str>,
    pub(crate) user: Option<Name>,
    denial: Option<&'static str>,
    checks: Vec<RightCheck>,
    expiry: Option<(Instant, &'static str)>,
    pub(super) splits: bool,
    /// The gateway itself, which the configuration has told to write.
    pub(super) privileged: bool,
}

#[derive(Clone)]
struct RightCheck(Arc<AssertUnwindSafe<Box<Denial>>>);

type Denial = dyn Fn() -> Option<&'static str> + Send + Sync;

impl fmt::Debug for RightCheck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("RightCheck")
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
            splits: false,
            privileged: false,
        }
    }

    /// Says which token it has shown.
    pub fn named(self, user: &Name) -> Self {
        Self { user: Some(user.clone()), ..self }
    }

    /// Forbids its writes, if there is a reason to.
    pub fn denied(self, reason: Option<&'static str>) -> Self {
        Self { denial: reason, ..self }
    }

    /// Forbids its writes whenever `denial` gives a reason, as for a token that has been revoked
    /// since. `denial` runs on a port's thread, so it must not block.
    pub fn checked_by(
        mut self,
        denial: impl Fn() -> Option<&'static str> + Send + Sync + 'static,
    ) -> Self {
        self.checks.push(RightCheck(Arc::new(AssertUnwindSafe(Box::new(denial)))));
        self
    }

    /// Refuses its writes from `at` on, for this reason. Of several deadlines the first holds.
    pub fn expiring(self, at: Instant, why: &'static str) -> Self {
        Self { expiry: self.expiry.into_iter().chain([(at, why)]).min(), ..self }
    }

    /// Says that its command may have lain unread in its connection since then.
    pub fn unread_since(self, since: Instant) -> Self {
        const WHY: &str = "not sent: this command has waited too long behind others on its \
                           connection; read each answer, and send commands more slowly";
        // A shorter time is the usual one, and leaves the port's `write_timeout` whole.
        match since.elapsed() > Duration::from_secs(1) {
            true => self.expiring(since + LONGEST_BACKLOG, WHY),
            false => self,
        }
    }

    /// Lets a write that does not fit one frame go in several.
    pub fn splitting(self) -> Self {
        Self { splits: true, ..self }
    }

    /// Just after a pause, its command may be as old as the pause, and may wait that much less.
    pub(crate) fn allowing_for_pause(self, pauses: &Pauses, longest_wait: Duration) -> Self {
        const WHY: &str = "not sent: the gateway was frozen, so this command may be too old; \
                           send it again if it is still wanted";
        match pauses.backlog_since() {
            Some(since) => self.expiring(since + longest_wait.min(LONGEST_BACKLOG), WHY),
            None => self,
        }
    }

    pub(crate) fn privileged(self) -> Self {
        Self { privileged: true, ..self }
    }

    /// The token that it has shown.
    pub fn user(&self) -> Option<&Name> {
        self.user.as_ref()
    }

    /// Whether it may write the tags that are writable.
    pub fn may_write(&self) -> bool {
        self.denial().is_none()
    }

    /// Why it has no right to write at this moment.
    pub(crate) fn denial(&self) -> Option<&'static str> {
        self.denial.or_else(|| self.checks.iter().find_map(|check| (check.0.0)()))
    }

    /// Why its command is too old at this moment.
    pub(crate) fn lateness(&self) -> Option<&'static str> {
        self.expiry.filter(|&(at, _)| at <= Instant::now()).map(|(_, why)| why)
    }

    pub(super) fn expires_at(&self) -> Option<Instant> {
        self.expiry.map(|(at, _)| at)
    }

    /// The result of its write, if that must not be sent at this moment.
    pub(super) fn refusal(&self) -> Option<WriteResult> {
        let forbidden = self.denial().map(|why| WriteResult::new(Outcome::Forbidden, why));
        forbidden.or_else(|| self.lateness().map(|why| WriteResult::new(Outcome::Throttled, why)))
    }
}
