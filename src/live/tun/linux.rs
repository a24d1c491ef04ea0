//! A TUN device with offloads: the kernel hands over many packets in one read, and takes many in
//! one write. They are cut to wire packets, with their checksums, before the network sees them.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, ErrorKind, PipeReader, PipeWriter, Seek};
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::net::if_::if_nametoindex;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tun_rs::{DeviceBuilder, GROTable, SyncDevice, VIRTIO_NET_HDR_LEN};

use super::Plan;
use super::outflow::{Outflow, Tag, tagged};
use super::spares::Spares;
use crate::graph::{DropReason, Inlet, Packet};
use crate::live::bridge::UNREACHABLE;
use crate::live::ip;
use crate::live::namespace::{Namespace, Netlink, Route, check_tun, explain};

const MAX_BATCH: usize = 64;
const LARGEST: usize = 1 << 16;
/// The most segments in one read. The kernel is told to cut larger bursts itself.
const MAX_PIECES: usize = 256;
/// The kernel drops what does not fit in this many packets while the reader is behind.
const KERNEL_QUEUE: u32 = 10_000;
/// Behind any route that the namespace has for the same network.
const METRIC: u32 = 4096;
const DROP_COUNT_PERIOD: Duration = Duration::from_millis(250);

thread_local! {
    /// It takes a megabyte, so all devices share one.
    static JOINER: RefCell<GROTable> = RefCell::default();
}

/// Gives a namespace's kernel a packet from any thread, as if the network had.
#[derive(Clone)]
pub(in crate::live) struct Injector(Arc<SyncDevice>);

impl Injector {
    /// The kernel may refuse it.
    pub fn write(&self, ip: &[u8]) {
        _ = self.0.send(&[&[0; VIRTIO_NET_HDR_LEN][..], ip].concat());
    }
}

pub(in crate::live) struct Device {
    tun: Arc<SyncDevice>,
    inlet: Inlet,
    outflow: Outflow,
    /// The first `waiting` hold a packet each, with room for those that join it.
    batch: Vec<Vec<u8>>,
    waiting: usize,
    mtu: usize,
    spares: Spares,
    /// The flow of those that wait, and where in it the next must start.
    next: Option<(u32, u32)>,
    /// Closing the pipe ends the thread.
    reader: Option<(PipeWriter, JoinHandle<()>)>,
    _namespace: Namespace,
}

impl Device {
    /// `address` is given each packet that the kernel sends, and its destination. It returns what is to
    /// enter the network.
    pub fn open(
        plan: &Plan,
        inlet: Inlet,
        address: impl FnMut(Packet, IpAddr, &Injector) -> Option<Packet> + Send + 'static,
    ) -> io::Result<Self> {
        let namespace = plan.netns.map_or_else(|| Ok(Namespace::own()), Namespace::open)?;
        check_tun()?;
        let (tun, name, counters) = namespace.enter(|| create(plan, &inlet))?;
        let (tun, (stopped, stop)) = (Arc::new(tun), io::pipe()?);
        let outflow = Outflow::new(&tun);
        let reader = Reader {
            tun: tun.clone(),
            outflow: outflow.clone(),
            inlet: inlet.clone(),
            name,
            counters,
            dropped: 0,
            mtu: plan.mtu.into(),
        };
        let thread = thread::Builder::new()
            .name("wirepace-tun".into())
            .spawn(move || reader.run(&stopped, address))?;
        Ok(Self {
            tun,
            inlet,
            outflow,
            batch: Vec::new(),
            waiting: 0,
            mtu: plan.mtu.into(),
            spares: Spares::default(),
            next: None,
            reader: Some((stop, thread)),
            _namespace: namespace,
        })
    }

    pub fn injector(&self) -> Injector {
        Injector(self.tun.clone())
    }

    pub fn inlet(&self) -> &Inlet {
        &self.inlet
    }

    pub fn outflow(&self) -> Outflow {
        self.outflow.clone()
    }

