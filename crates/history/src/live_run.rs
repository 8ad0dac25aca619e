/// The run that is being recorded.
#[derive(Clone, Copy)]
pub(crate) struct LiveRun {
    pub(crate) id: i64,
    /// Every change up to this time has been recorded.
    pub(crate) until: i64,
}
