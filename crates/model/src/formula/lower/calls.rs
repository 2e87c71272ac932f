//! Calls of built-in functions, and of those of the model file.

use super::elements::too_early;
use super::{Lowering, Typed, condition, counted, number};
use crate::error::{Error, Result};
use crate::formula::globals::{Global, OPERATIONS};
use crate::formula::graph::Kind;
use crate::syntax::{Expr, ExprKind, Name};
use crate::tape::Op;
use crate::text::Span;

impl<'a> Lowering<'a> {
    pub(super) fn call(&mut self, name: &Name, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        let text = name.text.as_str();
        match (self.names.globals.get(text), text) {
            (Some(&Global::Function(function)), _) => self.expand(function, arguments, span),
            (Some(_), _) => Err(not_a_function(name)),
            (_, "where") => self.choice(arguments, span),
            (_, "missing") => self.missing(arguments, span),
            (_, "interp") => {
                self.check_arity(text, 3, arguments.len(), span)?;
                self.interpolation(arguments, span).map(number)
            }
            (_, "size") => self.size(arguments, span),
            _ => self.operation(text, arguments, span),
        }
    }

    fn check_arity(&self, name: &str, wanted: usize, given: usize, span: Span) -> Result<()> {
        if wanted == given {
            return Ok(());
        }
        let hint = self.names.text.decimal_comma_hint(span);
        let hint = if given > wanted { hint } else { "" };
        let wanted = counted(wanted, "argument", "arguments");
        let message = format!("`{name}` takes {wanted}, not {given}{hint}");
        Err(Error::new(span, message))
    }

    fn operation(&mut self, name: &str, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        let Some(&(_, op, arity)) = OPERATIONS.iter().find(|known| known.0 == name) else {
            let message = format!("`{name}` takes a range: `{name}(F for i in A..B)`");
            return Err(Error::new(span, message));
        };
        if !(matches!(op, Op::Min | Op::Max) && arguments.len() > arity) {
            self.check_arity(name, arity, arguments.len(), span)?;
        }
        let mut result = self.number(&arguments[0])?;
        if arity == 1 {
            result = self.graph.apply(op, &[result]);
        }
        for argument in &arguments[1..] {
            let argument = self.number(argument)?;
            result = self.graph.apply(op, &[result, argument]);
        }
        Ok(number(result))
    }

    fn choice(&mut self, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        self.check_arity("where", 3, arguments.len(), span)?;
        let test = self.condition(&arguments[0])?;
        let yes = self.lower(&arguments[1])?;
        let no = self.of_kind(&arguments[2], yes.is_condition)?;
        let id = self.graph.apply(Op::Select, &[test, yes.id, no]);
        Ok(Typed { id, ..yes })
    }

    fn missing(&mut self, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        self.check_arity("missing", 1, arguments.len(), span)?;
        let tested = self.fixed(&arguments[0], "the argument of `missing`")?;
        Ok(condition(self.graph.add(Kind::Missing, &[tested], span)))
    }

    fn size(&mut self, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        self.check_arity("size", 2, arguments.len(), span)?;
        let axis = self.number(&arguments[1])?;
        let (name, shape) = self.shape(&arguments[0])?;
        let axis = self.graph.number(axis);
        let Some(axis) = (0..shape.len()).find(|&number| axis == Some(number as f64)) else {
            let axes = counted(shape.len(), "axis", "axes");
            let message = format!(
                "`{name}` has the shape {shape:?}: the axis must be a constant that names one of its {axes}, counted from 0"
            );
            return Err(Error::new(arguments[1].span, message));
        };
        Ok(number(self.graph.constant(shape[axis] as f64)))
    }

    fn shape(&self, array: &'a Expr) -> Result<(&'a str, &'a [usize])> {
        let names = self.names;
        if let ExprKind::Name(name) = &array.kind
            && self.local(name).is_none()
        {
            match names.globals.get(name) {
                Some(&Global::Data(at)) => return Ok((name, &names.arrays[at].present()?.shape)),
                Some(&Global::Parameter(at)) => {
                    let known = names.parameters.get(at);
                    let parameter = known.ok_or_else(|| too_early(name, array.span))?;
                    return Ok((name, &parameter.shape));
                }
                Some(&Global::State(at)) => {
                    let state = names.states.get(at);
                    return Ok((
                        name,
                        &state.ok_or_else(|| too_early(name, array.span))?.shape,
                    ));
                }
                _ => {}
            }
        }
        let message = "`size` takes the name of a `[data]` entry or of a parameter";
        Err(Error::new(array.span, message))
    }

    fn expand(&mut self, number: usize, arguments: &'a [Expr], span: Span) -> Result<Typed> {
        let function = &self.document.functions[number];
        let name = &function.name.text;
        self.check_arity(name, function.arguments.len(), arguments.len(), span)?;
        let mut values = Vec::new();
        for argument in arguments {
            values.push(self.lower(argument)?);
        }
        let call = (number, self.ranges, values);
        if let Some(&known) = self.calls.get(&call) {
            return Ok(known);
        }
        if self.active.contains(&number) {
            return Err(recursive(name, span));
        }
        let caller = std::mem::replace(&mut self.frame, self.locals.len());
        let names = function.arguments.iter().map(|name| name.text.as_str());
        self.locals.extend(names.zip(call.2.iter().copied()));
        self.active.push(number);
        let result = self.lower(&function.body)?;
        self.active.pop();
        self.locals.truncate(self.frame);
        self.frame = caller;
        self.calls.insert(call, result);
        Ok(result)
    }
}

fn not_a_function(name: &Name) -> Error {
    let text = &name.text;
    let advice = format!("write `{text}[...]` for an element, or `{text} * (...)` for a product");
    Error::new(name.span, format!("`{text}` is not a function: {advice}"))
}

fn recursive(name: &str, span: Span) -> Error {
    let message = format!("`{name}` calls itself: functions may not be recursive");
    Error::new(span, message)
}
