//! The system's allocator, with an orderly end when it has no more to give.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use super::end_now;
use crate::error::Exit;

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
        // SAFETY: the pointer and the length are those of a constant. This call allocates nothing.
        unsafe { libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len()) };
        end_now(Exit::System);
    }
    block
}

// SAFETY: each call goes to `System` as it came, so the callers' promises carry over.
unsafe impl GlobalAlloc for Checked {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        checked(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        checked(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        checked(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}
