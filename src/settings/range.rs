//! Ranges of quantities, as in `10ms..50ms:10ms` and `1..64:x2`.

use crate::units::{Decimal, ParseError, shift_point};
use crate::units::{Rate, Size, Time, bytes, ns};

/// Turns a whole number of the smallest step back into text.
type Print = Box<dyn Fn(u64) -> String>;

/// Whether `text` is meant as a range. A path such as `../a.trace` is not.
pub(crate) fn is_range(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit()) && text.contains("..") && !text.contains("/..")
}

/// The values from the first to the last, which is included if a step lands on it.
pub(crate) fn expand_range(text: &str, most: usize) -> Result<Vec<String>, ParseError> {
    let refuse = |cause: &str| ParseError::new(text, "a range", cause);
    let (first, rest) = text.split_once("..").unwrap_or_default();
    let (last, step) = match rest.split_once(':') {
        Some((last, step)) => (last, step.trim()),
        None if first.trim().parse::<u64>().and(rest.trim().parse::<u64>()).is_ok() => (rest, "1"),
        None => return Err(refuse("it needs a step, as in `10ms..50ms:10ms` or `1ms..1s:x10`")),
    };
    let factor = step.strip_prefix(['x', 'X', '*']).map(|factor| match factor.parse::<u64>() {
        Ok(factor @ 2..) => Ok(factor),
        _ => Err(refuse("a factor must be a whole number from 2")),
    });
    let factor = factor.transpose()?;
    let ([first, last, step], print) = in_one_unit([first, last, factor.map_or(step, |_| first)])
        .ok_or_else(|| {
        refuse("its ends and its step must be numbers with units of one kind")
    })?;
    if first > last {
        return Err(refuse("it ends before it starts"));
    } else if step == 0 {
        return Err(refuse("it would never get past its start"));
    }
    let next = |&at: &u64| factor.map_or(at.checked_add(step), |factor| at.checked_mul(factor));
    let all = std::iter::successors(Some(first), next).take_while(|&at| at <= last);
    let values: Vec<_> = all.take(most + 1).map(print).collect();
    if values.len() > most {
        return Err(refuse(&format!("it has more than {most} values")));
    }
    Ok(values)
}

fn in_one_unit(texts: [&str; 3]) -> Option<([u64; 3], Print)> {
    let read = |whole: &dyn Fn(&str) -> Option<u64>| {
        // Zero is zero in any unit.
        let [a, b, c] = texts.map(|text| if text.trim() == "0" { Some(0) } else { whole(text) });
        Some([a?, b?, c?])
    };
    let unit = Decimal::split(texts[1]).ok()?.1.to_owned();
    let places =
        texts.iter().filter_map(|text| Some(Decimal::split(text).ok()?.0.places())).max()?;
    let as_written = read(&|text| {
        let (number, own) = Decimal::split(text).ok()?;
        number.times(10_u64.checked_pow(places)?).ok().filter(|_| own == unit)
    });
    if let Some(all) = as_written {
        Some((all, Box::new(move |at| shift_point(at, places) + &unit)))
    } else if let Some(all) = read(&|text| text.parse().ok().map(Time::as_nanos)) {
        Some((all, Box::new(|at| ns(at).to_string())))
    } else if let Some(all) = read(&|text| text.parse().ok().map(Rate::as_bits_per_sec)) {
        Some((all, Box::new(|at| Rate::bit(at).to_string())))
    } else {
        let all = read(&|text| text.parse().ok().map(Size::as_bytes))?;
        Some((all, Box::new(|at| bytes(at).to_string())))
    }
}
