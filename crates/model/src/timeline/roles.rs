//! Follows the positions of the time dimension through the formulas, to the axes that they index.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::reads::operands;
use crate::document::{DataValue, Document, ResidualForm, Rows, Values};
use crate::formula::Names;
use crate::syntax::{Expr, ExprKind, Loop, Name, Relation, Sign};

/// Formulas that are nested deeper, through their functions, are the compiler's to refuse.
const MOST_DEPTH: usize = 1000;

/// What a value has to do with the time dimension.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Role {
    #[default]
    Other,
    /// Another function of a position, such as `t // 24`.
    Scaled,
    /// A position or the dimension's size, perhaps shifted, such as `t - 24`.
    Step,
}

/// What the formulas do with the time.
#[derive(Default)]
pub(super) struct Roles {
    /// By entry of `[data]` and axis, the role of the indices.
    pub axes: BTreeMap<(usize, usize), Role>,
    /// The name of each block that runs over the time, and which of its loops does.
    pub loops: Vec<(String, usize)>,
}

pub(super) struct Walk<'a> {
    document: &'a Document,
    names: &'a Names,
    /// Whether an axis of an entry is as long as the time, and may be it.
    is_as_long: &'a dyn Fn(usize, usize) -> bool,
    /// Whether an entry holds positions in the time.
    has_positions: &'a dyn Fn(usize) -> bool,
    locals: Vec<(&'a str, Role)>,
    /// The role of each size, of each function for the roles of its arguments, and of the length
    /// of a parameter's or a state's axis.
    known: FxHashMap<(&'a str, Vec<Role>), Role>,
    depth: usize,
    roles: Roles,
}

impl<'a> Walk<'a> {
    pub fn roles(
        document: &'a Document,
        names: &'a Names,
        time: &'a str,
        is_as_long: &'a dyn Fn(usize, usize) -> bool,
        has_positions: &'a dyn Fn(usize) -> bool,
    ) -> Roles {
        let mut walk = Self {
            document,
            names,
            is_as_long,
            has_positions,
            locals: Vec::new(),
            known: FxHashMap::from_iter([((time, Vec::new()), Role::Step)]),
            depth: 0,
            roles: Roles::default(),
        };
        walk.declarations();
        walk.blocks();
        walk.roles
    }

    fn declarations(&mut self) {
        let document = self.document;
        for size in &document.sizes {
            let role = self.role(&size.value);
            self.known.insert((&size.name.text, Vec::new()), role);
        }
        for entry in &document.data {
            if let DataValue::Derived(rows, value) = &entry.value {
                self.rows(rows, [value]);
            }
        }
        for parameter in &document.parameters {
            let lengths = Vec::from_iter(parameter.shape.iter().map(|it| self.role(it)));
            self.locals = parameter
                .index
                .iter()
                .map(|it| &*it.text)
                .zip(lengths.clone())
                .collect();
            for values in [&parameter.start, &parameter.lower, &parameter.upper] {
                match values {
                    // A bare name stands for the whole array.
                    Some(Values::Formula(Expr {
                        kind: ExprKind::Name(name),
                        ..
                    })) => drop(self.index(name, &lengths)),
                    Some(Values::Formula(formula)) => drop(self.role(formula)),
                    _ => {}
                }
            }
            self.locals.clear();
        }
    }

    fn blocks(&mut self) {
        let document = self.document;
        for block in &document.residuals {
            let formulas = match &block.form {
                ResidualForm::Direct(formula) => vec![formula],
                ResidualForm::Fit {
                    observed,
                    predicted,
                } => vec![observed, predicted],
            };
            self.block(
                &block.rows,
                formulas
                    .into_iter()
                    .chain(&block.weight)
                    .chain(&block.cluster),
            );
        }
        for output in &document.outputs {
            self.block(
                &output.rows,
                output.observed.iter().chain([&output.predicted]),
            );
        }
        for state in &document.states {
            self.rows(&state.rows, [&state.first, &state.next]);
        }
        for block in &document.constraints {
            match &block.relation {
                Relation::Equal(a, b) | Relation::AtLeast(a, b) | Relation::AtMost(a, b) => {
                    self.rows(&block.rows, [a, b])
                }
                Relation::Between(a, b, c) => self.rows(&block.rows, [a, b, c]),
            };
        }
    }

    fn block(&mut self, rows: &'a Rows, formulas: impl IntoIterator<Item = &'a Expr>) {
        let found = self.rows(rows, formulas);
        (self.roles.loops).extend(found.map(|number| (rows.name.text.clone(), number)));
    }

    /// Visits `formulas` within the loops of `rows`, and gives the first loop over the time.
    fn rows(
        &mut self,
        rows: &'a Rows,
        formulas: impl IntoIterator<Item = &'a Expr>,
    ) -> Option<usize> {
        rows.loops.iter().for_each(|range| self.enter(range));
        for formula in formulas.into_iter().chain(&rows.filter) {
            self.role(formula);
        }
        self.locals
            .drain(..)
            .position(|(_, role)| role == Role::Step)
    }

    fn enter(&mut self, range: &'a Loop) {
        let role = self.role(&range.start).max(self.role(&range.end));
        self.locals.push((&range.index.text, role));
    }

    fn role(&mut self, formula: &'a Expr) -> Role {
        if self.depth == MOST_DEPTH {
            return Role::Other;
        }
        self.depth += 1;
        if let ExprKind::Reduce(sum) = &formula.kind {
            self.enter(&sum.over);
        }
        let roles = Vec::from_iter(operands(formula).into_iter().map(|it| self.role(it)));
        let role = match &formula.kind {
            ExprKind::Name(name) => {
                let local = self.locals.iter().rfind(|(local, _)| local == name);
                let global = || self.known.get(&(name.as_str(), Vec::new())).copied();
                local.map(|it| it.1).or_else(global).unwrap_or_default()
            }
            ExprKind::Index(name, _) => self.index(&name.text, &roles),
            ExprKind::Call(name, arguments) => self.call(name, arguments, roles),
            ExprKind::Sum(terms) => of_sum(terms.iter().map(|it| it.0).zip(roles)),
            ExprKind::Negate(_) | ExprKind::Product(_) | ExprKind::Power(..) => scaled(&roles),
            ExprKind::Reduce(_) => {
                self.locals.pop();
                Role::Other
            }
            _ => Role::Other,
        };
        self.depth -= 1;
        role
    }

    fn index(&mut self, name: &str, indices: &[Role]) -> Role {
        let Some(array) = self.names.array(name) else {
            return Role::Other;
        };
        for (axis, &role) in indices.iter().enumerate() {
            let is_step = role == Role::Scaled && (self.is_as_long)(array, axis);
            self.note(array, axis, if is_step { Role::Step } else { role });
        }
        match (self.has_positions)(array) {
            true => Role::Step,
            false => Role::Other,
        }
    }

    fn note(&mut self, array: usize, axis: usize, role: Role) {
        let noted = self.roles.axes.entry((array, axis)).or_default();
        *noted = role.max(*noted);
    }

    fn call(&mut self, name: &'a Name, arguments: &'a [Expr], roles: Vec<Role>) -> Role {
        let mut functions = self.document.functions.iter();
        if let Some(function) = functions.find(|it| it.name.text == name.text) {
            let own = function
                .arguments
                .iter()
                .map(|it| &*it.text)
                .zip(roles.clone());
            return self.once((&name.text, roles), own.collect(), &function.body);
        }
        match name.text.as_str() {
            "size" => self.size(arguments).unwrap_or_default(),
            "where" | "min" | "max" => roles.into_iter().max().unwrap_or_default(),
            _ => scaled(&roles),
        }
    }

    /// The role of a definition with these `locals`, which is worked out once for each `key`.
    fn once(
        &mut self,
        key: (&'a str, Vec<Role>),
        locals: Vec<(&'a str, Role)>,
        formula: &'a Expr,
    ) -> Role {
        if let Some(&role) = self.known.get(&key) {
            return role;
        }
        // A definition that uses itself then finds an answer.
        self.known.insert(key.clone(), Role::Other);
        let outer = std::mem::replace(&mut self.locals, locals);
        let role = self.role(formula);
        self.locals = outer;
        self.known.insert(key, role);
        role
    }

    /// The role of `size(array, axis)`.
    fn size(&mut self, arguments: &'a [Expr]) -> Option<Role> {
        let (ExprKind::Name(name), &ExprKind::Number(axis)) =
            (&arguments.first()?.kind, &arguments.get(1)?.kind)
        else {
            return None;
        };
        let axis = axis as usize;
        let Some(array) = self.names.array(name) else {
            let (parameters, states) = (&self.document.parameters, &self.document.states);
            let length = match parameters.iter().find(|it| it.name.text == *name) {
                Some(parameter) => parameter.shape.get(axis)?,
                None => {
                    &states
                        .iter()
                        .find(|it| it.rows.name.text == *name)?
                        .rows
                        .loops
                        .get(axis)?
                        .end
                }
            };
            return Some(self.once((name, vec![Role::Other; axis + 1]), Vec::new(), length));
        };
        (self.is_as_long)(array, axis).then(|| {
            self.note(array, axis, Role::Step);
            Role::Step
        })
    }
}

fn scaled(operands: &[Role]) -> Role {
    let most = operands.iter().copied().max();
    most.unwrap_or_default().min(Role::Scaled)
}

/// The difference of two positions is a lag, which does not depend on where the time begins.
fn of_sum(terms: impl Iterator<Item = (Sign, Role)>) -> Role {
    let mut positions = 0;
    for term in terms {
        match term {
            (_, Role::Scaled) => return Role::Scaled,
            (Sign::Plus, Role::Step) => positions += 1,
            (Sign::Minus, Role::Step) => positions -= 1,
            (_, Role::Other) => {}
        }
    }
    match positions {
        0 => Role::Other,
        1 => Role::Step,
        _ => Role::Scaled,
    }
}
