use crate::config::ConfigArg;
use crate::{daemon, failure::Failure};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: ConfigArg,
}

impl Args {
    pub(crate) async fn execute(self) -> Result<(), Failure> {
        daemon::run(self.config.load()?, |_| {}).await
    }
}
