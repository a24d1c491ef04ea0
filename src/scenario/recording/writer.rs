use std::borrow::Cow;
use std::io::{self, BufWriter, Write};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::line::Line;
use super::{FORMAT, Header, VERSION};
use crate::graph::{Input, MODEL_VERSION, Moment, Network, Recorder};
use crate::scenario::Scenario;
use crate::units::Time;

/// Whether a recording keeps the bytes of packets. A replay needs none, but a capture of it shows them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Payloads {
    /// Only their sizes are kept.
    #[default]
    Omit,
    /// They are kept, secrets and all.
    Keep,
}

impl Scenario {
    /// Writes this scenario to `output`, and then all that `network` takes from outside: live
    /// packets, and the packets and commands of [handles](crate::Handle). See [`Recording`](crate::Recording).
    ///
    /// `network` must be fresh from [`build`](Self::build). What your own code does to it other than
    /// through a handle is not kept. If a write fails, so does the run.
    pub fn record(
        &self,
        network: &mut Network,
        output: impl Write + Send + 'static,
        payloads: Payloads,
    ) -> io::Result<()> {
        if payloads == Payloads::Omit && network.is_live() && network.has_contents_read() {
            return Err(io::Error::other(
                "a monitor watches `contents`, so a replay needs the payloads; add --payloads",
            ));
        }
        let scenario = self.with_files().0;
        let mut writer =
            Writer { output: BufWriter::with_capacity(1 << 16, output), payloads, events: 0 };
        writer.write(&Header {
            format: FORMAT.into(),
            version: VERSION,
            model_version: MODEL_VERSION,
            scenario,
            script: self.script.clone(),
        })?;
        writer.output.flush()?;
        network.set_recorder(Box::new(writer));
        Ok(())
    }
}

struct Writer<W: Write> {
    output: BufWriter<W>,
    payloads: Payloads,
    /// As of the last line.
    events: u64,
}

impl<W: Write> Writer<W> {
    fn write(&mut self, line: &impl serde::Serialize) -> io::Result<()> {
        serde_json::to_writer(&mut self.output, line)?;
        self.output.write_all(b"\n")
    }
}

impl<W: Write + Send> Recorder for Writer<W> {
    fn add(&mut self, moment: Moment, entry: &Input, network: &Network) -> io::Result<()> {
        let mut line = Line { ns: moment.map(Time::as_nanos), ..Line::default() };
        let is_news = std::mem::replace(&mut self.events, network.events()) != network.events();
        let name = |node| Cow::from(network.name_of(node));
        match entry {
            Input::Packet(node, packet) => {
                (line.node, line.bytes) =
                    (Some(name(*node)), Some(packet.size().as_bytes() as u32));
                (line.flow, line.to) = (Some(packet.flow()), packet.destination().map(name));
                line.flags = packet.flags().collect();
                line.tos = Some(packet.traffic_class()).filter(|&tos| tos != 0);
                line.ip = packet.ip().copied();
                let payload = packet.bytes().filter(|_| self.payloads == Payloads::Keep);
                line.payload = payload.map(|bytes| BASE64_STANDARD.encode(bytes));
                return self.write(&line);
            }
            Input::Command(by, command) => {
                let by_id = || network.find(command.node.clone()).map_or("?".into(), name);
                line.node = Some(command.node.name().map_or_else(by_id, Cow::from));
                (line.set, line.by) = (Some(Cow::Borrowed(&command.settings)), Some(by.into()));
            }
            Input::End(digest) => line.end = Some(format!("{digest:016x}")),
            Input::Progress if !is_news => return self.output.flush(),
            Input::Progress => {}
        }
        self.write(&line)?;
        self.output.flush()
    }
}
