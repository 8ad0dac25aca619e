//! Writes the differences one by one, and sums up their outcomes.

use a2gw_core::internal::WriteSeries;
use a2gw_core::{Outcome, WriteResult};
use tokio_util::sync::CancellationToken;

use super::comparison::Difference;

/// Returns the result of each write up to the first that fails.
///
/// Until the first write is sent, `caller_gone` withdraws it. After that the rest follow, as half of
/// one set of values and half of another does more harm than either.
pub(super) async fn write_each(
    series: &WriteSeries,
    differences: &[Difference],
    caller_gone: &CancellationToken,
) -> Vec<WriteResult> {
    let mut results = Vec::new();
    for (index, Difference { tag, new, .. }) in differences.iter().enumerate() {
        let write = series.write(tag, new.clone());
        let result = match index {
            0 => write.result_or_withdraw(caller_gone.cancelled()).await,
            _ => write.result().await,
        };
        let has_failed = !is_written(&result);
        results.push(result);
        if has_failed {
            // The caller may be gone, and the event log has only the writes that were attempted.
            let rest = differences[index + 1..].iter().map(|each| &**each.tag.name());
            let not_attempted = rest.collect::<Vec<_>>().join(", ");
            let (device, tag) = (tag.device(), tag.name());
            tracing::warn!(%device, %tag, not_attempted, "a restore of settings has stopped");
            break;
        }
    }
    results
}

fn is_written(result: &WriteResult) -> bool {
    matches!(result.outcome, Outcome::Confirmed | Outcome::Overridden | Outcome::Accepted)
}

/// The result of the whole restore.
pub(super) fn summary(differences: &[Difference], results: &[WriteResult]) -> WriteResult {
    let Some(index) = results.iter().position(|result| !is_written(result)) else {
        let first = |outcome| results.iter().find(|result| result.outcome == outcome).cloned();
        let worst = first(Outcome::Overridden).or_else(|| first(Outcome::Accepted));
        return worst.unwrap_or_else(|| WriteResult::plain(Outcome::Confirmed));
    };
    let mut summary = results[index].clone();
    // As with an action, any other outcome would claim that nothing was sent.
    if index > 0 && summary.outcome != Outcome::Rejected {
        summary.outcome = Outcome::Unknown;
    }
    let (name, count) = (differences[index].tag.name(), differences.len());
    let why = summary.detail.unwrap_or_default();
    summary.detail =
        Some(format!("the restore stopped at `{name}`, with {index} of {count} written: {why}"));
    summary
}
