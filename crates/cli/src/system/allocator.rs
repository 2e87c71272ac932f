//! The system's allocator, set up for a solver, and an orderly end when it has no more to give.

use std::alloc::{GlobalAlloc, Layout, System};

use super::end_now;
use crate::error::Exit;

#[global_allocator]
static ALLOCATOR: Checked = Checked;

/// Exits with the status of a failed system, where Rust would abort.
struct Checked;

fn checked(block: *mut u8) -> *mut u8 {
    const MESSAGE: &[u8] =
        b"error: out of memory; more ranks, on more machines, each hold less of the data\n";
    if block.is_null() {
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

/// Each pass frees and allocates the same buffers of some hundred kB. By default glibc hands them
/// back to the kernel, and every page of them faults again.
pub fn tune() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        /// The largest threshold that glibc accepts on a 64-bit system.
        const MAP_FROM: libc::c_int = 32 << 20;
        // SAFETY: these calls only set numbers, and no other thread runs yet.
        unsafe {
            libc::mallopt(libc::M_MMAP_THRESHOLD, MAP_FROM);
            libc::mallopt(libc::M_TRIM_THRESHOLD, libc::c_int::MAX);
        }
    }
}
