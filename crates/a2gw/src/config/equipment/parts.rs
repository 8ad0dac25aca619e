//! Checks that each piece of equipment has the tags that it names, and that they suit their roles.

use a2gw_core::Kind;
use a2gw_core::internal::EquipmentKind;

use super::Instance;
use crate::config::Findings;
use crate::config::tag_directory::{TagDirectory, TagFacts};
use crate::config::tree::Node;

pub(super) struct Role {
    pub(super) name: &'static str,
    is_required: bool,
    needs: Need,
}

/// What a role asks of its tag.
#[derive(Clone, Copy)]
enum Need {
    Command,
    Bit,
    Number,
    /// A number, or named states.
    Level,
    /// Named states, a text or a bit.
    State,
}

const fn required(name: &'static str, needs: Need) -> Role {
    Role { name, is_required: true, needs }
}

const fn optional(name: &'static str, needs: Need) -> Role {
    Role { name, is_required: false, needs }
}

pub(super) fn roles(kind: EquipmentKind) -> Vec<Role> {
    use Need::{Bit, Command, Level, Number, State};
    match kind {
        EquipmentKind::Cover | EquipmentKind::Valve => vec![
            required("open", Command),
            required("close", Command),
            optional("stop", Command),
            optional("state", State),
            optional("position", Number),
        ],
        EquipmentKind::Climate => vec![
            required("temperature", Number),
            required("setpoint", Number),
            optional("on", Bit),
            optional("active", Bit),
        ],
        EquipmentKind::Light => vec![required("on", Bit), optional("brightness", Number)],
        EquipmentKind::Fan => vec![required("on", Bit), optional("speed", Level)],
    }
}

impl Need {
    /// The error says what would suit.
    fn check(self, tag: &TagFacts<'_>) -> Result<(), &'static str> {
        let has_names = tag.options.meaning.is_some();
        let (suits, needed) = match self {
            Self::Command => {
                (tag.kind == Kind::Bit && tag.options.writable, "an action, or a writable bit")
            }
            Self::Bit => (tag.kind == Kind::Bit && tag.is_readable, "a bit that can be read"),
            Self::Number => (tag.kind.is_numeric() && !has_names, "a number"),
            Self::Level => (tag.kind.is_numeric(), "a number, or a word with `states`"),
            Self::State => (
                tag.is_readable && (has_names || matches!(tag.kind, Kind::Bit | Kind::Text)),
                "a tag with `states`, a text or a bit",
            ),
        };
        suits.then_some(()).ok_or(needed)
    }
}

pub(crate) fn check_parts(
    instance: &Instance,
    directory: &TagDirectory<'_>,
    findings: &mut Findings<'_>,
) {
    let Ok(device) = directory.device(&instance.device) else { return };
    let (path, equipment) = (instance.path(), &instance.equipment);
    let roles = equipment.kind.map(roles).unwrap_or_default();
    for (part, tag) in &equipment.parts {
        let problem = match directory.tag(device, tag, &[]) {
            Ok(id) => roles.iter().find(|role| role.name == &**part).and_then(|role| {
                let needed = role.needs.check(&directory.facts(id)).err()?;
                Some(format!("`{tag}` does not suit the role `{part}`, which needs {needed}"))
            }),
            Err(missing) => missing.message(),
        };
        let key = match instance.made_tags.contains(tag) {
            true => vec!["devices", &instance.device, "tags", tag],
            false => [&path[..], &["tags", part]].concat(),
        };
        problem.into_iter().for_each(|why| findings.error(&key, why));
    }
    let given = findings.tree().find(&[&path[..], &["tags"]].concat());
    for Role { name, .. } in roles.iter().filter(|role| role.is_required) {
        if instance.tag_of(name).is_none() && !given.is_some_and(|given| given.has_rejected(name)) {
            let template =
                findings.tree().find(&[&path[..], &["template"]].concat()).and_then(Node::as_text);
            let in_template = template.map(|template| {
                let there = findings.origin(&["templates", template, "tags"]);
                format!(", or give the template `{template}` ({there}) a tag of that name")
            });
            let in_template = in_template.unwrap_or_default();
            let fix = format!(
                "the role `{name}` has no tag; add `tags = {{ {name} = \"TAG\" }}`{in_template}"
            );
            findings.error(&path, fix);
        }
    }
}
