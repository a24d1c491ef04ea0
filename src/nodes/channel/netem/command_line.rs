//! Finding netem's options in what people paste: a script's command, or a line of `tc qdisc show`.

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

/// The options, and whether `tc qdisc show` printed them. `text` is in lower case.
pub(super) fn options(text: &str) -> Result<(Vec<&str>, bool), String> {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default());
    let words = lines.flat_map(|line| line.split(|c: char| c.is_whitespace() || "\\;".contains(c)));
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    if words.iter().filter(|&&word| word == "qdisc").count() > 1 {
        return Err("this has several qdiscs; give netem's alone".into());
    }
    let is_command = words.contains(&"qdisc") || words.contains(&"tc");
    let is_qdisc = |word| word == "netem" || OTHER_QDISCS.iter().any(|&(name, _)| name == word);
    let found = (0..words.len()).rev().find(|&at| {
        let may_be_here = is_command || at == 0 || words[at] == "netem";
        may_be_here && is_qdisc(words[at]) && (at == 0 || !WITH_VALUE.contains(&words[at - 1]))
    });
    let Some(at) = found else {
        return match is_command {
            true => Err("this command of tc's has no `netem` in it".into()),
            false => Ok((words, false)),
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
    // `tc -s` goes on with its counts.
    let rest = rest.iter().copied().take_while(|&word| !(is_shown && word == "sent")).collect();
    match OTHER_QDISCS.into_iter().find(|&(name, _)| name == words[at]) {
        None => Ok((rest, is_shown)),
        Some((name, flags)) => {
            let flags =
                (name == "tbf").then(|| flags_for_tbf(rest)).flatten().unwrap_or(flags.into());
            Err(format!(
                "`{name}` is not netem; use {flags}, or in a scenario a restrict's `rate`, `burst` and `queue`"
            ))
        }
    }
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