    pub fn write(&mut self, packet: &Packet) {
        let Some(ip) = ip::on_wire(packet) else { return };
        if packet.is_corrupted() {
            // On its own, or joining it to others could mend its header.
            self.flush();
            return self.injector().write(&ip);
        }
        // The joiner would put segments back in sequence, and let one packet pass another.
        let (start, end) =
            ip::span(&ip).map(|span| span.map(|at| (packet.flow(), at)).into()).unzip();
        if std::mem::replace(&mut self.next, end).is_none_or(|next| Some(next) != start) {
            self.flush();
        }
        if self.batch.len() == self.waiting {
            self.batch.push(Vec::with_capacity(2 * VIRTIO_NET_HDR_LEN + LARGEST - 1));
        }
        let buffer = &mut self.batch[self.waiting];
        buffer.clear();
        buffer.resize(VIRTIO_NET_HDR_LEN, 0);
        buffer.extend_from_slice(&ip);
        self.waiting += 1;
        if self.waiting == MAX_BATCH {
            self.flush();
        }
    }

    /// Takes a packet that has been written, to use its memory again.
    pub fn recycle(&mut self, packet: Packet) {
        if packet.payload_len() == self.mtu && packet.value::<Tag>().is_none() {
            self.spares.give(packet);
        }
    }

    pub fn flush(&mut self) {
        let count = std::mem::take(&mut self.waiting);
        let batch = &mut self.batch[..count];
        let send = |joiner: &mut _| self.tun.send_multiple(joiner, batch, VIRTIO_NET_HDR_LEN);
        if count > 0 && JOINER.with_borrow_mut(send).is_err() {
            self.inlet.count_drops(UNREACHABLE, count as u64);
        }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        self.flush();
        if let Some((stop, thread)) = self.reader.take() {
            drop(stop);
            _ = thread.join();
        }
    }
}

/// Makes the device in this thread's namespace. Returns it, its name and the kernel's counters.
fn create(plan: &Plan, inlet: &Inlet) -> io::Result<(SyncDevice, String, File)> {
    let builder = DeviceBuilder::new().name(plan.name.unwrap_or("wirepace%d")).mtu(plan.mtu);
    let tun = builder
        .offload(true)
        .enable(false)
        .build_sync()
        .map_err(|e| explain("making a TUN device", &e))?;
    tun.set_nonblocking(true)?;
    let name = tun.name()?;
    let (netlink, device) = (Netlink::open()?, if_nametoindex(name.as_str())?);
    // With no link-local address it sends nothing of its own. Without IPv6 this fails, and need not work.
    _ = netlink.omit_link_local(device);
    if let Err(error) = netlink.set_max_segments(device, MAX_PIECES as u32) {
        inlet.warn(format_args!("TCP with a very small MSS will lose segments: {error}"));
    }
    // Only root may, and without it the default is smaller.
    _ = netlink.set_queue_length(device, KERNEL_QUEUE);
    netlink.bring_up(device)?;
    if plan.netns.is_some() {
        netlink.bring_up(if_nametoindex("lo")?)?;
    }
    let rivals =
        Vec::from_iter(plan.routes.iter().filter(|&&to| netlink.has_route(to).unwrap_or(false)));
    for &address in &plan.addresses {
        netlink
            .add_address(device, address)
            .map_err(|e| explain(&format!("adding the address {address}"), &e))?;
    }
    for &to in &plan.routes {
        let route =
            Route { to, device: Some(device), metric: METRIC, is_first: false, congestion: None };
        netlink.add_route(route).map_err(|e| explain(&format!("adding a route to {to}"), &e))?;
    }
    for route in rivals {
        let halves = route
            .subnets(route.prefix_len() + 1)
            .into_iter()
            .flatten()
            .map(|half| half.to_string());
        inlet.warn(format_args!(
            "its namespace already has a route to {route}, so that traffic may bypass the network; \
             delete that route, or give the tun narrower ones, as `routes: [{}]`",
            Vec::from_iter(halves).join(", ")
        ));
    }
    Ok((tun, name, File::open("/proc/thread-self/net/dev")?))
}

