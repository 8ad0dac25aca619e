//! Moves a template's tag to one instance's addresses.

use std::collections::HashSet;

use alpha2::{Address, Area};

use crate::config::spelling::address_without_space;
use crate::config::tree::{Content, Node};

/// Adds `shift` to the number of each CB and CW in a tag's table, and to its `modbus_address`.
/// Returns whether there was any. A number that gets out of range is reported by the tag's checks.
pub(super) fn shift_tag(tag: &mut Node, shift: i64) -> bool {
    let mut has_moved = false;
    let mut moved = |text: &str| shifted(text, shift).inspect(|_| has_moved = true);
    if let Some(address) = tag.child_mut("address")
        && let Some(text) = address.as_text().and_then(&mut moved)
    {
        address.content = Content::Text(text.into());
    }
    if let Some(Node { content: Content::List(steps), .. }) = tag.child_mut("action") {
        for frame in steps.iter_mut().filter_map(Node::as_table_mut) {
            let count = frame.entries.len();
            let keys: Vec<_> = frame
                .entries
                .keys()
                .map(|key| moved(key).map_or(key.clone(), Into::into))
                .collect();
            // Two spellings of one address would become one key. As they are, they get their error.
            if keys.iter().collect::<HashSet<_>>().len() == count {
                let values = std::mem::take(&mut frame.entries).into_values();
                frame.entries = keys.into_iter().zip(values).collect();
            }
        }
    }
    if let Some(place) = tag.child_mut("modbus_address") {
        let number = match place.content {
            Content::Integer(number) => Some(number),
            _ => place.as_text().and_then(|text| text.trim().parse().ok()),
        };
        if let Some(number) = number {
            (place.content, has_moved) = (Content::Integer(number.saturating_add(shift)), true);
        }
    }
    has_moved
}

fn shifted(text: &str, shift: i64) -> Option<String> {
    let address: Address = address_without_space(text)?.parse().ok()?;
    let is_linked = matches!(address.area(), Area::CommunicationBit | Area::CommunicationWord);
    is_linked.then(|| format!("{}{}", address.area().prefix(), i64::from(address.number()) + shift))
}
