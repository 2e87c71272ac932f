//! The allocator, and an orderly end when it has no more to give.
//!
//! An iteration on a small part makes some hundred short vectors, many of them zeroed or aligned.
//! glibc takes as long for those as the arithmetic does, so small blocks come from mimalloc. Large
//! ones stay with the system, since mimalloc would hold up to half as much memory again.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::c_long;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use libmimalloc_sys::{mi_option_set, mi_option_t};
use mimalloc::MiMalloc;

use super::ending::{end_now, say};
use crate::error::Exit;

/// The largest block that comes from mimalloc.
const LARGEST_SMALL: usize = 4096;

/// mimalloc's `mi_option_arena_reserve`, which its binding does not name, and the KiB to set it to.
const ARENA_RESERVE: (mi_option_t, c_long) = (23, 32 << 10);

/// Keeps mimalloc from reserving 1 GiB at once, which would count against `ulimit -v`.
pub fn tune() {
    // SAFETY: the call only sets a number, and no other thread runs yet.
    unsafe { mi_option_set(ARENA_RESERVE.0, ARENA_RESERVE.1) };
}

#[global_allocator]
static ALLOCATOR: Checked = Checked;

/// Exits with the status of a failed system, where Rust would abort.
struct Checked;

#[inline]
fn checked(block: *mut u8) -> *mut u8 {
    const MESSAGE: &[u8] =
        b"error: out of memory; more ranks, on more machines, each hold less of the data\n";
    static HAS_FAILED: AtomicBool = AtomicBool::new(false);
    if block.is_null() {
        // Threads run out together. The first tells, and ends the others.
        while HAS_FAILED.swap(true, Ordering::Relaxed) {
            thread::yield_now();
        }
        say(MESSAGE);
        end_now(Exit::System);
    }
    block
}

fn is_small(size: usize) -> bool {
    size <= LARGEST_SMALL
}

// SAFETY: a block's size decides its allocator, which gets each call for that block as it came.
unsafe impl GlobalAlloc for Checked {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        checked(unsafe {
            match is_small(layout.size()) {
                true => MiMalloc.alloc(layout),
                false => System.alloc(layout),
            }
        })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        checked(unsafe {
            match is_small(layout.size()) {
                true => MiMalloc.alloc_zeroed(layout),
                false => System.alloc_zeroed(layout),
            }
        })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above. The caller promises that `size` makes a layout.
        checked(unsafe {
            match (is_small(layout.size()), is_small(size)) {
                (true, true) => MiMalloc.realloc(block, layout, size),
                (false, false) => System.realloc(block, layout, size),
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                    self.dealloc(block, layout);
                    moved
                }
            }
        })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe {
            match is_small(layout.size()) {
                true => MiMalloc.dealloc(block, layout),
                false => System.dealloc(block, layout),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::LARGEST_SMALL;

    #[test]
    fn a_block_keeps_its_contents_from_one_allocator_to_the_other() {
        let pattern = || (0..LARGEST_SMALL).map(|at| at as u8);
        let mut block = Vec::from_iter(pattern());
        block.reserve_exact(1);
        assert!(block.iter().copied().eq(pattern()));
        block.shrink_to_fit();
        assert!(block.into_iter().eq(pattern()));
    }
}
