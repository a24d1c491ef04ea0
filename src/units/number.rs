//! Exact decimal numbers, with no detour through floating point.

use std::fmt;

pub(crate) const AMBIGUOUS_COMMA: &str =
    "a comma is ambiguous; write a decimal point and no thousands separator";

const NEGATIVE: &str = "it cannot be negative";

/// Text that is not the quantity it should be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ParseError {
    message: String,
}

impl ParseError {
    pub(crate) fn new(text: &str, wanted: &str, cause: impl fmt::Display) -> Self {
        Self { message: format!("`{}` is not {wanted}: {cause}", text.trim().escape_debug()) }
    }
}

/// `digits` × 10^`exponent`.
#[derive(Clone, Copy)]
pub(crate) struct Decimal {
    digits: u128,
    exponent: i32,
}

impl Decimal {
    /// Splits `1.5 ms` into its number and its unit.
    pub(crate) fn split(text: &str) -> Result<(Self, &str), &'static str> {
        let text = text.trim();
        let (magnitude, is_negative) = match text.strip_prefix(['-', '−']) {
            Some(magnitude) => (magnitude, true),
            None => (text.strip_prefix('+').unwrap_or(text), false),
        };
        match Self::split_unsigned(magnitude) {
            // Python writes `-0.0`.
            Ok((number, _)) if is_negative && number.digits > 0 => Err(NEGATIVE),
            Err(_) if is_negative => Err(NEGATIVE),
            outcome => outcome,
        }
    }

    fn split_unsigned(text: &str) -> Result<(Self, &str), &'static str> {
        if let Some(digits) = in_other_base(text) {
            return Ok((Self { digits: digits.into(), exponent: 0 }, ""));
        } else if is_infinity(text) {
            return Err("it must be finite");
        }
        let end = text.find(|c| !matches!(c, '0'..='9' | '.' | '_')).unwrap_or(text.len());
        let (mantissa, rest) = text.split_at(end);
        if rest.starts_with(',') {
            return Err(AMBIGUOUS_COMMA);
        }
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        if fraction.contains('.') || !mantissa.contains(|c: char| c.is_ascii_digit()) {
            return Err("it must start with a number");
        }

        let mut number = Self { digits: 0, exponent: 0 };
        for (part, step) in [(whole, 0), (fraction.trim_end_matches('0'), 1)] {
            for digit in part.chars().filter_map(|c| c.to_digit(10)) {
                number.digits = number.digits * 10 + u128::from(digit);
                number.exponent -= step;
                if number.digits >= 10u128.pow(24) || number.exponent < -1000 {
                    return Err("it has too many digits");
                }
            }
        }
        let (power, unit) = split_exponent(rest)?;
        number.exponent += i32::from(power);
        Ok((number, unit.trim()))
    }

    /// This many of `unit`, to the nearest whole number. Refuses to round something to nothing.
    pub(crate) fn times(self, unit: u64) -> Result<u64, &'static str> {
        const LARGE: &str = "it is too large";
        const SMALL: &str = "it is too small to tell from zero";
        if self.digits == 0 {
            return Ok(0);
        }
        let scaled = self.digits.checked_mul(unit.into()).ok_or(LARGE)?;
        let power = 10u128.checked_pow(self.exponent.unsigned_abs());
        let whole = if self.exponent >= 0 {
            power.and_then(|power| scaled.checked_mul(power)).ok_or(LARGE)?
        } else {
            let power = power.ok_or(SMALL)?;
            scaled / power + u128::from(scaled % power >= power / 2)
        };
        if whole == 0 {
            return Err(SMALL);
        }
        whole.try_into().map_err(|_| LARGE)
    }

    /// The nearest float to this number × 10^`power`.
    pub(crate) fn to_f64(self, power: i32) -> f64 {
        format!("{}e{}", self.digits, self.exponent + power).parse().unwrap_or(f64::NAN)
    }

    /// How many digits it has after the point.
    pub(crate) fn places(self) -> u32 {
        self.exponent.min(0).unsigned_abs()
    }

    pub(crate) fn is_whole(self) -> bool {
        let divisor = 10u128.checked_pow(self.places());
        self.digits == 0 || divisor.is_some_and(|divisor| self.digits.is_multiple_of(divisor))
    }
}

/// A whole number in YAML's hexadecimal or octal form: `0x1F`, `0o17`.
fn in_other_base(text: &str) -> Option<u64> {
    let (digits, radix) = text
        .strip_prefix("0x")
        .map(|rest| (rest, 16))
        .or(text.strip_prefix("0o").map(|r| (r, 8)))?;
    u64::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))
}

/// Whether `text` is infinity, as YAML or Python's JSON writes it.
pub(crate) fn is_infinity(text: &str) -> bool {
    let text = text.strip_prefix('+').unwrap_or(text);
    [".inf", "inf", "infinity"].iter().any(|spelling| text.eq_ignore_ascii_case(spelling))
}

fn split_exponent(text: &str) -> Result<(i16, &str), &'static str> {
    let Some(signed) = text.strip_prefix(['e', 'E']) else { return Ok((0, text)) };
    let digits = signed.strip_prefix(['+', '-']).unwrap_or(signed);
    let unit = digits.trim_start_matches(|c: char| c.is_ascii_digit());
    if unit.len() == digits.len() {
        return Ok((0, text));
    }
    let power = signed[..signed.len() - unit.len()].parse();
    Ok((power.map_err(|_| "its exponent is out of range")?, unit))
}

/// Splits `Mbit` into 1,000,000 and `bit`. `m` is mega too: nobody means millibits.
pub(super) fn split_prefix(unit: &str) -> (u64, &str) {
    let Some(index) = unit.chars().next().and_then(|c| "kmgt".find(c.to_ascii_lowercase())) else {
        return (1, unit);
    };
    let power = index as u32 + 1;
    match unit[1..].strip_prefix(['i', 'I']) {
        Some(rest) => (1024u64.pow(power), rest),
        None => (1000u64.pow(power), &unit[1..]),
    }
}

/// Writes `amount` exactly, in the largest of `units` (each 1,000 times the last) that it fills.
pub(super) fn write_scaled(f: &mut fmt::Formatter<'_>, amount: u64, units: &[&str]) -> fmt::Result {
    let index = (amount.max(1).ilog10() as usize / 3).min(units.len() - 1);
    f.pad(&format!("{}{}", shift_point(amount, 3 * index as u32), units[index]))
}

/// `amount` / 10^`places`, without trailing zeros.
pub(crate) fn shift_point(amount: u64, places: u32) -> String {
    let one = 10u64.pow(places);
    let text = format!("{}.{:0width$}", amount / one, amount % one, width = places as usize);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}
