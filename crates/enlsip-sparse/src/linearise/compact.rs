//! A pass that gives compact matrices. Each shard sums only the entries that it touches, and every
//! rank then adds those sums in the order of the shards.

use std::collections::HashMap;
use std::ops::Range;

use super::pass::Pass;
use super::sums::Sums;
use super::symmetric::Symmetric;
use super::targets::{Places, Targets};
use crate::numeric::Normal;
use crate::parallel::team::{Message, Team, Threads, concatenate};
use crate::partition::AugmentedLayout;
use crate::problem::lanes::Aligned;
use crate::{Analysis, Groups, LANES, NO_ROW, Order, Shard};

pub(super) struct CompactAssembly {
    /// For each own shard.
    targets: Vec<Targets>,
    /// For each shard of any rank.
    touched: Vec<Touched>,
}

/// What a shard's sums belong to.
struct Touched {
    parameters: Vec<u32>,
    /// Addresses in a compact matrix.
    entries: Vec<u32>,
}

/// The sums of one shard.
struct Contribution {
    sum_of_squares: f64,
    is_curved: bool,
    gradient: Vec<f64>,
    normal: Aligned,
    curvature: Aligned,
}

impl CompactAssembly {
    /// `None` if the problem does not take the augmented route. `shards` are this rank's.
    pub fn new(analysis: &Analysis, team: &Team<'_>, shards: &[&dyn Shard]) -> Option<Self> {
        let (layout, groups) = analysis.augmented()?;
        let mut own: Vec<_> = shards.iter().map(|&shard| (shard, None)).collect();
        let prepare = |number: usize, (shard, targets): &mut (&dyn Shard, Option<Targets>)| {
            let mut places = CompactPlaces::new(layout, groups, analysis.groups(number), *shard);
            *targets = Some(Targets::new(*shard, &mut places));
            vec![Touched {
                parameters: places.parameters.keys,
                entries: places.entries.keys,
            }]
        };
        let touched = team.reduce(
            analysis.shards(),
            &mut own,
            Threads::All,
            prepare,
            concatenate,
        );
        let targets = own.into_iter().filter_map(|(_, targets)| targets).collect();
        Some(Self { targets, touched })
    }

    pub fn pass(
        &self,
        layout: &AugmentedLayout,
        team: &Team<'_>,
        shards: &[&dyn Shard],
        x: &[f64],
        order: Order,
    ) -> Pass {
        let touched = &self.touched;
        let mut own: Vec<_> = shards.iter().zip(&self.targets).collect();
        let sweep = |number: usize, (shard, targets): &mut (&&dyn Shard, &Targets)| {
            vec![contribute(
                layout,
                **shard,
                targets,
                &touched[number],
                x,
                order,
            )]
        };
        let all = team.reduce(touched.len(), &mut own, Threads::All, sweep, concatenate);
        let matrix = |of: fn(&Contribution) -> &[f64]| {
            let parts = touched
                .iter()
                .zip(&all)
                .map(|(to, from)| (&*to.entries, of(from)));
            let mut matrix = add_up(layout.compact_length(), parts);
            // The shards sum half of the diagonal.
            matrix[..layout.parameters]
                .iter_mut()
                .for_each(|half| *half *= 2.0);
            matrix
        };
        let gradient = || {
            let parts = touched.iter().zip(&all);
            add_up(
                layout.parameters,
                parts.map(|(to, from)| (&*to.parameters, &*from.gradient)),
            )
        };
        let curvature = || (order == Order::Curvature).then(|| matrix(|it| &it.curvature));
        let (normal, (gradient, curvature)) =
            rayon::join(|| matrix(|it| &it.normal), || (gradient(), curvature()));
        Pass {
            sum_of_squares: all.iter().map(|it| it.sum_of_squares).sum(),
            is_curved: all.iter().any(|it| it.is_curved),
            gradient,
            norms: layout.column_norms(&normal),
            normal: Normal::Compact(normal),
            curvature: curvature.map(Symmetric::Compact),
        }
    }
}

fn contribute(
    layout: &AugmentedLayout,
    shard: &dyn Shard,
    targets: &Targets,
    touched: &Touched,
    x: &[f64],
    order: Order,
) -> Contribution {
    let order = if shard.is_linear() {
        Order::Jacobian
    } else {
        order
    };
    let sizes = [touched.parameters.len(), touched.entries.len()];
    let (mut sums, mut evaluator) = (
        Sums::new(targets, sizes, true, order),
        shard.evaluator(x, order),
    );
    for batch in 0..shard.batches() {
        let rows = evaluator.evaluate(batch);
        match targets.batch(batch).operands.len() >= layout.wide_width {
            true => sums.add_wide(batch, &rows),
            false => sums.add_products(batch, &rows),
        }
    }
    Contribution {
        sum_of_squares: sums.sum_of_squares,
        is_curved: sums.is_curved,
        gradient: sums.gradient,
        normal: sums.normal,
        curvature: sums.curvature,
    }
}

