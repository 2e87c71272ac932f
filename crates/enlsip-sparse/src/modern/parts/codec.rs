//! Values as lists of numbers, for messages and checkpoints. One function that shows each field to
//! a [`Codec`] both writes and reads them.

use enlsip_core::Snapshot;

pub(super) trait Codec {
    fn number(&mut self, value: &mut f64);

    fn count(&mut self, count: &mut usize) {
        let mut number = *count as f64;
        self.number(&mut number);
        // A count that no run could reach is capped, so that sums of counts cannot overflow.
        *count = number as u32 as usize;
    }

    /// An item of `list`, as its position. A position beyond the list leaves the item as it is.
    fn choice<T: Copy + PartialEq>(&mut self, item: &mut T, list: &[T]) {
        let position = list.iter().position(|it| it == item);
        let mut position = position.expect("the list has every choice");
        self.count(&mut position);
        *item = list.get(position).copied().unwrap_or(*item);
    }

    fn flag(&mut self, flag: &mut bool) {
        self.choice(flag, &[false, true]);
    }
}

/// Appends what it is shown.
impl Codec for Vec<f64> {
    fn number(&mut self, value: &mut f64) {
        self.push(*value);
    }
}

/// Replaces what it is shown by the next of some numbers. It becomes `None` if they run out.
impl Codec for Option<&[f64]> {
    fn number(&mut self, value: &mut f64) {
        let (first, rest) = self.and_then(<[f64]>::split_first).unzip();
        (*value, *self) = (first.copied().unwrap_or(*value), rest);
    }
}

/// Appends a snapshot. A name takes a number for each eight of its bytes.
pub(super) fn write_snapshot(snapshot: &Snapshot, to: &mut Vec<f64>) {
    to.push(snapshot.entries().count() as f64);
    for (name, values) in snapshot.entries() {
        to.extend([name.len() as f64, values.len() as f64]);
        to.extend(name.as_bytes().chunks(size_of::<f64>()).map(|some| {
            f64::from_le_bytes(std::array::from_fn(|k| some.get(k).copied().unwrap_or(0)))
        }));
        to.extend(values);
    }
}

/// Takes a snapshot off the front of `from`.
pub(super) fn read_snapshot(from: &mut &[f64]) -> Option<Snapshot> {
    let mut snapshot = Snapshot::default();
    for _ in 0..*from.split_off_first()? as usize {
        let (letters, length) = (
            *from.split_off_first()? as usize,
            *from.split_off_first()? as usize,
        );
        let words = from.split_off(..letters.div_ceil(size_of::<f64>()))?;
        let name = words
            .iter()
            .flat_map(|word| word.to_le_bytes())
            .take(letters);
        let name = String::from_utf8(name.collect()).ok()?;
        snapshot.put(&name, from.split_off(..length)?.iter().copied());
    }
    Some(snapshot)
}
