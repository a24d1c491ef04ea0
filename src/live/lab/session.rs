//! What `wirepace lab` adds to a [`Lab`]: a list of programs, which it starts, restarts and waits for.

use std::collections::{BTreeSet, HashSet};
use std::fs::File;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{fmt, io};

use ipnet::IpNet;
use nix::poll::PollTimeout;
use nix::sys::signal::Signal;

use super::hosts::Hosts;
use super::output::Output;
use super::station::Station;
use super::{Lab, exec, readiness};
use crate::fabric::kernel::ProgramItem;
use crate::fabric::lab_limits::check_lab;
use crate::graph::{Network, Report, RunError, Running};
use crate::live::Control;
use crate::live::namespace::{Namespace, check_tun, signal_all};
use crate::live::supervision::{Exit, Signals, detach, has_ended, shell_code, wake_supervisor};
use crate::nodes::Lifecycle;
use crate::units::Time;

/// A lab whose network has yet to run, and its programs.
pub struct Session {
    hosts: Arc<Hosts>,
    /// In the order listed.
    jobs: Vec<Job>,
    output: Output,
    /// The status of the first program to fail.
    failure: Option<ExitStatus>,
    /// Hosts whose programs a command has killed.
    killed: mpsc::Receiver<(String, Lifecycle)>,
}

/// One program on one host.
struct Job {
    /// Its place in the list, which the hosts of a tag share.
    item: usize,
    station: Arc<Station>,
    program: ProgramItem,
    state: State,
}

enum State {
    Waiting,
    /// With its host's count of crashes when it started.
    Running(Child, u32),
    Ended(ExitStatus),
    Crashed,
}

impl Session {
    /// Makes the namespaces of the hosts that have a program. `congestion` names an algorithm of the kernel's.
    pub fn new(
        network: &mut Network,
        programs: Vec<ProgramItem>,
        control: Control,
        congestion: Option<String>,
    ) -> io::Result<Self> {
        check_lab(network, &programs)?;
        let (after_killing, killed) = mpsc::channel();
        let hosts = Hosts::attach(network, control, congestion.clone(), move |station, step| {
            _ = after_killing.send((station.name.clone(), step));
            wake_supervisor();
        })?;
        let mut jobs = Vec::new();
        for (item, program) in programs.into_iter().enumerate() {
            if program.start > Time::ZERO {
                network.at(program.start, |_| wake_supervisor());
            }
            for node in network.select(&program.host.as_str().into()).map_err(io::Error::other)? {
                let (name, kind) = (network.name_of(node), network.kind_of(node));
                let no_host = |_| {
                    io::Error::other(format!(
                        "a program needs a host, and `{}` is a {kind}",
                        name.escape_debug()
                    ))
                };
                let station = hosts.find(name).map_err(no_host)?.clone();
                jobs.push(Job { item, station, program: program.clone(), state: State::Waiting });
            }
        }
        if jobs.is_empty() {
            // So that a machine which allows none says so now.
            let trial = Namespace::anonymous()?;
            check_tun()?;
            if let Some(name) = &congestion {
                trial.use_congestion(name, "lo", [IpNet::default()], false)?;
            }
        }
        jobs.iter().try_for_each(|job| hosts.open(&job.station))?;
        exec::serve(&hosts)?;
        Ok(Self { hosts, jobs, output: Output::default(), failure: None, killed })
    }

    /// Their names.
    pub fn hosts_with_programs(&self) -> BTreeSet<String> {
        self.jobs.iter().map(|job| job.station.name.clone()).collect()
    }

    /// Has the output of the programs on `host` go to `file`, and not to this process's.
    pub fn log_to(&mut self, host: String, file: File) {
        self.output.files.insert(host, file);
    }

    /// Runs the programs until the last one listed has ended, the network has, or a signal comes. Returns how
    /// that program ended, or if it succeeded any other's failure, and the run's outcome. `tell` is given what the user should know at once.
    pub fn run(
        mut self,
        network: Running,
        signals: &Signals,
        tell: impl Fn(String),
    ) -> io::Result<(Exit, Result<Report, RunError>)> {
        let lab = Lab::with(self.hosts.clone(), network);
        let mut delivery = Ok(());
        let cut_short = loop {
            self.reap(&tell)?;
            self.follow_crashes(&tell);
            self.start_due(&lab, signals)?;
            if self.status_of_last().is_some() {
                let last = self.jobs.last().map(|job| job.item);
                let senders = self.jobs.iter().filter(|job| Some(job.item) == last);
                let senders = HashSet::<_>::from_iter(senders.map(|job| &job.station.name));
                let is_sender = |station: &Station| senders.contains(&station.name);
                delivery =
                    self.hosts.drain(is_sender, &lab.handle, |time| signals.pause(time), &tell)?;
                self.reap(&tell)?;
                break None;
            } else if lab.running.as_ref().is_some_and(has_ended) {
                break Some(Signal::SIGTERM);
            }
            match signals.next(PollTimeout::NONE)? {
                Some((signal @ (Signal::SIGUSR1 | Signal::SIGUSR2), _)) => {
                    _ = signal_all(&self.namespaces(), signal)
                }
                Some((Signal::SIGWINCH, _)) | None => {}
                Some((signal, _)) => break Some(signal),
            }
        };
        let status = self.status_of_last();
        let status = status.map(|last| self.failure.filter(|_| last.success()).unwrap_or(last));
        let outcome = lab.stop_now();
        self.reap(&|_| ())?;
        self.output.finish(signals)?;
        let by_signal = cut_short
            .filter(|_| !self.jobs.is_empty())
            .map(|signal| ExitStatus::from_raw(signal as i32));
        Ok((Exit { status: status.or(by_signal).unwrap_or_default(), delivery }, outcome))
    }