/// The sum of sparse vectors, each given as its places and values.
fn add_up<'a>(length: usize, parts: impl Iterator<Item = (&'a [u32], &'a [f64])>) -> Vec<f64> {
    let mut sums = vec![0.0; length];
    for (places, values) in parts {
        for (&place, value) in places.iter().zip(values) {
            sums[place as usize] += value;
        }
    }
    sums
}

/// Numbers keys in the order in which they first come.
struct Numbering {
    keys: Vec<u32>,
    /// By key: its number plus one, or zero.
    numbers: Vec<u32>,
}

impl Numbering {
    fn new(keys: usize) -> Self {
        Self {
            keys: Vec::new(),
            numbers: vec![0; keys],
        }
    }

    #[inline]
    fn number(&mut self, key: usize) -> u32 {
        if self.numbers[key] == 0 {
            self.keys.push(key as u32);
            self.numbers[key] = self.keys.len() as u32;
        }
        self.numbers[key] - 1
    }
}

struct CompactPlaces<'a> {
    layout: &'a AugmentedLayout,
    shard: &'a dyn Shard,
    parameters: Numbering,
    entries: Numbering,
    /// The shard's rows of W that are still free, by their lists of parameters. Rows with the same
    /// list are interchangeable.
    free_rows: HashMap<&'a [u32], Vec<Range<usize>>>,
}

impl<'a> CompactPlaces<'a> {
    fn new(
        layout: &'a AugmentedLayout,
        groups: &'a Groups,
        members: &[u32],
        shard: &'a dyn Shard,
    ) -> Self {
        let mut free_rows = HashMap::<_, Vec<_>>::new();
        for &group in members {
            if let Ok(at) = layout.wide_groups.binary_search_by_key(&group, |it| it.0) {
                let (first, group) = (layout.wide_groups[at].1, group as usize);
                let rows = first..first + groups.rows[group] as usize;
                free_rows
                    .entry(groups.pattern.row(group))
                    .or_default()
                    .push(rows);
            }
        }
        Self {
            layout,
            shard,
            parameters: Numbering::new(layout.parameters),
            entries: Numbering::new(layout.compact_length()),
            free_rows,
        }
    }

    fn take_row(&mut self, columns: &[u32]) -> usize {
        let ranges = self.free_rows.get_mut(columns).into_iter().flatten();
        ranges
            .flatten()
            .next()
            .expect("a shard's rows are those of its groups")
    }
}

impl Places for CompactPlaces<'_> {
    #[inline]
    fn of_parameter(&mut self, parameter: u32) -> u32 {
        self.parameters.number(parameter as usize)
    }

    #[inline]
    fn of_pair(&mut self, a: u32, b: u32) -> u32 {
        self.entries.number(self.layout.address(a, b))
    }

    fn of_wide_rows(
        &mut self,
        batch: usize,
        operands: &[[u32; LANES]],
    ) -> Option<Vec<[u32; LANES]>> {
        if operands.len() < self.layout.wide_width {
            return None;
        }
        let mut numbers = Vec::new();
        self.shard.row_numbers(batch, &mut numbers);
        // An absent row is all zeros, which may be added anywhere.
        let mut places = vec![[self.entries.number(0); LANES]; operands.len() * numbers.len()];
        for lane in 0..LANES {
            let columns: Vec<u32> = operands.iter().map(|lanes| lanes[lane]).collect();
            for depth in (0..numbers.len()).filter(|&depth| numbers[depth][lane] != NO_ROW) {
                let row = self.take_row(&columns) as u32;
                for (operand, &column) in columns.iter().enumerate() {
                    places[operand * numbers.len() + depth][lane] = self.of_pair(row, column);
                }
            }
        }
        Some(places)
    }
}

impl Message for Touched {
    fn write(&self, to: &mut Vec<f64>) {
        for list in [&self.parameters, &self.entries] {
            list.iter()
                .map(|&it| f64::from(it))
                .collect::<Vec<_>>()
                .write(to);
        }
    }

    fn read(from: &mut &[f64]) -> Self {
        let mut list = || Vec::<f64>::read(from).iter().map(|&it| it as u32).collect();
        Self {
            parameters: list(),
            entries: list(),
        }
    }
}

impl Message for Contribution {
    fn write(&self, to: &mut Vec<f64>) {
        to.extend([self.sum_of_squares, self.is_curved.into()]);
        self.gradient.write(to);
        self.normal.write(to);
        self.curvature.write(to);
    }

    fn read(from: &mut &[f64]) -> Self {
        Self {
            sum_of_squares: f64::read(from),
            is_curved: f64::read(from) != 0.0,
            gradient: Vec::read(from),
            normal: Aligned::read(from),
            curvature: Aligned::read(from),
        }
    }
}
