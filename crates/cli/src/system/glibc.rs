//! Keeps glibc's heaps from faulting their pages in one by one, again and again.

use std::sync::atomic::{AtomicUsize, Ordering};

/// Smaller blocks come from the heaps and go back to them: the largest threshold that glibc accepts.
const MAP_FROM: usize = 32 << 20;
/// A heap grows by this much address space at a time, so that there is room for huge pages.
const GROWTH: usize = 64 << 20;
/// A heap is marked for huge pages in stretches of this size, ahead of its use.
const STRETCH: usize = 8 << 20;
/// Smaller blocks are too many to look at, and lie among the larger ones.
const LARGE: usize = 16 << 10;

/// Each pass frees and allocates the same buffers of some hundred kB, which glibc would by default
/// hand back to the kernel.
pub fn tune() {
    // SAFETY: these calls only set numbers, and no other thread runs yet.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, MAP_FROM as libc::c_int);
        libc::mallopt(libc::M_TRIM_THRESHOLD, libc::c_int::MAX);
        libc::mallopt(libc::M_TOP_PAD, GROWTH as libc::c_int);
    }
}

/// Asks for huge pages around a new block. Most kernels give them only on request, and glibc makes
/// that request only if the environment told it to before the process began.
#[inline]
pub fn allocated(block: *mut u8, size: usize) {
    /// The stretches marked lately. Forgetting one costs only a second call.
    static MARKED: [AtomicUsize; 1024] = [const { AtomicUsize::new(0) }; 1024];
    if size < LARGE {
        return;
    }
    let (first, last) = (block.addr() / STRETCH, (block.addr() + size) / STRETCH);
    let marked = &MARKED[last % MARKED.len()];
    if size >= MAP_FROM || marked.load(Ordering::Relaxed) != last {
        marked.store(last, Ordering::Relaxed);
        let (start, length) = (
            block.with_addr(first * STRETCH),
            (last + 2 - first) * STRETCH,
        );
        // SAFETY: this advice changes no contents, and the kernel skips what is not mapped.
        unsafe { libc::madvise(start.cast(), length, libc::MADV_HUGEPAGE) };
    }
}
