//! `/api` and `wirepace ctl`.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use serde_json::{Value as Json, json};
use wirepace::*;

use crate::replay::{replayed, without_run};
use crate::support::{Daemon, PATIENCE, assert_mentions, eventually, http_get, line, wirepace};
use crate::tcp::patient;

/// The status and the body. `headers` are whole lines, and may have a Host of their own.
pub fn request(address: SocketAddr, line: &str, headers: &str, body: &str) -> (u16, Json) {
    let mut stream = patient(TcpStream::connect(address).unwrap());
    let host =
        if headers.contains("Host:") { String::new() } else { format!("Host: {address}\r\n") };
    let head = format!(
        "{line} HTTP/1.1\r\n{host}{headers}Connection: close\r\nContent-Length: {}",
        body.len()
    );
    // The server may refuse a body before it has all come.
    _ = stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes());
    let mut response = String::new();
    _ = stream.read_to_string(&mut response);
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    (head[9..12].parse().unwrap(), serde_json::from_str(body).unwrap_or_default())
}

fn start(server: Server, clock: Clock, gap: Time) -> (Running, SocketAddr) {
    let mut net = line(Traffic::every(gap), Channel::new().delay(ms(20))).0;
    net.chain().node("sink").named("a/b é", Channel::new()).node("source");
    net.tag("wires", "node").tag("wires", "a/b é");
    net.chain()
        .node(Endpoint::new())
        .named("port", Restrict::rate(Rate::mbit(1)))
        .node(Endpoint::new());
    net.tag("mixed", "node").tag("mixed", "port");
    let mut network = net.build().unwrap();
    let address = server.attach(&mut network).unwrap();
    (network.spawn(clock, None), address)
}

