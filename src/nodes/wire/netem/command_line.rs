//! Finding netem's options in what people paste: a script's command, or a line of `tc qdisc show`.

use super::parse::OPTIONS;
use super::words::Words;
use crate::units::{Rate, bytes};

/// Other qdiscs, and the flags that do their job.
const OTHER_QDISCS: [(&str, &str); 10] = [
    ("tbf", "--rate, --burst and --queue"),
    ("htb", "--rate and --burst"),
    ("cake", "--rate and --discipline fq_codel"),
    ("fq_codel", "--rate and --discipline fq_codel"),
    ("codel", "--rate and --discipline codel"),
    ("pie", "--rate and --discipline pie"),
    ("red", "--rate and --discipline red"),
    ("pfifo", "--rate and --queue"),
    ("bfifo", "--rate and --queue"),
    ("pfifo_head_drop", "--rate, --queue and --discipline head_drop"),
];
/// The word after one of these is a value, even if it reads like a qdisc.
const WITH_VALUE: [&str; 9] =
    ["dev", "exec", "-n", "-netns", "parent", "handle", "refcnt", "ingress_block", "egress_block"];

/// The options in a pasted text.
pub(super) struct Pasted<'a> {
    pub options: Vec<&'a str>,
    /// Whether `tc qdisc show` printed them.
    pub is_shown: bool,
    /// Another qdisc, in a command before netem's.
    pub skipped: Option<&'a str>,
}

/// `text` is in lower case.
pub(super) fn read(text: &str) -> Result<Pasted<'_>, String> {
    let mut words = split(text, false);
    // Before a command, `#` is root's prompt, unless another line has the options.
    if places_of(&words, |word| word == "netem").is_empty() && text.contains('#') {
        let with_prompts = split(text, true);
        if words.is_empty()
            || !places_of(&with_prompts, |word| word == "qdisc").is_empty() && !is_option(words[0])
        {
            words = with_prompts;
        }
    }
    let is_command = words.contains(&"qdisc") || words.contains(&"tc");
    let other = |word: &str| OTHER_QDISCS.into_iter().find(|&(name, _)| name == word);
    let others = places_of(&words, |word| other(word).is_some());
    let first_other = others.first().copied().filter(|&at| is_command || at == 0);
    let Some(at) = places_of(&words, |word| word == "netem").first().copied().or(first_other)
    else {
        return match is_command {
            true => Err("this command of tc's has no `netem` in it".into()),
            false => {
                Ok(Pasted { options: until_end(&words, false)?, is_shown: false, skipped: None })
            }
        };
    };
    let is_shown = words.get(at + 1).is_some_and(|handle| handle.ends_with(':'));
    let mut rest = &words[at + 1 + usize::from(is_shown)..];
    while is_shown && let Some(word) = rest.first() {
        rest = match *word {
            "root" | "offloaded" => &rest[1..],
            _ if WITH_VALUE.contains(word) => rest.get(2..).unwrap_or_default(),
            _ => break,
        };
    }
    let options = until_end(rest, is_shown)?;
    let Some((name, flags)) = other(words[at]) else {
        return Ok(Pasted { options, is_shown, skipped: first_other.map(|at| words[at]) });
    };
    let flags = (name == "tbf").then(|| flags_for_tbf(options)).flatten().unwrap_or(flags.into());
    Err(format!(
        "`{name}` is not netem; use {flags}, or in a scenario a restrict's `rate`, `burst` and `queue`"
    ))
}

/// A shell's words, without quotes or continuations. Each `;` is a word.
fn split(text: &str, keeps_comments: bool) -> Vec<&str> {
    let lines = text.lines().map(|line| match line.split_once('#') {
        Some((before, _)) if !keeps_comments => before,
        Some((prompt, command)) if !prompt.contains("netem") => {
            command.split('#').next().unwrap_or(command)
        }
        _ => line,
    });
    let words =
        lines.flat_map(|line| line.split(|c: char| c.is_whitespace() || "\\\"'".contains(c)));
    let words = words.flat_map(|word| word.split_inclusive(';'));
    let words =
        words.flat_map(|word| word.strip_suffix(';').map_or([word, ""], |word| [word, ";"]));
    words.filter(|word| !word.is_empty()).collect()
}

fn places_of(words: &[&str], is_wanted: impl Fn(&str) -> bool) -> Vec<usize> {
    let is_value = |at: usize| at > 0 && WITH_VALUE.contains(&words[at - 1]);
    (0..words.len()).filter(|&at| is_wanted(words[at]) && !is_value(at)).collect()
}

/// The words up to the end of a command, or to the counts that `tc -s` prints.
fn until_end<'a>(words: &[&'a str], is_shown: bool) -> Result<Vec<&'a str>, String> {
    let is_end = |word: &str| {
        word.starts_with([';', '&', '|', '>'])
            || word.starts_with("2>")
            || is_shown && word == "sent"
    };
    let end = words.iter().position(|word| is_end(word)).unwrap_or(words.len());
    if words.iter().any(|word| ["qdisc", "tc", "netem"].contains(word)) {
        return Err("this has several qdiscs; give netem's alone".into());
    }
    match words[end..].iter().find(|word| OPTIONS.contains(word)).filter(|_| !is_shown) {
        Some(option) => Err(format!(
            "`{option}` comes after the command's end at `{}`",
            words[end].escape_debug()
        )),
        None => Ok(words[..end].to_vec()),
    }
}

fn is_option(word: &str) -> bool {
    OPTIONS.iter().any(|option| option.starts_with(word))
}

fn flags_for_tbf(options: Vec<&str>) -> Option<String> {
    let mut words = Words::new(options);
    let (mut rate, mut burst, mut limit, mut latency) = (None::<Rate>, None, None, None);
    while let Some(word) = words.next() {
        match word {
            "rate" => rate = words.rate().ok(),
            "burst" | "buffer" | "maxburst" => burst = words.size().ok(),
            "limit" => limit = words.size().ok(),
            "latency" | "lat" => latency = words.time().ok(),
            _ => {}
        }
    }
    let (rate, burst) = (rate?, burst?);
    // tc sizes the queue for so long a wait, on top of a full bucket.
    let waiting = || Some((rate.as_bits_per_sec() as f64 / 8.0 * latency?.as_secs_f64()) as u64);
    let limit = limit.or_else(|| Some(waiting()?.saturating_add(burst)))?;
    Some(format!("`--rate {rate} --burst {} --queue {}`", bytes(burst), bytes(limit)))
}
