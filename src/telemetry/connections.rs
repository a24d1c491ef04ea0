//! A row of CSV for each connection of an item.

use std::io::{self, BufWriter, Write};

use super::csv::cell;
use crate::graph::{Activity, ConnectionRecord, Listener, Network, Record, Topic};
use crate::units::Time;

pub(crate) const TITLES: &str = "item,from,to,bytes,start,end,slowdown,retransmits,timeouts\n";

impl Network {
    /// Writes CSV with a row for each of its [connections](crate::Builder::connections), as that ends. The columns are
    /// `item`, `from`, `to`, `bytes`, `start`, `end`, [`slowdown`](crate::graph::ConnectionReport::slowdown),
    /// `retransmits` and `timeouts`. If a write fails, so does the run.
    ///
    /// One that fails has no `end`. Nor have those that are still open, which are written when the network is
    /// [finished](Self::finish) or dropped.
    pub fn connections_to(&mut self, output: impl Write + Send + 'static) -> io::Result<()> {
        let mut output = BufWriter::new(output);
        output.write_all(TITLES.as_bytes())?;
        self.listen(&[Topic::Connection], Rows(output));
        Ok(())
    }
}

struct Rows<W: Write>(BufWriter<W>);

impl<W: Write + Send> Listener for Rows<W> {
    fn hear(&mut self, record: &Record) -> io::Result<()> {
        let Activity::Connection(connection) = record.activity else { return Ok(()) };
        let &ConnectionRecord { item, ends, size, start, end, slowdown, retransmits, timeouts } =
            connection;
        let [item, from, to] =
            [record.name_of_item(item), record.name_of(ends[0]), record.name_of(ends[1])].map(cell);
        let [end, slowdown] = [end.map(Time::as_secs_f64), slowdown]
            .map(|number| number.map(|it| it.to_string()).unwrap_or_default());
        let (bytes, start) = (size.as_bytes(), start.as_secs_f64());
        writeln!(
            self.0,
            "{item},{from},{to},{bytes},{start},{end},{slowdown},{retransmits},{timeouts}"
        )
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }

    fn reads_contents(&self) -> bool {
        false
    }

    fn describe(&self) -> &str {
        "the table of connections"
    }
}