#[test]
fn settings_are_read_and_changed_whole_or_not_at_all() {
    let (running, address) = start(Server::new(0), Clock::stepped(), ms(1));
    let call = |line, body| request(address, line, "", body);
    let before = (200, json!({"delay": "20ms", "up": "true"}));
    assert_eq!(call("GET /api/nodes/node", ""), before);
    let refusals = [
        ("PATCH /api/nodes/node", r#"{"up": false, "delay": "1ms", "loss": 2}"#, 400, "loss"),
        ("PATCH /api/nodes/mixed", r#"{"delay": "1ms"}"#, 400, "`port`: delay"),
        ("PATCH /api/nodes/nod", r#"{"up": false}"#, 404, "no node is named `nod`"),
        ("PATCH /api/nodes/node", r#"{"delay": "1ms", "delay": "2ms"}"#, 400, "repeated"),
        ("PATCH /api/nodes/node", "delay=1ms", 400, "not valid JSON"),
        ("PATCH /api/nodes/node", &"[".repeat(5000), 400, "not valid JSON"),
        ("PATCH /api/nodes/node", "[]", 400, "the keys to set"),
        (
            "PATCH /api/nodes/port",
            r#"{"rate": null, "trace": "/etc/passwd"}"#,
            400,
            "only for a scenario",
        ),
        ("PATCH /api/nodes/node", &" ".repeat((1 << 20) + 1), 413, "1 MiB"),
        ("GET /api/nodes/%ff", "", 400, "UTF-8"),
        ("GET /api/stop", "", 405, "method"),
        ("POST /api/steer", "", 404, "no such route"),
        ("POST /api/step", r#"{"events": 1e12}"#, 400, "at most"),
        ("PUT /api/speed", r#"{"speed": 0}"#, 400, "above zero"),
        ("PUT /api/speed", "", 400, "such as"),
    ];
    for (line, body, status, cause) in refusals {
        let (actual, answer) = request(address, line, "", body);
        assert_eq!(actual, status, "{line}: {answer}");
        assert_mentions(answer["error"].as_str().unwrap(), &[cause]);
    }
    assert_eq!(call("GET /api/nodes/node", ""), before);

    let (_, changed) = call("PATCH /api/nodes/wires", r#"{"delay": {"plus": "5ms"}}"#);
    assert_eq!(
        (&changed["node"]["delay"], &changed["a/b é"]["delay"]),
        (&json!("25ms"), &json!("5ms"))
    );
    assert_eq!(call("GET /api/nodes/a%2Fb%20%C3%A9", "").1["delay"], "5ms");
    assert_eq!(call("GET /api/nodes", "").1["port"]["type"], "restrict");
    assert_eq!(call("POST /api/step", r#"{"events": 3}"#).1["sim_seconds"], 0.002);
    assert_eq!(
        call("GET /api/report", "").1["steering"].as_array().unwrap().last().unwrap()["rule"],
        "http"
    );
    assert_eq!(call("POST /api/stop", "").0, 200);
    assert_eq!(running.wait().unwrap().events(), 3);
}

#[test]
fn a_busy_run_answers_and_a_pause_or_a_new_speed_leaves_nothing_to_catch_up() {
    let (running, address) = start(Server::new(0), Clock::fast(), us(1));
    let call = |line, body| request(address, line, "", body).1;
    let time = |status: &Json| status["sim_seconds"].as_f64().unwrap();
    let paused = call("POST /api/pause", "");
    assert_eq!(call("PUT /api/speed", r#"{"speed": 0.001}"#)["paused"], true);
    // The time that it must not catch up.
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(time(&call("GET /api/status", "")), time(&paused));

    let resumed = Instant::now();
    assert_eq!(call("POST /api/resume", "")["speed"], 0.001);
    let later =
        eventually(|| Some(time(&call("GET /api/status", ""))).filter(|&now| now > time(&paused)));
    assert!(later - time(&paused) <= resumed.elapsed().as_secs_f64() * 0.001);
    assert_eq!(call("PUT /api/speed", r#""max""#)["speed"], Json::Null);
    assert!(running.stop().unwrap().run().lateness().is_some());
}

#[test]
fn a_page_from_elsewhere_cannot_use_it() {
    let (_running, address) = start(Server::new(0), Clock::stepped(), ms(1));
    let status =
        |headers: &str| request(address, "PATCH /api/nodes/node", headers, r#"{"up": true}"#).0;
    for origin in
        ["http://evil.test", "null", "http://127.0.0.1:1", &format!("http://{address}.evil.test")]
    {
        assert_eq!(status(&format!("Origin: {origin}\r\n")), 403, "{origin}");
    }
    for host in
        ["evil.test", "localhost.evil.test:80", "127.0.0.1.evil.test", "localhost@evil.test"]
    {
        assert_eq!(status(&format!("Host: {host}\r\nOrigin: http://{host}\r\n")), 403, "{host}");
    }
    for host in ["localhost:8000", "[::1]:9", &address.to_string()] {
        assert_eq!(status(&format!("Host: {host}\r\nOrigin: http://{host}\r\n")), 200, "{host}");
    }
}

#[test]
fn a_token_guards_the_api_and_not_the_metrics() {
    let (_running, address) = start(Server::new(0).token("s3cret"), Clock::stepped(), ms(1));
    let status = |headers: &str| request(address, "GET /api/status", headers, "").0;
    for wrong in ["", "Authorization: Bearer s3cre\r\n", "Authorization: Basic s3cret\r\n"] {
        assert_eq!(status(wrong), 401);
    }
    assert_eq!(status("Host: lab.test\r\nAuthorization: Bearer s3cret\r\n"), 200);
    assert!(http_get(address, "/metrics").is_some());
    assert!(Server::new(0).token("").attach(&mut Network::builder().build().unwrap()).is_err());
}

#[cfg(unix)]
#[test]
fn ctl_changes_a_live_round_trip_and_the_recording_replays() {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("run.rec");
    let [client, server] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let (to, record) = (
        format!("--to={}", server.local_addr().unwrap()),
        format!("--record={}", recording.display()),
    );
    let mut proxy = Daemon::start(&[
        "proxy",
        "--udp",
        "--listen=0",
        &to,
        "--delay=1ms",
        "--http=0",
        "--json",
        &record,
    ]);
    let (http, bridge) = (proxy.address("http"), proxy.address("udp"));
    let ctl = |args: &str| {
        let output = wirepace()
            .env("WIREPACE_HTTP", http.to_string())
            .arg("ctl")
            .args(args.split(' '))
            .output()
            .unwrap();
        (
            output.status.code().unwrap(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    };
    let round_trip = || {
        let start = Instant::now();
        [&client, &server]
            .iter()
            .for_each(|socket| socket.set_read_timeout(Some(PATIENCE)).unwrap());
        client.send_to(b"x", bridge).unwrap();
        server.send_to(b"y", server.recv_from(&mut [0]).unwrap().1).unwrap();
        client.recv(&mut [0]).unwrap();
        start.elapsed()
    };

    round_trip();
    let report: Json = serde_json::from_str(&ctl("report").1).unwrap();
    assert_eq!(report["nodes"]["server"]["latency"]["max"], 0.001);
    assert_eq!(ctl("set uplink delay=200ms"), (0, "delay: 200ms\nup: true\n".to_owned()));
    assert!(round_trip() >= Duration::from_millis(201));
    let cases = [
        ("down downlink", 0, "up: false"),
        ("up downlink", 0, "up: true"),
        ("show", 0, "uplink: {type: channel, delay: 200ms, up: true}"),
        ("set uplink delay=fast", 2, "`fast` is not a time"),
        ("show uplnk", 2, "did you mean `uplink`"),
        ("pause", 0, "Paused"),
        ("step 5", 0, "Paused"),
        ("speed max", 1, "must stay paced"),
        ("speed 2x", 0, "Paused"),
        ("resume", 0, "Running at 2"),
    ];
    for (args, status, answer) in cases {
        let (actual, said) = ctl(args);
        assert_eq!(actual, status, "{args}: {said}");
        assert_mentions(said, &[answer]);
    }
    round_trip();
    assert_mentions(ctl("stop").1, &["Stopped"]);
    let report = proxy.report();
    assert_eq!(report["steering"].as_array().unwrap().len(), 4);
    assert_eq!(replayed(&recording), without_run(report));
    assert_mentions(ctl("status").1, &["no run answers"]);
}
