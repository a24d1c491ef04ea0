//! netem's random choices.

use crate::engine::Rng;

/// A chance with netem's "correlation": each draw is blended with the last.
#[derive(Clone, Copy)]
pub(super) struct Correlated {
    pub chance: f64,
    pub blend: f64,
    last: f64,
}

impl Correlated {
    pub const NEVER: Self = Self::new(0.0, 0.0);

    pub const fn new(chance: f64, blend: f64) -> Self {
        Self { chance, blend, last: 0.5 }
    }

    pub fn fires(&mut self, rng: &mut Rng) -> bool {
        if self.chance == 0.0 {
            return false;
        }
        self.last = (1.0 - self.blend) * rng.fraction() + self.blend * self.last;
        self.last < self.chance
    }

    /// The share of packets that it really picks, from a sample of 200,000.
    pub fn real_share(mut self) -> f64 {
        const SAMPLE: usize = 200_000;
        let mut rng = Rng::new(0);
        (0..SAMPLE).filter(|_| self.fires(&mut rng)).count() as f64 / SAMPLE as f64
    }
}

#[derive(Clone, Copy)]
pub(super) enum Losses {
    Random(Correlated),
    /// The chances to go bad and to recover, and of a loss when bad and when good.
    GilbertElliott {
        chances: [f64; 4],
        is_bad: bool,
    },
    /// p13, p31, p32, p23 and p14.
    FourState {
        chances: [f64; 5],
        state: State,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    Good,
    SparedInBurst,
    LostInBurst,
    LostAlone,
}

impl Losses {
    pub fn fires(&mut self, rng: &mut Rng) -> bool {
        match self {
            Self::Random(chance) => chance.fires(rng),
            Self::GilbertElliott { chances: [to_bad, to_good, in_bad, in_good], is_bad } => {
                let (leave, lose) = if *is_bad { (*to_good, *in_bad) } else { (*to_bad, *in_good) };
                *is_bad ^= rng.chance(leave);
                rng.chance(lose)
            }
            Self::FourState { chances: [p13, p31, p32, p23, p14], state } => {
                let draw = rng.fraction();
                *state = match *state {
                    State::Good if draw < *p14 => State::LostAlone,
                    State::Good if draw < *p14 + *p13 => State::LostInBurst,
                    State::SparedInBurst if draw < *p23 => State::LostInBurst,
                    State::LostInBurst if draw < *p32 => State::SparedInBurst,
                    State::LostInBurst if draw < *p32 + *p31 => State::Good,
                    State::LostAlone => State::Good,
                    unchanged => unchanged,
                };
                matches!(state, State::LostInBurst | State::LostAlone)
            }
        }
    }
}

/// How jitter is spread. These are the curves that tc's tables sample.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Spread {
    Uniform,
    Normal,
    Pareto,
    ParetoNormal,
}

impl Spread {
    /// A multiple of the jitter, from -4 to 4.
    pub fn draw(self, rng: &mut Rng) -> f64 {
        if self == Self::Uniform {
            return 2.0 * rng.fraction() - 1.0;
        }
        let normal = rng.standard_normal();
        // The Pareto value of shape 3 at the same quantile, centred and scaled.
        let pareto = || {
            let above = libm::erfc(normal / std::f64::consts::SQRT_2) / 2.0;
            ((1.0 / libm::cbrt(above) - 1.5) * 4.0 / 3.0).min(4.0)
        };
        let multiple = match self {
            Self::Pareto => pareto(),
            Self::ParetoNormal => (normal + 3.0 * pareto()) / 4.0,
            _ => normal,
        };
        multiple.clamp(-4.0, 4.0)
    }
}
