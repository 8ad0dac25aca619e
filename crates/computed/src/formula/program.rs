//! Compiles formulas, and evaluates them.

use std::{collections::HashMap, ops::Range, sync::Arc};

use a2gw_core::{Kind, Raw, TagOptions};
use minijinja::value::{Object, Value};
use minijinja::{ErrorKind, Expression};

use super::dialect::{ENVIRONMENT, POWER_GUARD};
use super::error::describe;
use super::{FormulaError, Input, Syntax, values};

/// The library takes about 12 kB for each program.
const MAX_PROGRAMS: usize = 10_000;

type Program = Expression<'static, 'static>;

/// Compiles a configuration's formulas. Those that differ only in their tags and their numbers, as
/// the instances of a template do, share one program.
#[derive(Default)]
pub struct Compiler {
    programs: HashMap<String, Arc<Program>>,
}

/// A formula that is ready to be evaluated.
pub struct Formula {
    /// Its variables `_0`, `_1` and so on are the inputs, and then the numbers.
    program: Arc<Program>,
    numbers: Box<[Value]>,
}

#[derive(Debug)]
struct Variables(Vec<Value>);

impl Object for Variables {
    fn get_value(self: &Arc<Self>, name: &Value) -> Option<Value> {
        self.get_value_by_str(name.as_str()?)
    }

    fn get_value_by_str(self: &Arc<Self>, name: &str) -> Option<Value> {
        self.0.get(name.strip_prefix('_')?.parse::<usize>().ok()?).cloned()
    }
}

impl Compiler {
    /// The formula then takes one input for each of the syntax's references, in their order.
    pub fn compile(&mut self, syntax: &Syntax) -> Result<Formula, FormulaError> {
        let spans = (syntax.references.iter().map(|reference| &reference.span))
            .chain(syntax.numbers.iter().map(|number| &number.span));
        let variables =
            spans.enumerate().map(|(index, span)| (span.clone(), format!(" _{index} ")));
        // A power is the only operator that makes NaN of ordinary numbers.
        let guards = syntax.powers.iter().flat_map(|&Range { start, end }| {
            [(start..start, format!(" {POWER_GUARD}(")), (end..end, ")".into())]
        });
        let text = syntax.replacing(variables.chain(guards).collect());
        let error = |message: String| FormulaError::at(&syntax.text, 0, message);
        let program = match self.programs.get(&text) {
            Some(known) => Arc::clone(known),
            None if self.programs.len() == MAX_PROGRAMS => {
                let fix = "share them among several gateways";
                return Err(error(format!("there are over {MAX_PROGRAMS} unlike formulas; {fix}")));
            }
            None => {
                let program = ENVIRONMENT.compile_expression_owned(text.clone());
                let program = Arc::new(program.map_err(|why| error(describe(&why)))?);
                self.programs.insert(text, Arc::clone(&program));
                program
            }
        };
        Ok(Formula { program, numbers: syntax.numbers.iter().map(|n| n.value.clone()).collect() })
    }
}

impl Formula {
    /// The raw value for a tag of this kind. The error says why there is none.
    pub(crate) fn evaluate<'a>(
        &self,
        inputs: impl Iterator<Item = &'a Input>,
        kind: Kind,
        options: &TagOptions,
    ) -> Result<Raw, String> {
        let mut variables =
            Vec::with_capacity(inputs.size_hint().1.unwrap_or(0) + self.numbers.len());
        variables.extend(inputs.map(|input| input.0.clone()));
        variables.extend_from_slice(&self.numbers);
        let result = self.program.eval(Value::from_object(Variables(variables)));
        let raw = match result {
            Ok(result) => values::to_raw(&result, kind, options),
            Err(error) if error.kind() == ErrorKind::OutOfFuel => {
                Err("it takes too much work; simplify it".into())
            }
            Err(error) => Err(describe(&error)),
        };
        raw.map_err(|why| format!("the formula fails: {why:.200}"))
    }
}
