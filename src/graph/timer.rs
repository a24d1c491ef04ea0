//! Timers that say by their type what they are for, so that those of several layers can share a node.

use std::any::TypeId;

/// A value of a [`TimerKind`], with its type erased.
#[derive(Clone, Copy)]
pub(crate) struct Timer {
    /// The enum, and the variant's position in it.
    pub variant: &'static (TypeId, u8),
    pub field: u64,
}

/// What a node's timers can be for. [`timers!`] declares one.
pub(crate) trait TimerKind: Copy + 'static {
    fn erase(self) -> Timer;

    /// `None` if `timer` is of another kind.
    fn of(timer: Timer) -> Option<Self>;
}

/// Declares a [`TimerKind`]: an enum whose variants each have at most one field, an integer.
macro_rules! timers {
    ($(#[$about:meta])* $vis:vis enum $name:ident {
        $($(#[$doc:meta])* $variant:ident $({ $field:ident: $integer:ty })?,)*
    }) => {
        $(#[$about])*
        #[derive(Clone, Copy)]
        $vis enum $name { $($(#[$doc])* $variant $({ $field: $integer })?,)* }

        const _: () = {
            use std::any::TypeId;

            enum Position { $($variant,)* }

            impl $crate::graph::TimerKind for $name {
                #[inline(always)]
                fn erase(self) -> $crate::graph::Timer {
                    match self {$(
                        Self::$variant $({ $field })? => $crate::graph::Timer {
                            variant: const { &(TypeId::of::<Self>(), Position::$variant as u8) },
                            field: [$($field as u64,)? 0][0],
                        },
                    )*}
                }

                #[inline(always)]
                fn of(timer: $crate::graph::Timer) -> Option<Self> {
                    $(if *timer.variant == (TypeId::of::<Self>(), Position::$variant as u8) {
                        return Some(Self::$variant $({ $field: timer.field as $integer })?);
                    })*
                    None
                }
            }
        };
    };
}
pub(crate) use timers;

timers! {
    /// One that was set through the public API.
    pub(super) enum UserTimer {
        Set { token: u64 },
    }
}

impl PartialEq for Timer {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.field == other.field
            && (std::ptr::eq(self.variant, other.variant) || self.variant == other.variant)
    }
}

impl Default for Timer {
    fn default() -> Self {
        UserTimer::Set { token: 0 }.erase()
    }
}

/// So that code which serves several layers can set the timer that one of them has given it.
impl TimerKind for Timer {
    fn erase(self) -> Timer {
        self
    }

    fn of(timer: Timer) -> Option<Self> {
        Some(timer)
    }
}