    fn namespaces(&self) -> Vec<u64> {
        self.jobs.iter().filter_map(|job| job.station.namespace_id()).collect()
    }

    /// `Some` once it has ended on all its hosts: the first failure, if there is one.
    fn status_of_last(&self) -> Option<ExitStatus> {
        let last = self.jobs.last()?.item;
        let ended =
            |job: &Job| if let State::Ended(status) = job.state { Some(status) } else { None };
        let statuses = self
            .jobs
            .iter()
            .filter(|job| job.item == last)
            .map(ended)
            .collect::<Option<Vec<_>>>()?;
        Some(statuses.into_iter().find(|status| !status.success()).unwrap_or_default())
    }

    fn start_due(&mut self, lab: &Lab, signals: &Signals) -> io::Result<()> {
        let is_waiting = |job: &Job| matches!(job.state, State::Waiting);
        let needs_time =
            self.jobs.iter().any(|job| is_waiting(job) && job.program.start > Time::ZERO);
        let asked = needs_time
            .then(|| lab.handle.inspect(Network::now).wait_timeout(Duration::from_secs(1)).ok());
        if asked == Some(None) {
            // The network is too busy to say, so it is asked again.
            wake_supervisor();
        }
        let now = asked.flatten().unwrap_or_default();
        let is_due = |job: &Job| is_waiting(job) && job.program.start <= now;
        while let Some(item) = self.jobs.iter().find(|job| is_due(job)).map(|job| job.item) {
            let mut started = Vec::new();
            for job in self.jobs.iter_mut().filter(|job| job.item == item && is_due(job)) {
                let mut command = Command::new("/bin/sh");
                // Ctrl-C then ends the lab in its own order.
                detach(command.args(["-c", &job.program.run]).stdin(Stdio::null()));
                self.hosts.admit(&job.station, &mut command)?;
                if job.program.start == Time::ZERO
                    && job.station.crashes.load(Ordering::SeqCst) == 0
                {
                    job.station.patience.begin();
                }
                self.output.connect(&job.station.name, &mut command)?;
                signals.restore_in(&mut command);
                let (crashes, child) =
                    (job.station.crashes.load(Ordering::SeqCst), command.spawn()?);
                started.push((child.id(), readiness::sockets(child.id())));
                job.state = State::Running(child, crashes);
            }
            if self.jobs.iter().any(is_due) {
                readiness::wait(&started);
            }
        }
        Ok(())
    }

    fn reap(&mut self, tell: &impl Fn(String)) -> io::Result<()> {
        let mut failed = Vec::new();
        for job in &mut self.jobs {
            let State::Running(child, crashes) = &mut job.state else { continue };
            let Some(status) = child.try_wait()? else { continue };
            if status.signal() == Some(libc::SIGKILL)
                && job.station.crashes.load(Ordering::SeqCst) != *crashes
            {
                job.state = State::Crashed;
                continue;
            }
            job.state = State::Ended(status);
            if !status.success() {
                failed.push(job.station.clone());
                tell(format!("{job} failed ({status})"));
                // As a shell gives it, so that wirepace does not die of another program's signal.
                self.failure.get_or_insert(ExitStatus::from_raw(shell_code(status) << 8));
            }
        }
        // No server is about to listen on a host whose last program has failed.
        let runs_on = |job: &Job, station| {
            matches!(job.state, State::Running(..)) && Arc::ptr_eq(&job.station, station)
        };
        failed
            .iter()
            .filter(|station| !self.jobs.iter().any(|job| runs_on(job, station)))
            .for_each(|station| station.patience.end());
        Ok(())
    }

    fn follow_crashes(&mut self, tell: &impl Fn(String)) {
        let last = self.jobs.last().map(|job| job.item);
        for (host, step) in self.killed.try_iter() {
            for job in self
                .jobs
                .iter_mut()
                .filter(|job| job.station.name == host && !matches!(job.state, State::Waiting))
            {
                let was_running = !matches!(job.state, State::Ended(_));
                if let State::Running(child, _) = &mut job.state {
                    // It may have started since its host's programs were killed.
                    _ = (child.kill(), child.wait());
                }
                if step == Lifecycle::Restart {
                    job.state = State::Waiting;
                } else if was_running {
                    job.state = State::Crashed;
                    if Some(job.item) == last {
                        tell(format!(
                            "{job} was crashed, so the lab goes on until a restart or Ctrl-C"
                        ));
                    }
                }
            }
        }
    }
}

impl fmt::Display for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let first_line = self.program.run.trim().lines().next().unwrap_or_default();
        let shown: String = first_line.chars().filter(|c| !c.is_control()).take(80).collect();
        write!(f, "`{shown}` on {}", self.station.name.escape_debug())
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.jobs.iter().map(|job| &job.program)).finish()
    }
}
