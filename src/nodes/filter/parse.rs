//! Reading a filter.

use std::net::IpAddr;

use super::{Ends, Term, bits};
use crate::packet::Tuple;
use crate::settings::suggestion;

const MAX_LENGTH: usize = 4096;
const MAX_DEPTH: usize = 32;
const TERMS: [&str; 16] = [
    "tcp",
    "udp",
    "icmp",
    "ip",
    "ip6",
    "src",
    "dst",
    "host",
    "net",
    "port",
    "portrange",
    "dscp",
    "flow",
    "from",
    "to",
    "not",
];
const BOTH: Ends = [true, true];

/// Why a [`Filter`](super::Filter) could not be read. It names the word at fault, and its column.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct FilterError(String);

#[derive(Clone, Copy)]
struct Word<'a> {
    text: &'a str,
    is_quoted: bool,
    /// In bytes.
    start: usize,
}

struct Parser<'a> {
    text: &'a str,
    /// The last is the next.
    words: Vec<Word<'a>>,
    names: Vec<&'a str>,
    /// What a bare value repeats, as in `port 80 or 443`.
    last: Option<Qualifiers<'a>>,
}

#[derive(Clone, Copy)]
struct Qualifiers<'a> {
    protocol: Option<&'a str>,
    ends: Ends,
    field: &'a str,
}

/// Returns the names of the nodes that it mentions too.
pub(super) fn parse(text: &str) -> Result<(Term, Vec<&str>), FilterError> {
    if text.len() > MAX_LENGTH {
        return Err(FilterError(format!("a filter has at most {MAX_LENGTH} bytes")));
    }
    let mut parser = Parser { text, words: Vec::new(), names: Vec::new(), last: None };
    parser.split()?;
    let root = parser.series(0)?;
    match parser.words.is_empty() {
        true => Ok((root, parser.names)),
        false => Err(parser.expected("`and` or `or`")),
    }
}

fn protocol(word: &str) -> Option<Term> {
    Some(match word {
        "tcp" => Term::Protocol(Tuple::TCP),
        "udp" => Term::Protocol(Tuple::UDP),
        "icmp" => Term::Icmp,
        "icmp6" => Term::Protocol(Tuple::ICMP6),
        "ip" | "ip6" => Term::Version { is_ipv6: word == "ip6" },
        _ => return None,
    })
}

impl<'a> Parser<'a> {
    fn split(&mut self) -> Result<(), FilterError> {
        let mut rest = self.text.trim_start();
        while let Some(first) = rest.chars().next() {
            let (start, is_quoted) = (self.text.len() - rest.len(), matches!(first, '"' | '\''));
            let length = match first {
                _ if is_quoted => rest[1..].find(first).map(|end| end + 2),
                '(' | ')' | '!' => Some(1),
                '&' | '|' => Some(rest.len() - rest.trim_start_matches(first).len()),
                _ => rest
                    .find(|c: char| c.is_whitespace() || "()!&|".contains(c))
                    .or(Some(rest.len())),
            };
            let Some(length) = length else {
                return Err(
                    self.fault(Word { text: rest, is_quoted, start }, "its quote is not closed")
                );
            };
            let text = if is_quoted { &rest[1..length - 1] } else { &rest[..length] };
            self.words.push(Word { text, is_quoted, start });
            rest = rest[length..].trim_start();
        }
        self.words.reverse();
        Ok(())
    }

    fn fault(&self, word: Word, cause: impl std::fmt::Display) -> FilterError {
        let (column, shown) = (
            self.text[..word.start].chars().count() + 1,
            String::from_iter(word.text.chars().take(60)),
        );
        FilterError(format!("`{}`, at column {column}: {cause}", shown.escape_debug()))
    }

    /// For the next word.
    fn expected(&self, what: &str) -> FilterError {
        match self.words.last() {
            Some(&word) => self.fault(word, format_args!("expected {what}")),
            None => FilterError(format!("the filter ends where {what} must come")),
        }
    }

