//! `wirepace exec`: a lab hands a process of its own user the namespaces of a host.

use std::ffi::OsString;
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use nix::unistd::geteuid;

use super::hosts::Hosts;
use crate::live::caller::Caller;
use crate::live::namespace::Entrance;
use crate::live::rendezvous;

const KIND: &str = "lab";
const MAX_MESSAGE: usize = 16 << 10;
const PATIENCE: Duration = Duration::from_secs(10);

/// The host's variables, or why not.
type Answer = Result<Vec<(String, String)>, String>;

fn is_own_user(stream: &UnixStream) -> bool {
    rendezvous::user_of(stream).is_ok_and(|user| user == geteuid().as_raw())
}

/// Answers for as long as this process lasts.
pub(super) fn serve(hosts: &Arc<Hosts>) -> io::Result<()> {
    let (listener, hosts) = (
        rendezvous::listen(KIND, geteuid().as_raw(), &std::process::id().to_string())?,
        Arc::downgrade(hosts),
    );
    let serve = move || {
        for client in listener.incoming() {
            match client {
                // The client tells of what goes wrong.
                Ok(client) => _ = is_own_user(&client).then(|| answer(client, &hosts)),
                Err(_) => thread::sleep(Duration::from_millis(100)),
            }
        }
    };
    thread::Builder::new().name("wirepace-exec".into()).spawn(serve).map(drop)
}

fn answer(client: UnixStream, hosts: &Weak<Hosts>) -> io::Result<()> {
    client.set_read_timeout(Some(Duration::from_secs(1)))?;
    let (host, hosts) = (
        io::read_to_string((&client).take(MAX_MESSAGE as u64))?,
        hosts.upgrade().ok_or(io::ErrorKind::NotFound)?,
    );
    let admitted = hosts.find(&host).and_then(|station| {
        hosts.open(station)?;
        Ok((hosts.variables(station), station.entrance()?))
    });
    let (answer, entrance) = match admitted {
        Ok((variables, entrance)) => (Ok(variables), entrance),
        Err(error) => (Err(error.to_string()), Entrance(Vec::new())),
    };
    let (text, files) =
        (serde_json::to_vec(&answer)?, Vec::from_iter(entrance.0.iter().map(AsRawFd::as_raw_fd)));
    let rights = Vec::from_iter((!files.is_empty()).then(|| ControlMessage::ScmRights(&files)));
    sendmsg::<()>(
        client.as_raw_fd(),
        &[IoSlice::new(&text)],
        &rights,
        MsgFlags::MSG_NOSIGNAL,
        None,
    )?;
    Ok(())
}

/// The user and the process of each lab that this process could connect to.
fn labs() -> Vec<(u32, u32)> {
    rendezvous::list(KIND)
        .into_iter()
        .filter_map(|(user, lab)| Some((user, lab.parse().ok()?)))
        .collect()
}

fn connect(wanted: Option<u32>) -> io::Result<UnixStream> {
    let (user, labs) = (geteuid().as_raw(), labs());
    let candidates = labs
        .iter()
        .filter(|&&(owner, lab)| owner == user && wanted.is_none_or(|wanted| wanted == lab));
    let reach = |&(_, lab): &(u32, u32)| {
        let (stream, listener) = rendezvous::connect(KIND, user, &lab.to_string()).ok()?;
        (listener == user).then_some((lab, stream))
    };
    let mut own = Vec::from_iter(candidates.filter_map(reach));
    let cause = match (own.len(), wanted) {
        (1, _) => return Ok(own.remove(0).1),
        (0, Some(lab)) => format!("you have no lab with the number {lab}"),
        (0, None) if std::env::var_os("WIREPACE_NAME").is_some() => {
            "a lab cannot be entered from one of its hosts".into()
        }
        (0, None) if labs.iter().any(|&(owner, _)| owner == 0) => {
            "you have no lab running; one of root's needs sudo".into()
        }
        (0, None) => "you have no lab running; start one with `wirepace lab PATH`".into(),
        _ => {
            let numbers = Vec::from_iter(own.iter().map(|(lab, _)| lab.to_string()));
            format!("you have several labs running; choose one with --lab: {}", numbers.join(", "))
        }
    };
    Err(io::Error::new(io::ErrorKind::NotFound, cause))
}

/// Becomes `words`, or else the user's shell, on `host` of the user's lab. `lab` is its process id. The outer
/// error is in finding the host, and the inner in starting the command.
pub fn exec(lab: Option<u32>, host: &str, words: &[OsString]) -> io::Result<io::Error> {
    let mut stream = connect(lab)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(host.as_bytes())?;
    stream.shutdown(Shutdown::Write)?;
    let (mut text, mut control) = (vec![0; MAX_MESSAGE], nix::cmsg_space!([RawFd; 4]));
    let mut parts = [IoSliceMut::new(&mut text)];
    let message = recvmsg::<()>(
        stream.as_raw_fd(),
        &mut parts,
        Some(&mut control),
        MsgFlags::MSG_CMSG_CLOEXEC,
    )?;
    let rights = message.cmsgs()?.flat_map(|control| {
        if let ControlMessageOwned::ScmRights(files) = control { files } else { Vec::new() }
    });
    #[allow(unsafe_code, reason = "descriptors arrive as numbers")]
    // SAFETY: the kernel has just made each for this process, and nothing else owns it.
    let entrance = Entrance(rights.map(|file| unsafe { OwnedFd::from_raw_fd(file) }).collect());
    let length = message.bytes;
    let answer: Answer = serde_json::from_slice(&text[..length])
        .map_err(|_| io::Error::other("the lab has ended"))?;

    let caller = Caller::of_sudo()?;
    let mut command = Caller::command(caller.as_ref(), words);
    command.envs(answer.map_err(io::Error::other)?);
    entrance.admit(&mut command, caller);
    Ok(command.exec())
}
