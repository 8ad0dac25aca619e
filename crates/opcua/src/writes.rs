//! A write of one node, and its status.

use a2gw_core::{Caller, Outcome, PendingWrite, WriteResult};
use opcua::server::node_manager::ParsedWriteValue;
use opcua::types::{AttributeId, StatusCode};

use crate::nodes::Nodes;
use crate::values;

/// Queues the write, or logs why it is refused and returns that status. `exists` is whether the
/// address space has the node, which need not be a tag.
pub(crate) fn start(
    nodes: &Nodes,
    caller: &Caller,
    write: &ParsedWriteValue,
    exists: bool,
) -> Result<PendingWrite, StatusCode> {
    let refuse = |status, outcome, detail: &str| {
        let (device, tag) = Nodes::names(&write.node_id);
        nodes.gateway.refuse_write(caller, device, Some(tag), &WriteResult::new(outcome, detail));
        status
    };
    let invalid = |status, detail: &str| refuse(status, Outcome::Invalid, detail);
    let found = nodes.find(&write.node_id).filter(|_| write.attribute_id == AttributeId::Value);
    let (device, tag) = found.ok_or_else(|| match exists {
        true => refuse(
            StatusCode::BadNotWritable,
            Outcome::Forbidden,
            "only a tag's value can be written",
        ),
        false => invalid(
            StatusCode::BadNodeIdUnknown,
            "there is no such node; a tag's id is `device.tag`",
        ),
    })?;
    if write.index_range.has_range() || write.value.status() != StatusCode::Good {
        return Err(invalid(
            StatusCode::BadWriteNotSupported,
            "write the whole value, with no status but Good",
        ));
    }
    let scalar = write.value.value.as_ref().and_then(|variant| values::scalar(&tag, variant));
    let input = scalar.and_then(|scalar| tag.input(scalar).ok()).ok_or_else(|| {
        let fix =
            format!("`{}` takes a {:?}, and no other type", tag.name(), values::data_type(&tag));
        invalid(StatusCode::BadTypeMismatch, &fix)
    })?;
    Ok(device.write(caller, &[(tag.name(), input)]))
}

pub(crate) fn status(outcome: Outcome, caller: &Caller) -> StatusCode {
    match outcome {
        Outcome::Confirmed | Outcome::Accepted => StatusCode::Good,
        Outcome::Overridden => StatusCode::GoodLocalOverride,
        Outcome::Invalid => StatusCode::BadOutOfRange,
        Outcome::Forbidden if caller.may_write() => StatusCode::BadNotWritable,
        Outcome::Forbidden => StatusCode::BadUserAccessDenied,
        Outcome::Throttled => StatusCode::BadResourceUnavailable,
        Outcome::Offline => StatusCode::BadNoCommunication,
        Outcome::Rejected => StatusCode::BadDeviceFailure,
        Outcome::Unknown => StatusCode::BadTimeout,
    }
}