struct Reader {
    tun: Arc<SyncDevice>,
    outflow: Outflow,
    inlet: Inlet,
    name: String,
    counters: File,
    dropped: u64,
    mtu: usize,
}

impl Reader {
    fn run(
        mut self,
        stopped: &PipeReader,
        mut address: impl FnMut(Packet, IpAddr, &Injector) -> Option<Packet>,
    ) {
        // Memory in use slows each fork, so a lab's silent hosts have no buffers.
        self.wait(stopped, false);
        let injector = Injector(self.tun.clone());
        let mut whole = vec![0; VIRTIO_NET_HDR_LEN + LARGEST];
        let piece =
            |number| vec![0; if number == 0 { LARGEST } else { self.mtu }].into_boxed_slice();
        let (mut pieces, mut spares) =
            (Vec::from_iter((0..MAX_PIECES).map(piece)), Spares::default());
        let (mut sizes, mut packets, mut last_count) = ([0; MAX_PIECES], Vec::new(), None);
        while self.wait(stopped, last_count.is_some()) {
            let (came, tag) = (Instant::now(), self.outflow.begin_reading());
            while packets.len() < MAX_BATCH {
                let count = match self.tun.recv_multiple(&mut whole, &mut pieces, &mut sizes, 0) {
                    Ok(count) => count,
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) if error.raw_os_error().is_some() => {
                        return self.inlet.warn(format_args!("its device is gone: {error}"));
                    }
                    Err(error) => {
                        self.inlet.count_drops(UNREACHABLE, 1);
                        self.inlet.warn(format_args!("a read of its device was lost: {error}"));
                        break;
                    }
                };
                let read = pieces.iter_mut().zip(&sizes[..count]).filter_map(|(piece, &size)| {
                    match size == piece.len() {
                        true => ip::read_with(piece, |piece| spares.carry(piece)),
                        false => ip::read(&piece[..size]),
                    }
                });
                let addressed = read.filter_map(|(packet, to)| address(packet, to, &injector));
                packets.extend(addressed.map(|packet| tagged(packet, &tag, self.mtu)));
            }
            let is_busy = !packets.is_empty();
            if is_busy {
                // The inlet counts what it has no room for.
                _ = self.inlet.send_all(came, packets.drain(..));
            }
            drop(tag);
            if came - *last_count.get_or_insert(came) >= DROP_COUNT_PERIOD {
                self.count_kernel_drops();
                last_count = is_busy.then_some(came);
            }
        }
    }

    /// Waits for a packet, or if it `has_been_busy`, until drops are next counted. Returns false when
    /// it is to stop.
    fn wait(&self, stopped: &PipeReader, has_been_busy: bool) -> bool {
        let mut watched =
            [self.tun.as_fd(), stopped.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let timeout = PollTimeout::try_from(DROP_COUNT_PERIOD).ok().filter(|_| has_been_busy);
        _ = poll(&mut watched, timeout.unwrap_or(PollTimeout::NONE));
        watched[1].any() != Some(true)
    }

    fn count_kernel_drops(&mut self) {
        /// Among the columns after a device's name.
        const TRANSMIT_DROPS: usize = 11;
        let table = self
            .counters
            .rewind()
            .and_then(|()| io::read_to_string(&self.counters))
            .unwrap_or_default();
        let row = table
            .lines()
            .find_map(|line| line.trim_start().strip_prefix(&self.name)?.strip_prefix(':'));
        if let Some(dropped) =
            row.and_then(|row| row.split_whitespace().nth(TRANSMIT_DROPS)?.parse::<u64>().ok())
        {
            let before = std::mem::replace(&mut self.dropped, dropped);
            self.inlet.count_drops(DropReason::OVERLOAD, dropped.saturating_sub(before));
        }
    }
}
