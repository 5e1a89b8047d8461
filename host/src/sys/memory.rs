//! Living under a cap on memory, such as `ulimit -v` or `ulimit -d` sets.
//!
//! Under a cap, `ox` reserves little that it does not use. If memory runs out all the same, there is no way to go on:
//! whichever thread notices calls one function, which says so and ends the process. The stores are safe against that.

use libc::{c_int, c_long};
use mimalloc::MiMalloc;
use rustix::process::{Resource, getrlimit};
use std::alloc::{GlobalAlloc, Layout};

const MIB: usize = 1 << 20;

/// What a thread for jobs may take, with its stack, its plugin instances and the threads that it starts.
const FOR_A_THREAD: u64 = 16 << 20;

/// The allocator, with the function that it calls instead of failing. Rust would abort.
pub struct Allocator(pub extern "C" fn() -> !);

impl Allocator {
    #[inline]
    fn checked(&self, block: *mut u8) -> *mut u8 {
        if block.is_null() { (self.0)() } else { block }
    }
}

// SAFETY: each method passes its arguments to mimalloc, and returns mimalloc's answer or does not return.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        self.checked(unsafe { MiMalloc.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        self.checked(unsafe { MiMalloc.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        self.checked(unsafe { MiMalloc.realloc(block, layout, size) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}

/// The lower of the two caps, in bytes, with the flag of `ulimit` that sets it.
pub fn cap() -> Option<(u64, char)> {
    let caps = [(Resource::As, 'v'), (Resource::Data, 'd')];
    caps.into_iter().filter_map(|(resource, flag)| Some((getrlimit(resource).current?, flag))).min()
}

/// How many threads for jobs the cap has room for.
pub fn room_for_threads() -> usize {
    cap().map_or(usize::MAX, |(bytes, _)| (bytes / FOR_A_THREAD).max(1) as usize)
}

/// Sets up both allocators, Rust's and C's. It must run before the first allocation, and uses nothing of Rust's runtime.
pub extern "C" fn set_up() {
    const ARENA_EAGER_COMMIT: c_int = 4;
    const ARENA_RESERVE: c_int = 23;
    const ARENA_MAX_OBJECT_SIZE: c_int = 45;
    unsafe extern "C" {
        fn mi_option_set(option: c_int, value: c_long);
        fn mi_reserve_os_memory(size: usize, commit: bool, allow_large: bool) -> c_int;
    }
    // SAFETY: these are the signatures in `mimalloc.h` and `malloc.h`, and there is no other thread yet.
    unsafe {
        // Left alone, mimalloc takes huge pages, which doubles the memory of a small run. It does not if it commits
        // memory piece by piece, but each piece costs a system call. So the first are committed at once.
        mi_option_set(ARENA_EAGER_COMMIT, 0);
        if cap().is_none() {
            mi_reserve_os_memory(128 * MIB, true, false);
            return;
        }
        // mimalloc would reserve 1 GiB at a time, and never give back what a large block took there. Both are in KiB.
        mi_option_set(ARENA_RESERVE, 64 << 10);
        mi_option_set(ARENA_MAX_OBJECT_SIZE, 8 << 10);
        // glibc would reserve 64 MiB for each thread.
        #[cfg(target_env = "gnu")]
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Has C++, and so RocksDB, call `give_up` instead of throwing an exception that nothing can catch.
pub fn on_failure_in_cxx(give_up: extern "C" fn() -> !) {
    unsafe extern "C" {
        #[link_name = "_ZSt15set_new_handlerPFvvE"]
        fn set_new_handler(handler: extern "C" fn() -> !) -> *const ();
    }
    // SAFETY: this is `std::set_new_handler`, which only stores the pointer. A handler may end the process.
    unsafe { set_new_handler(give_up) };
}

/// Whether so little memory is left that a library's failure, as to start a thread, is likely to come from that.
/// It allocates nothing, so a signal handler may ask.
pub fn is_exhausted() -> bool {
    const SIZE: usize = 32 * MIB;
    // Another thread may have freed some since this one was refused.
    if std::io::Error::last_os_error().raw_os_error() == Some(libc::ENOMEM) {
        return true;
    }
    let (access, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the system chooses the address, and only that new mapping is removed.
    unsafe {
        let probe = libc::mmap(std::ptr::null_mut(), SIZE, access, flags, -1, 0);
        probe == libc::MAP_FAILED || libc::munmap(probe, SIZE) != 0
    }
}
