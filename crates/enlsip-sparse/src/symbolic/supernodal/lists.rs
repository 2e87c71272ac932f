//! What each panel receives: entries of the matrix, and updates from earlier panels.

use std::ops::Range;

use super::graph::{NONE, inverse};
use super::layout::Layout;
use crate::{LANES, Pattern};

/// The update of a panel by an earlier one, whose tail reaches its columns.
#[derive(Clone, Copy, Default)]
pub(crate) struct Update {
    /// The earlier panel.
    pub source: u32,
    /// The first position in the source's tail that is a column of the later panel.
    pub from: u32,
}

/// Where an entry below the matrix's diagonal belongs in its panel.
#[derive(Clone, Copy, Default)]
pub(crate) struct Placement {
    /// The entry's position in the pattern.
    pub entry: u32,
    /// Its position in the panel, when the rows are padded to whole chunks.
    pub place: u32,
}

/// The updates of each panel, by ascending source.
pub(super) fn list_updates(layout: &Layout, panel_of: &[u32]) -> Lists<Update> {
    let mut pairs = Vec::new();
    for (source, panel) in (0..).zip(&layout.panels) {
        let mut end = 0;
        for (from, &row) in (0..).zip(layout.tail(panel)) {
            if row as usize >= end {
                let target = panel_of[row as usize];
                end = layout.panels[target as usize].columns().end;
                pairs.push((target, Update { source, from }));
            }
        }
    }
    let targets = pairs.iter().map(|pair| pair.0);
    let mut lists = Lists::with_room(layout.panels.len(), targets);
    for (target, update) in pairs {
        lists.push(target, update);
    }
    lists
}

/// The entries of `lower` that belong to each panel, when the columns are taken in `order`.
pub(super) fn list_placements(
    layout: &Layout,
    lower: &Pattern,
    order: &[u32],
    panel_of: &[u32],
) -> Lists<Placement> {
    // At first a place holds the entry's row, and `columns` its column within the panel.
    let numbers = inverse(order);
    let ends = lower.rows().zip(&numbers).flat_map(|(others, &own)| {
        let others = others.iter().map(|&other| numbers[other as usize]);
        others.map(move |other| (own.max(other), own.min(other)))
    });
    let owners = ends.clone().map(|(_, column)| panel_of[column as usize]);
    let mut lists = Lists::with_room(layout.panels.len(), owners);
    let mut columns = vec![0u8; lower.columns().len()];
    ends.enumerate().for_each(|(entry, (place, column))| {
        let (entry, panel) = (entry as u32, panel_of[column as usize]);
        let slot = lists.push(panel, Placement { entry, place });
        columns[slot] = (column - layout.panels[panel as usize].first) as u8;
    });
    let mut places = vec![(NONE, 0); order.len()];
    for (index, panel) in (0..).zip(&layout.panels) {
        let rows =
            (panel.first..panel.first + panel.width).chain(layout.tail(panel).iter().copied());
        rows.enumerate().for_each(|(position, row)| {
            places[row as usize] = (index, (position * panel.chunks() * LANES) as u32);
        });
        let range = lists.range(index as usize);
        for (placement, &column) in lists.items[range.clone()].iter_mut().zip(&columns[range]) {
            let (owner, start) = places[placement.place as usize];
            // Columns were merged by their hashes. This proves that no entry was lost by it.
            assert_eq!(owner, index, "an entry lies outside the factor's pattern");
            placement.place = start + u32::from(column);
        }
    }
    lists
}

/// A list of items for each panel, stored end to end.
pub(super) struct Lists<T> {
    /// Entry k + 1 is the end of list k, which advances as the list is filled.
    ends: Vec<usize>,
    items: Vec<T>,
}

impl<T: Copy + Default> Lists<T> {
    /// `count` lists with room for one item for each of `owners`. All room must be filled.
    fn with_room(count: usize, owners: impl Iterator<Item = u32>) -> Self {
        let mut ends = vec![0; count + 2];
        owners.for_each(|owner| ends[owner as usize + 2] += 1);
        for list in 2..ends.len() {
            ends[list] += ends[list - 1];
        }
        let items = vec![T::default(); ends[count + 1]];
        Self { ends, items }
    }

    /// Appends to a list, and returns the item's position among all.
    fn push(&mut self, list: u32, item: T) -> usize {
        let end = &mut self.ends[list as usize + 1];
        self.items[*end] = item;
        *end += 1;
        *end - 1
    }

    #[inline(always)]
    fn range(&self, list: usize) -> Range<usize> {
        self.ends[list]..self.ends[list + 1]
    }

    #[inline(always)]
    pub fn of(&self, list: usize) -> &[T] {
        &self.items[self.range(list)]
    }

    pub fn memory(&self) -> usize {
        size_of_val(&*self.ends) + size_of_val(&*self.items)
    }
}
