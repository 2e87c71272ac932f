//! Keeps glibc's heaps from faulting their pages in one by one, again and again.

/// Smaller blocks come from the heaps and go back to them: the largest threshold that glibc accepts.
const MAP_FROM: usize = 32 << 20;
/// A heap grows by this much address space at a time, to spare system calls.
const GROWTH: usize = 64 << 20;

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
