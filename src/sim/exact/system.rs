//! The functions of libc that the exact mode replaces.
//!
//! tokio's next deadline is read from its futex wait. Reading it from `epoll_wait` would cost each host
//! three file descriptors, and a system call for each wake-up.

#![allow(unsafe_code, reason = "it stands between a program and libc")]

use std::ffi::CStr;
pub use std::ffi::{c_char, c_int, c_long, c_uint, c_void};
use std::mem::transmute;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::time::Duration;

pub use libc::{addrinfo, sockaddr, socklen_t, timespec};
use rand::Rng as _;

use super::View;
use crate::sim::panics::USED_REAL_IO;
use crate::sim::world::World;

#[doc(hidden)]
#[macro_export]
macro_rules! __replace_libc {
    () => {
        const _: () = {
            use $crate::sim::__system::{
                self as system, addrinfo, c_char, c_int, c_long, c_uint, c_void, sockaddr,
                socklen_t, timespec,
            };

            // SAFETY, for all of these: each has libc's signature, and passes on its caller's promises.
            #[unsafe(no_mangle)]
            unsafe extern "C" fn clock_gettime(clock: c_int, time: *mut timespec) -> c_int {
                unsafe { system::clock_gettime(clock, time) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn getrandom(
                buffer: *mut c_void,
                length: usize,
                flags: c_uint,
            ) -> isize {
                unsafe { system::getrandom(buffer, length, flags) }
            }

            #[unsafe(no_mangle)]
            extern "C" fn socket(domain: c_int, kind: c_int, protocol: c_int) -> c_int {
                system::socket(domain, kind, protocol)
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn connect(
                socket: c_int,
                address: *const sockaddr,
                length: socklen_t,
            ) -> c_int {
                unsafe { system::connect(socket, address, length) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn getaddrinfo(
                name: *const c_char,
                service: *const c_char,
                hints: *const addrinfo,
                found: *mut *mut addrinfo,
            ) -> c_int {
                unsafe { system::getaddrinfo(name, service, hints, found) }
            }

            // libc's is variadic, and also takes six integers from where fixed ones would be.
            #[unsafe(no_mangle)]
            unsafe extern "C" fn syscall(
                number: c_long,
                a: c_long,
                b: c_long,
                c: c_long,
                d: c_long,
                e: c_long,
                f: c_long,
            ) -> c_long {
                unsafe { system::syscall(number, [a, b, c, d, e, f]) }
            }
        };
    };
}

/// libc's own function of this name. A lock here would itself call `syscall`.
fn real(name: &CStr, cache: &AtomicPtr<c_void>) -> *mut c_void {
    if cache.load(Ordering::Relaxed).is_null() {
        // SAFETY: the name ends in a NUL.
        cache.store(unsafe { libc::dlsym(libc::RTLD_NEXT, name.as_ptr()) }, Ordering::Relaxed);
    }
    cache.load(Ordering::Relaxed)
}

unsafe fn real_clock_gettime(clock: c_int, time: *mut timespec) -> c_int {
    static CACHE: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());
    type Function = unsafe extern "C" fn(c_int, *mut timespec) -> c_int;
    // SAFETY: every glibc has it, with this signature. The caller vouches for `time`.
    unsafe { transmute::<*mut c_void, Function>(real(c"clock_gettime", &CACHE))(clock, time) }
}

unsafe fn real_syscall(number: c_long, [a, b, c, d, e, f]: [c_long; 6]) -> c_long {
    static CACHE: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());
    type Function = unsafe extern "C" fn(c_long, ...) -> c_long;
    // SAFETY: every glibc has it, with this signature. The caller vouches for the arguments.
    unsafe {
        transmute::<*mut c_void, Function>(real(c"syscall", &CACHE))(number, a, b, c, d, e, f)
    }
}

fn to_timespec(time: Duration) -> timespec {
    timespec {
        tv_sec: time.as_secs().min(i64::MAX as u64) as _,
        tv_nsec: time.subsec_nanos().into(),
    }
}

fn to_duration(time: timespec) -> Duration {
    Duration::new(time.tv_sec.max(0) as u64, time.tv_nsec.clamp(0, 999_999_999) as u32)
}

/// The real monotonic clock.
pub(super) fn uptime() -> Duration {
    let mut time = to_timespec(Duration::ZERO);
    // SAFETY: `time` is valid to write.
    unsafe { real_clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    to_duration(time)
}

/// # Safety
///
/// As libc's.
#[inline]
pub unsafe fn clock_gettime(clock: c_int, time: *mut timespec) -> c_int {
    let is_date = clock == libc::CLOCK_REALTIME;
    let is_modelled = (is_date || clock == libc::CLOCK_MONOTONIC) && !time.is_null();
    // SAFETY: the caller vouches for `time`.
    match is_modelled.then(|| View::with(|view| view.read(is_date))).flatten() {
        Some(now) => unsafe { time.write(to_timespec(now)) },
        None => return unsafe { real_clock_gettime(clock, time) },
    }
    0
}

/// # Safety
///
/// As libc's.
pub unsafe fn getrandom(buffer: *mut c_void, length: usize, flags: c_uint) -> isize {
    // SAFETY: these are the system call's arguments, which the caller vouches for.
    unsafe { syscall(libc::SYS_getrandom, [buffer as _, length as _, flags.into(), 0, 0, 0]) as _ }
}

/// # Safety
///
/// As libc's.
#[inline]
pub unsafe fn syscall(number: c_long, arguments: [c_long; 6]) -> c_long {
    // SAFETY: the caller vouches for the arguments of each of these.
    unsafe {
        let handled = match number {
            libc::SYS_getrandom if arguments[0] != 0 => fill(arguments[0] as _, arguments[1] as _),
            libc::SYS_futex if arguments[3] != 0 => wait(arguments),
            _ => None,
        };
        handled.unwrap_or_else(|| real_syscall(number, arguments))
    }
}

/// If a host is calling, fails its run and sets `errno`.
fn refuse_on_host(cause: impl FnOnce() -> Option<String>) -> bool {
    let Some(((world, host), cause)) = World::current().and_then(|place| Some((place, cause()?)))
    else {
        return false;
    };
    world.fail(Some(host), cause);
    // SAFETY: the place of `errno` is this thread's own.
    unsafe { *libc::__errno_location() = libc::EACCES };
    true
}

/// Refuses a host a socket that does not block, as all of tokio's are.
pub fn socket(domain: c_int, kind: c_int, protocol: c_int) -> c_int {
    static CACHE: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());
    type Function = extern "C" fn(c_int, c_int, c_int) -> c_int;
    if refuse_on_host(|| (kind & libc::SOCK_NONBLOCK != 0).then(|| format!("it {USED_REAL_IO}"))) {
        return -1;
    }
    // SAFETY: every glibc has it, with this signature.
    unsafe { transmute::<*mut c_void, Function>(real(c"socket", &CACHE))(domain, kind, protocol) }
}

/// The same, for a socket that has been made non-blocking since, as hyper's connector does.
///
/// # Safety
///
/// As libc's.
pub unsafe fn connect(socket: c_int, address: *const sockaddr, length: socklen_t) -> c_int {
    static CACHE: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());
    type Function = unsafe extern "C" fn(c_int, *const sockaddr, socklen_t) -> c_int;
    // SAFETY: this only reads a descriptor's flags.
    let flags = || unsafe { libc::fcntl(socket, libc::F_GETFL) }.max(0);
    if refuse_on_host(|| (flags() & libc::O_NONBLOCK != 0).then(|| format!("it {USED_REAL_IO}"))) {
        return -1;
    }
    // SAFETY: every glibc has it, with this signature. The caller vouches for the arguments.
    unsafe { transmute::<*mut c_void, Function>(real(c"connect", &CACHE))(socket, address, length) }
}

/// Refuses to ask a real resolver for a host's blocking task, which is where tokio and hyper look names up.
///
/// # Safety
///
/// As libc's.
pub unsafe fn getaddrinfo(
    name: *const c_char,
    service: *const c_char,
    hints: *const addrinfo,
    found: *mut *mut addrinfo,
) -> c_int {
    static CACHE: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());
    type Function = unsafe extern "C" fn(
        *const c_char,
        *const c_char,
        *const addrinfo,
        *mut *mut addrinfo,
    ) -> c_int;
    let cause = || {
        let is_blocking_task = View::with(|_| ()).is_none();
        // SAFETY: a name that is given ends in a NUL.
        let name =
            (is_blocking_task && !name.is_null()).then(|| unsafe { CStr::from_ptr(name) })?;
        (name != c"localhost").then(|| {
            format!("it asked the real resolver for {name:?}; `wirepace::sim::net` knows the hosts' names")
        })
    };
    if refuse_on_host(cause) {
        return libc::EAI_SYSTEM;
    }
    // SAFETY: every glibc has it, with this signature. The caller vouches for the arguments.
    unsafe {
        transmute::<*mut c_void, Function>(real(c"getaddrinfo", &CACHE))(
            name, service, hints, found,
        )
    }
}

unsafe fn fill(buffer: *mut u8, length: usize) -> Option<c_long> {
    View::with(|view| {
        // SAFETY: the buffer is valid to write, and initialised before it is borrowed.
        view.entropy.fill_bytes(unsafe {
            buffer.write_bytes(0, length);
            std::slice::from_raw_parts_mut(buffer, length)
        });
        length as _
    })
}

/// `None` unless it is a host's timed wait on the monotonic clock.
unsafe fn wait(mut arguments: [c_long; 6]) -> Option<c_long> {
    let is_relative = match arguments[1] as c_int & !libc::FUTEX_PRIVATE_FLAG {
        libc::FUTEX_WAIT => true,
        libc::FUTEX_WAIT_BITSET => false,
        _ => return None,
    };
    let from = View::with(|view| if is_relative { Duration::ZERO } else { view.monotonic })?;
    // SAFETY: for these two operations the argument points to a timeout.
    let timeout = to_duration(unsafe { *(arguments[3] as *const timespec) }).saturating_sub(from);
    if View::with(|view| view.skips_wait(timeout, is_relative))? {
        return Some(0);
    }
    let real = to_timespec(if is_relative { timeout } else { uptime().saturating_add(timeout) });
    arguments[3] = &raw const real as _;
    // SAFETY: only the timeout has changed, and it outlives the call.
    let result = unsafe { real_syscall(libc::SYS_futex, arguments) };
    if result < 0 && std::io::Error::last_os_error().raw_os_error() == Some(libc::ETIMEDOUT) {
        View::with(|view| view.free_from_wait(timeout));
    }
    Some(result)
}
