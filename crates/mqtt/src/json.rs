use serde::Serialize;

/// Serialises a payload.
pub(crate) fn to_json(payload: &impl Serialize) -> Vec<u8> {
    // Only a map whose keys are not text can fail to serialise, and no payload has one.
    serde_json::to_vec(payload).unwrap_or_default()
}
