//! curl through the TCP proxy, and what tshark makes of captures.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use wirepace::{Channel, Clock, Endpoint, Network, Traffic, bytes, ms, ns};

use crate::tcp::noise;

fn tshark(capture: &Path, args: &str) -> String {
    let output = Command::new("tshark").arg("-r").arg(capture).args(args.split(' ')).output();
    let output = output.expect("this test needs tshark");
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_simulated_packets_at_their_model_times() {
    let (mut net, file) = (Network::builder(), tempfile::NamedTempFile::new().unwrap());
    let traffic = Traffic::every(ms(1500)).size(bytes(700)).flow(5).count(2).to("b");
    net.chain()
        .named("a", Endpoint::new().traffic(traffic))
        .named("wan", Channel::new().delay(ns(7)))
        .named("b", Endpoint::new());
    let mut network = net.build().unwrap();
    network.capture("wan", file.reopen().unwrap()).unwrap();
    network.run(Clock::fast(), None).unwrap();
    let fields = "-T fields -e frame.time_epoch -e ip.src -e ip.dst -e udp.srcport -e udp.length -e ip.checksum.status";
    let expected = ["0.000000007", "1.500000007"]
        .map(|time| format!("{time}\t10.0.0.1\t10.0.0.3\t49157\t708\t1\n"));
    assert_eq!(
        tshark(file.path(), &format!("-o ip.check_checksum:TRUE {fields}")),
        expected.concat()
    );
}

#[cfg(unix)]
#[test]
#[ignore = "needs curl and tshark"]
fn curl_fetches_a_file_intact_through_a_lossy_proxy() {
    let (server, body) = (TcpListener::bind("127.0.0.1:0").unwrap(), noise(3_000_000));
    let capture = tempfile::NamedTempFile::new().unwrap();
    let args = format!(
        "proxy --tcp --listen 0 --to {} --delay 10ms --jitter 5ms --loss 5% --rate 40Mbit/s --json --http 0 --pcap {}",
        server.local_addr().unwrap(),
        capture.path().display()
    );
    let mut proxy = crate::support::Daemon::start(&args.split(' ').collect::<Vec<_>>());
    let url = format!("http://{}/file", proxy.address("tcp"));
    let served = body.clone();
    std::thread::spawn(move || {
        let mut stream = server.accept().unwrap().0;
        BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
        // With no length given, only the close tells curl where the file ends.
        stream.write_all(&[b"HTTP/1.0 200 OK\r\n\r\n", &served[..]].concat()).unwrap();
    });

    let curl =
        Command::new("curl").args(["-sSf", "--noproxy", "*", "--max-time", "600", &url]).output();
    let curl = curl.expect("this test needs curl");
    assert!(
        curl.status.success() && curl.stdout == body,
        "{:?}",
        String::from_utf8_lossy(&curl.stderr)
    );
    assert!(proxy.end_with("TERM")["nodes"]["downlink"]["dropped"]["loss"].as_u64() > Some(50));
    assert_eq!(tshark(capture.path(), "-Y http.request -T fields -e http.request.uri"), "/file\n");
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_the_retransmissions_of_the_models_tcp() {
    use wirepace::transport::{Congestion, TcpSettings};

    for congestion in [Congestion::cubic(), Congestion::bbr()] {
        let tcp = TcpSettings::new().congestion(congestion).ecn(true);
        let mut net =
            crate::transport::path(|x| x.send(bytes(300_000)).count(3).interval(ms(700)).tcp(tcp));
        net.replace("there", Channel::new().delay(ms(20)).loss(0.03));
        let (mut network, file) = (net.build().unwrap(), tempfile::NamedTempFile::new().unwrap());
        network.capture("a", file.reopen().unwrap()).unwrap();
        let report = network.run(Clock::fast(), None).unwrap();
        let count = |filter: &str| {
            tshark(file.path(), &format!("-o tcp.check_checksum:TRUE -Y {filter}")).lines().count()
                as u64
        };
        // Wireshark calls a repair out of order if it follows later data within a round trip.
        let repairs =
            count("ip.src==10.0.0.1&&(tcp.analysis.retransmission||tcp.analysis.out_of_order)");
        assert!(
            repairs > 10 && repairs == crate::transport::x(&report).retransmits(),
            "{repairs} {report}"
        );
        assert!(count("tcp.options.sack_le") > 10 && count("ip.dsfield.ecn==2") > 600);
        assert_eq!(count("tcp.options.mss_val==1460&&tcp.flags.ack==0&&tcp.flags.ece==1"), 3);
        assert_eq!(
            count(
                "tcp.checksum.status!=1||_ws.malformed||tcp.analysis.lost_segment||tcp.analysis.ack_lost_segment"
            ),
            0
        );
    }
}
