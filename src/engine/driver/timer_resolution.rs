//! Windows ends a wait on a tick of 15.6 ms, unless a process asks for a finer timer.

use windows_sys::Win32::Media::{timeBeginPeriod, timeEndPeriod};
use windows_sys::Win32::System::Threading::{
    GetCurrentProcess, PROCESS_POWER_THROTTLING_CURRENT_VERSION,
    PROCESS_POWER_THROTTLING_IGNORE_TIMER_RESOLUTION, PROCESS_POWER_THROTTLING_STATE,
    ProcessPowerThrottling, SetProcessInformation,
};

const MILLISECONDS: u32 = 1;

/// Holds the finest timer until it is dropped.
pub(super) struct FineTimer(());

#[allow(unsafe_code, reason = "std has no way to ask")]
impl FineTimer {
    pub fn begin() -> Self {
        // Windows 11 would ignore the request while the process has no window in sight.
        let heed_it = PROCESS_POWER_THROTTLING_STATE {
            Version: PROCESS_POWER_THROTTLING_CURRENT_VERSION,
            ControlMask: PROCESS_POWER_THROTTLING_IGNORE_TIMER_RESOLUTION,
            StateMask: 0,
        };
        let (state, size) = ((&raw const heed_it).cast(), size_of_val(&heed_it) as u32);
        // SAFETY: `state` points to the structure that its class names, and outlives the call. The
        // other calls take no pointer.
        unsafe {
            SetProcessInformation(GetCurrentProcess(), ProcessPowerThrottling, state, size);
            timeBeginPeriod(MILLISECONDS);
        }
        Self(())
    }
}

#[allow(unsafe_code, reason = "std has no way to ask")]
impl Drop for FineTimer {
    fn drop(&mut self) {
        // SAFETY: it takes no pointer, and matches the call in `begin`.
        unsafe { timeEndPeriod(MILLISECONDS) };
    }
}
