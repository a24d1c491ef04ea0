//! A wire's random losses, drawn some way ahead.

use crate::engine::Rng;
use crate::units::Probability;

/// It draws no further ahead than this, nor than it has come.
const MOST_AHEAD: u64 = 256;

pub(super) struct Losses {
    chance: Option<(Probability, Rng)>,
    /// How many packets' fates have been given out.
    pub decided: u64,
    /// Whether the packet after those is lost.
    pub is_next_lost: bool,
}

impl Losses {
    pub fn new(chance: Option<(Probability, Rng)>) -> Self {
        Self { chance, decided: 0, is_next_lost: false }
    }

    /// Decides that some further packets pass, and returns how many. With none, the next is lost.
    #[inline(never)]
    pub fn draw_survivors(&mut self) -> u16 {
        let mut survivors = 0;
        match &mut self.chance {
            None => survivors = u16::MAX,
            Some((loss, stream)) => {
                let most = self.decided.clamp(4, MOST_AHEAD) as u16;
                if !self.is_next_lost {
                    let (mut copy, loss) = (stream.clone(), *loss);
                    survivors = (0..most).find(|_| copy.chance(loss)).unwrap_or(most);
                    (*stream, self.is_next_lost) = (copy, survivors < most);
                }
            }
        }
        self.decided += u64::from(survivors);
        survivors
    }

    pub fn take_loss(&mut self) {
        (self.decided, self.is_next_lost) = (self.decided + 1, false);
    }
}
