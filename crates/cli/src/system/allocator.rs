//! The system's allocator, with small blocks recycled, and an orderly end when it has no more to give.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use super::end_now;
use super::recycling::Class;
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

// SAFETY: a block of a class is got from `System`, and goes back to it, with the layout of that
// class, which covers the one asked for. Every other call goes to `System` as it came.
unsafe impl GlobalAlloc for Checked {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let class = Class::of(layout);
        match class.and_then(Class::take) {
            Some(block) => block.as_ptr(),
            // SAFETY: as above.
            None => checked(unsafe { System.alloc(class.map_or(layout, |it| it.layout)) }),
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above, and the block that is cleared has that size.
        unsafe {
            if Class::of(layout).is_none() {
                return checked(System.alloc_zeroed(layout));
            }
            let block = self.alloc(layout);
            block.write_bytes(0, layout.size());
            block
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above. The caller promises that `size` makes a layout.
        unsafe {
            let wanted = Layout::from_size_align_unchecked(size, layout.align());
            match (Class::of(layout), Class::of(wanted)) {
                (None, None) => checked(System.realloc(block, layout, size)),
                (old, new) if old == new => block,
                _ => {
                    let moved = self.alloc(wanted);
                    moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                    self.dealloc(block, layout);
                    moved
                }
            }
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe {
            match Class::of(layout) {
                Some(class) if class.keep(block) => {}
                class => System.dealloc(block, class.map_or(layout, |it| it.layout)),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::alloc::{Layout, alloc_zeroed, dealloc, realloc};

    #[test]
    fn recycled_blocks_are_aligned_cleared_and_keep_their_contents() {
        let sizes = [1, 16, 17, 64, 65, 4095, 4096, 4097, 9000];
        for align in [1, 8, 16, 32, 64, 128] {
            for (old, new) in sizes
                .into_iter()
                .flat_map(|old| sizes.map(|new| (old, new)))
            {
                let layout = |size| Layout::from_size_align(size, align).unwrap();
                // SAFETY: each block is used within its size, and freed with its layout.
                unsafe {
                    let block = std::hint::black_box(alloc_zeroed(layout(old)));
                    assert!((0..old).all(|at| block.add(at).replace(7) == 0));
                    let block = std::hint::black_box(realloc(block, layout(old), new));
                    assert!(block.addr().is_multiple_of(align));
                    assert!((0..old.min(new)).all(|at| block.add(at).read() == 7));
                    dealloc(block, layout(new));
                }
            }
        }
    }
}
