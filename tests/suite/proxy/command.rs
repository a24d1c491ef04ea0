//! `wirepace proxy`'s flags, and `ctl` on its link.
#![cfg(unix)]

use std::io::Write;

use super::{RESET, Server, is_refused, pass, rest_of};
use crate::replay::{replayed, without_run};
use crate::support::{Daemon, assert_mentions, wirepace};
use crate::tcp::transfer;

fn refusal(flags: &str) -> String {
    let output =
        wirepace().args(["proxy", "--duration=1ms"]).args(flags.split(' ')).output().unwrap();
    assert_eq!(output.status.code(), Some(2), "{flags}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn faults_link_words_and_the_models_tcp_are_recorded_and_replayed() {
    let (folder, server) = (tempfile::tempdir().unwrap(), Server::new());
    let [recording, trace] = ["run.rec", "link.trace"].map(|name| folder.path().join(name));
    std::fs::write(&trace, "1\n1\n1\n1\n").unwrap();
    let flags = format!(
        "proxy --tcp --listen 0,0 --to {} --loss 1% --fault down_close_after=5kB --http 0 --json --record {}",
        server.address(),
        recording.display()
    );
    let mut proxy = Daemon::start(&flags.split(' ').collect::<Vec<_>>());
    let [http, first, second] = ["http", "tcp", "tcp"].map(|scheme| proxy.address(scheme));
    let ctl = |words: &str| {
        let args = format!("ctl --http {http} {words}");
        let output = wirepace().args(args.split(' ')).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    };

    let (near, mut far) = server.connect(first);
    far.write_all(&[1; 9000]).unwrap();
    assert_eq!(rest_of(&near).0.len(), 5000);
    ctl("set link refuse=true");
    assert!(is_refused(first) && is_refused(second));
    ctl(&format!(
        "set link clear=true congestion=bbr delay=2ms jitter=1ms loss=2% up_trace={}",
        trace.display()
    ));
    let (near, far) = server.connect(second);
    transfer(&near, &far, 200_000);
    ctl("set downlink slice=7B connection_rate=1Mbit/s");
    pass(&far, &near, &[2; 2000]);
    ctl("flush");
    ctl("set link reset_after=20ms");
    assert_eq!(rest_of(&near), RESET);

    let live = without_run(proxy.end_with("TERM"));
    assert_eq!(replayed(&recording), live);
}

#[test]
fn wrong_ports_and_faults_are_refused_by_their_flag() {
    let cases = [
        ("--tcp --listen 9000-9002 --to 8000-8001", "--listen has 3 ports and --to has 2"),
        ("--tcp --listen 9002-9000 --to 8000", "a range goes"),
        ("--tcp --listen 9000-9002 --to 9001-9003", "circle"),
        ("--tcp --listen 20000-30000 --to 9", "at most 1000 ports"),
        ("--udp --listen 0 --to 9 --congestion cubic", "--tcp"),
        ("--tcp --listen 0 --to 9 --congestion vegas", "cubic"),
        ("--tcp --listen 0 --to 9 --fault reset_aftr=1s", "did you mean `reset_after`"),
        ("--tcp --listen 0 --to 9 --fault reset=true", "--fault reset: only a command"),
        ("--tcp --listen 0 --to 9 --fault close_after=soon", "--fault close_after: `soon`"),
    ];
    cases.into_iter().for_each(|(flags, cause)| assert_mentions(refusal(flags), &[cause]));
}
