use crate::config::Source;
use crate::{daemon, failure::Failure, trace::TraceArg};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: Source,

    #[command(flatten)]
    trace: TraceArg,
}

impl Args {
    pub(crate) async fn execute(self) -> Result<(), Failure> {
        daemon::run(self.config.load()?, Some(&self.config), &self.trace.start()?, |_| {}).await
    }
}
