//! Lists of freed small blocks, which each thread hands out again without asking the system.
//!
//! An iteration on a small part makes some hundred short vectors. glibc's own such lists serve
//! neither zeroed nor aligned blocks, so it would take as long as the arithmetic.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::{self, NonNull};

/// The alignments of plain vectors and of cache lines. A block's size is a multiple of its own.
const PLAIN: usize = 16;
const LINE: usize = 64;
/// Larger blocks are not kept.
const LARGEST: usize = 4096;
/// The most blocks in a list.
const LONGEST: usize = 32;
const CLASSES: usize = LARGEST / PLAIN + LARGEST / LINE;

/// The first block of a list, and its length. Each block begins with the address of the next.
type List = Cell<(*mut u8, usize)>;

thread_local! {
    // Without a destructor, these are there at any time in a thread's life.
    static LISTS: [List; CLASSES] = const { [const { Cell::new((ptr::null_mut(), 0)) }; CLASSES] };
}

/// Blocks that can stand in for each other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Class {
    list: usize,
    /// What the system is asked for.
    pub layout: Layout,
}

impl Class {
    /// `None` for a block that is not kept.
    #[inline]
    pub fn of(layout: Layout) -> Option<Self> {
        let (unit, first) = match layout.align() {
            ..=PLAIN => (PLAIN, 0),
            LINE => (LINE, LARGEST / PLAIN),
            _ => return None,
        };
        let size = Some(layout.size()).filter(|size| (1..=LARGEST).contains(size))?;
        let units = size.div_ceil(unit);
        Some(Self {
            list: first + units - 1,
            layout: Layout::from_size_align(units * unit, unit).ok()?,
        })
    }

    /// A block that this thread has kept.
    #[inline]
    pub fn take(self) -> Option<NonNull<u8>> {
        LISTS.with(|lists| {
            let (first, length) = lists[self.list].get();
            let block = NonNull::new(first)?;
            // SAFETY: `keep` has written an address there, and nobody has had the block since.
            lists[self.list].set((unsafe { block.cast().read() }, length - 1));
            Some(block)
        })
    }

    /// Keeps `block`; false if there are enough.
    ///
    /// # Safety
    /// The block has this class's layout, and is no longer used.
    #[inline]
    pub unsafe fn keep(self, block: *mut u8) -> bool {
        LISTS.with(|lists| {
            let (first, length) = lists[self.list].get();
            if length < LONGEST {
                // SAFETY: every class has the size and the alignment of an address.
                unsafe { block.cast::<*mut u8>().write(first) };
                lists[self.list].set((block, length + 1));
            }
            length < LONGEST
        })
    }
}
