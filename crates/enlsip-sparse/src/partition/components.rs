//! The independent parts of a problem: the connected components of the graph in which residuals and
//! constraints join their parameters.

use crate::problem::pattern::transpose;
use crate::{Groups, Pattern};

/// In place of the part of a parameter that no residual or constraint has.
const NO_PART: u32 = u32::MAX;

/// What belongs to each part, ascending. The parts are in the order of their first parameters.
#[derive(Debug)]
pub(crate) struct Components {
    pub parameters: Pattern,
    pub groups: Pattern,
    pub constraints: Pattern,
    /// For each parameter, its position in its part.
    pub places: Vec<u32>,
}

impl Components {
    /// `None` unless there are several parts. Rows without parameters belong to the first.
    ///
    /// All components that are linear and have only bounds form one part. Each has one least sum of
    /// squares, which a common step reaches as surely as its own would, and far sooner.
    pub fn find(is_used: &[bool], groups: &Groups, constraints: &Pattern) -> Option<Self> {
        let mut sets = DisjointSets((0..is_used.len() as u32).collect());
        (groups.pattern.rows().chain(constraints.rows())).for_each(|row| sets.join(row));

        let mut is_linear = is_used.to_vec();
        let curved = (groups.pattern.rows().enumerate())
            .filter(|&(group, _)| groups.is_linear.get(group) != Some(&true))
            .map(|(_, row)| row);
        for &first in curved.chain(constraints.rows()).filter_map(<[u32]>::first) {
            is_linear[sets.root(first) as usize] = false;
        }
        let linear: Vec<u32> = (0..is_used.len() as u32)
            .filter(|&j| sets.root(j) == j && is_linear[j as usize])
            .collect();
        sets.join(&linear);

        let (mut part_of, mut count) = (vec![NO_PART; is_used.len()], 0);
        for j in (0..is_used.len()).filter(|&j| is_used[j]) {
            let root = sets.root(j as u32) as usize;
            part_of[j] = if root == j { count } else { part_of[root] };
            count += u32::from(root == j);
        }
        (count > 1).then(|| Self::collect(count as usize, &part_of, groups, constraints))
    }

    fn collect(count: usize, part_of: &[u32], groups: &Groups, constraints: &Pattern) -> Self {
        let by_part = |rows: &Pattern| {
            let part = |row: &[u32]| row.first().map_or(0, |&j| part_of[j as usize]);
            transpose(count, rows.rows().map(part).collect::<Vec<_>>().chunks(1))
        };
        let of_parameters = (part_of.chunks(1)).map(|it| if it == [NO_PART] { &[] } else { it });
        let parameters = transpose(count, of_parameters);
        let mut places = vec![0; part_of.len()];
        for (place, &j) in parameters.rows().flat_map(|own| (0..).zip(own)) {
            places[j as usize] = place;
        }
        Self {
            parameters,
            groups: by_part(&groups.pattern),
            constraints: by_part(constraints),
            places,
        }
    }

    pub fn len(&self) -> usize {
        self.parameters.len()
    }

    /// The groups of a part, with its parameters numbered from 0.
    pub fn groups_of(&self, part: usize, all: &Groups) -> Groups {
        let mut own = Groups::default();
        for group in self.groups.row(part).iter().map(|&group| group as usize) {
            let columns = all.pattern.row(group).iter();
            own.pattern.push(columns.map(|&j| self.places[j as usize]));
            own.rows.push(all.rows[group]);
            own.widths.push(all.widths[group]);
            own.is_linear.extend(all.is_linear.get(group));
        }
        own
    }
}

/// Each element's parent in a forest. The root of a tree is its least element.
struct DisjointSets(Vec<u32>);

impl DisjointSets {
    fn root(&mut self, mut element: u32) -> u32 {
        loop {
            let parent = self.0[element as usize];
            let grandparent = self.0[parent as usize];
            if grandparent == parent {
                return parent;
            }
            (self.0[element as usize], element) = (grandparent, grandparent);
        }
    }

    fn join(&mut self, elements: &[u32]) {
        let Some(&first) = elements.first() else {
            return;
        };
        let mut root = self.root(first);
        for &element in &elements[1..] {
            let other = self.root(element);
            self.0[root.max(other) as usize] = root.min(other);
            root = root.min(other);
        }
    }
}
