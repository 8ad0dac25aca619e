//! Finds the literals in a formula that cannot suit their tags. Jinja would take `mode == 'atuo'`
//! as false for ever, and `mode > 1` as true.

use std::collections::BTreeMap;

use a2gw_core::{Kind, Meaning, TagOptions, did_you_mean};

use super::FormulaError;
use super::syntax::{Literal, Reference, Syntax};

impl Syntax {
    /// Checks what a reference is compared with, given the type and the options of its tag.
    pub fn check_input(
        &self,
        reference: &Reference,
        kind: Kind,
        options: &TagOptions,
    ) -> Result<(), FormulaError> {
        let name = &reference.tag;
        for Literal { span, value } in &reference.comparands {
            let problem = match (kind, states(options), value.as_str()) {
                (_, Some(states), Some(text)) => check_state(text, states),
                (_, Some(states), None) => {
                    // A state that has no name is a number.
                    let number = value.as_i64().and_then(|number| i16::try_from(number).ok());
                    let named = number.and_then(|number| states.get(&number));
                    named.map(|state| format!("`{name}` is a name here; compare it with '{state}'"))
                }
                (Kind::Bit, _, Some(_)) => {
                    Some(format!("`{name}` is true or false; write `{name}` or `not {name}`"))
                }
                (Kind::Word | Kind::Float, _, Some(_)) if options.meaning.is_none() => {
                    Some(format!("`{name}` is a number; remove the quotes"))
                }
                (Kind::Text | Kind::Clock, _, None) if value.is_number() => Some(format!(
                    "`{name}` is text; write `{name} | float` to compare it with a number"
                )),
                _ => None,
            };
            problem.map_or(Ok(()), |why| Err(FormulaError::at(&self.text, span.start, why)))?;
        }
        Ok(())
    }

    /// Checks the texts that the formula can give, given the type and the options of its own tag.
    pub fn check_results(&self, kind: Kind, options: &TagOptions) -> Result<(), FormulaError> {
        for Literal { span, value } in &self.results {
            let problem = match (kind, states(options)) {
                (Kind::Text, _) => None,
                (_, Some(states)) => check_state(value.as_str().unwrap_or_default(), states),
                _ => Some("this is text; give the tag `states`, or `type = \"text\"`".into()),
            };
            problem.map_or(Ok(()), |why| Err(FormulaError::at(&self.text, span.start, why)))?;
        }
        Ok(())
    }
}

pub(super) fn states(options: &TagOptions) -> Option<&BTreeMap<i16, String>> {
    if let Some(Meaning::States(states)) = &options.meaning { Some(states) } else { None }
}

fn check_state(text: &str, states: &BTreeMap<i16, String>) -> Option<String> {
    let names = || states.values().map(String::as_str);
    names().all(|name| name != text).then(|| {
        format!("'{text:.64}' is not one of the `states`; {}", did_you_mean(text, names()))
    })
}