    /// Takes the next word if it is one of these.
    fn take(&mut self, keywords: &[&str]) -> Option<&'a str> {
        self.words
            .pop_if(|word| !word.is_quoted && keywords.contains(&word.text))
            .map(|word| word.text)
    }

    fn series(&mut self, depth: usize) -> Result<Term, FilterError> {
        let (first, mut later) = (self.term(depth)?, Vec::new());
        while let Some(joint) = self.take(&["and", "&&", "or", "||"]) {
            later.push((matches!(joint, "and" | "&&"), self.term(depth)?));
        }
        Ok(if later.is_empty() { first } else { Term::Series(first.into(), later) })
    }

    fn term(&mut self, depth: usize) -> Result<Term, FilterError> {
        if depth > MAX_DEPTH {
            return Err(self.expected(&format!("no more than {MAX_DEPTH} levels")));
        } else if self.take(&["not", "!"]).is_some() {
            return Ok(Term::Not(self.term(depth + 1)?.into()));
        } else if self.take(&["("]).is_some() {
            let inner = self.series(depth + 1)?;
            return self
                .take(&[")"])
                .map(|_| inner)
                .ok_or_else(|| self.expected("`and`, `or` or `)`"));
        }
        let named = self.take(&["tcp", "udp", "icmp", "icmp6", "ip", "ip6"]);
        let side = self.take(&["src", "dst"]);
        let is_icmp = named.is_some_and(|name| name.starts_with("icmp"));
        if let Some(&word) =
            self.words.last().filter(|word| is_icmp && word.text.starts_with("port"))
        {
            return Err(self.fault(word, "ICMP has no ports"));
        }
        let field = self.take(&["host", "net", "port", "portrange"]).or(side.map(|_| "host"));
        let field = field
            .or_else(|| named.is_none().then(|| self.take(&["dscp", "flow", "from", "to"]))?);
        let ends = side.map_or(BOTH, |side| [side == "src", side == "dst"]);
        match (field, named.and_then(protocol), self.last) {
            (Some(field), ..) => self.qualified(Qualifiers { protocol: named, ends, field }),
            (None, Some(protocol), _) => {
                self.last = None;
                Ok(protocol)
            }
            (None, None, Some(last)) if self.next_is_value(last.field) => self.qualified(last),
            (None, None, _) => {
                let hint =
                    self.words.last().and_then(|word| suggestion(word.text, TERMS.into_iter()));
                let terms = "a term such as `tcp`, `host ADDR`, `port N` or `from NODE`";
                Err(FilterError(format!("{}{}", self.expected(terms), hint.unwrap_or_default())))
            }
        }
    }

    fn next_is_value(&self, field: &str) -> bool {
        let is_value = |word: &Word| {
            word.text.starts_with(|c: char| c.is_ascii_digit()) || word.text.contains(':')
        };
        matches!(field, "from" | "to") || self.words.last().is_some_and(is_value)
    }

    fn qualified(&mut self, qualifiers: Qualifiers<'a>) -> Result<Term, FilterError> {
        let Qualifiers { protocol: named, ends, field } = qualifiers;
        let text = self
            .words
            .last()
            .filter(|word| word.is_quoted || !["(", ")", "!"].contains(&word.text))
            .map(|word| word.text);
        let (term, wanted) = match field {
            "host" => (
                text.and_then(|text| net(ends, text).filter(|_| !text.contains('/'))),
                "an IP address; for a node, write `from` or `to`",
            ),
            "net" => (
                text.and_then(|text| net(ends, text)),
                "a network such as `10.1.0.0/16`, with no bits set after its prefix",
            ),
            "port" => (
                text.and_then(|text| text.parse().ok()).map(|port| Term::Ports(ends, port..=port)),
                "a port, from 0 to 65535",
            ),
            "portrange" => (text.and_then(|text| ports(ends, text)), "ports such as `6000-6010`"),
            "dscp" => (
                text.and_then(|text| text.parse().ok()).filter(|&dscp| dscp < 64).map(Term::Dscp),
                "a number from 0 to 63",
            ),
            "flow" => (text.and_then(|text| text.parse().ok()).map(Term::Flow), "a flow's number"),
            _ => {
                self.names.extend(text);
                (
                    text.map(|_| {
                        Term::Node([field == "from", field == "to"], self.names.len() - 1)
                    }),
                    "a node or a tag",
                )
            }
        };
        let term = term.ok_or_else(|| self.expected(wanted))?;
        self.words.pop();
        self.last = Some(qualifiers);
        Ok(match named.and_then(protocol) {
            Some(protocol) => Term::Series(protocol.into(), vec![(true, term)]),
            None => term,
        })
    }
}

fn net(ends: Ends, text: &str) -> Option<Term> {
    let (ip, length) = text.split_once('/').map_or((text, None), |(ip, length)| (ip, Some(length)));
    let ip: IpAddr = ip.parse().ok()?;
    let most = if ip.is_ipv4() { 32 } else { 128 };
    let length =
        length.map_or(Some(most), |length| length.parse().ok().filter(|&length| length <= most))?;
    (bits(ip).trailing_zeros() >= 128 - length).then_some(Term::Net(ends, ip, length))
}

fn ports(ends: Ends, text: &str) -> Option<Term> {
    let (first, last) = text.split_once('-')?;
    let range = first.parse().ok()?..=last.parse().ok()?;
    (!range.is_empty()).then_some(Term::Ports(ends, range))
}
