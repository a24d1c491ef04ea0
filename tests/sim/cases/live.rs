use std::io::{Read, Write};
use std::net::SocketAddr;
use std::process::Command;
use std::thread;
use std::time::Instant;

use tokio::sync::oneshot;
use wirepace::Clock;

use super::libraries::http;
use super::*;

/// Runs `visit` on a real thread beside a paced simulation of the axum example. It is given the addresses
/// of a bridge to the server, of one to a closed port, and of the page.
fn visit_live<T: Send + 'static>(visit: fn([SocketAddr; 3]) -> T) -> Result<(T, wirepace::Report)> {
    let mut sim = builder().clock(Clock::paced()).simulation_duration(millis(600_000)).build();
    let (done, is_done) = oneshot::channel::<()>();
    sim.host("server", http::serve);
    sim.client("test", async { Ok(tokio::spawn(is_done).await.map(drop)?) });
    let bridges = [sim.bridge("laptop", 0, "server:80")?, sim.bridge("lost", 0, "server:81")?];
    let page = wirepace::serve(sim.network(), 0)?;
    let visitor = thread::spawn(move || (visit([bridges[0], bridges[1], page]), drop(done)).0);
    sim.run()?;
    Ok((visitor.join().unwrap(), sim.report()))
}

fn request(address: SocketAddr, line: &str, body: &str) -> io::Result<String> {
    let (mut stream, mut answer) = (std::net::TcpStream::connect(address)?, String::new());
    stream.set_read_timeout(Some(millis(120_000)))?;
    let headers = format!("host: {address}\r\nconnection: close\r\ncontent-length: {}", body.len());
    stream.write_all(format!("{line} HTTP/1.1\r\n{headers}\r\n\r\n{body}").as_bytes())?;
    stream.read_to_string(&mut answer).map(|_| answer)
}

#[test]
fn a_real_client_reaches_a_simulated_server_that_http_can_crash_and_watch() -> Result {
    let ((), report) = visit_live(|[server, closed, page]| {
        let start = Instant::now();
        assert!(request(server, "GET /slow", "").unwrap().ends_with("done"));
        assert!(start.elapsed() >= millis(1040));
        assert!(request(closed, "GET /", "").is_err());
        assert!(request(page, "GET /metrics", "").unwrap().contains(r#"node="server""#));
        assert!(request(page, "GET /", "").unwrap().contains("<html"));

        let set = |step| {
            request(page, "PATCH /api/nodes/server", &format!(r#"{{"actor": "{step}"}}"#)).unwrap()
        };
        assert!(set("crash").starts_with("HTTP/1.1 200"));
        assert!(request(server, "GET /missing", "").is_err());
        set("restart");
        assert!(request(server, "GET /missing", "").unwrap().starts_with("HTTP/1.1 404"));
    })?;
    assert!(report.warnings().iter().any(|warning| warning.contains("`server:81` failed")));
    Ok(())
}

#[test]
#[ignore = "needs curl"]
fn curl_reaches_a_simulated_server() -> Result {
    let (output, _) = visit_live(|[server, ..]| {
        Command::new("curl")
            .args(["--silent", "--noproxy", "*", &format!("http://{server}/slow")])
            .output()
    })?;
    assert_eq!(output?.stdout, b"done");
    Ok(())
}

#[test]
fn a_bridge_needs_pacing_a_free_port_and_a_known_server() -> Result {
    let mut sim = with_server(&builder());
    let taken = sim.bridge("laptop", 0, "server:7")?;
    assert_kind(sim.bridge("other", taken, "server:7"), ErrorKind::AddrInUse);
    assert_fails(sim.step(), &["a bridge needs a paced clock"]);

    let mut sim = with_server(builder().clock(Clock::paced()));
    sim.bridge("laptop", 0, "servre:7")?;
    assert_fails(sim.step(), &["`laptop`", "did you mean `server`"]);
    Ok(())
}

#[test]
fn a_bridge_passes_a_reply_on_before_the_reset_that_follows_it() -> Result {
    let mut sim = builder().clock(Clock::paced()).simulation_duration(millis(600_000)).build();
    sim.host("server", || async {
        let listener = TcpListener::bind("0.0.0.0:80").await?;
        loop {
            let (mut stream, _) = listener.accept().await?;
            stream.readable().await?;
            stream.write_all(&[7; 8000]).await?;
            // Its kernel sends the reply, and then the drop resets, since the upload is unread.
            tokio::time::sleep(millis(1)).await;
        }
    });
    let (bridge, (done, is_done)) =
        (sim.bridge("laptop", 0, "server:80")?, oneshot::channel::<()>());
    sim.client("test", async { Ok(tokio::spawn(is_done).await.map(drop)?) });
    let upload = move |_| {
        let (mut client, mut reply) = (std::net::TcpStream::connect(bridge).unwrap(), Vec::new());
        _ = client.write_all(&vec![0; 3_000_000]);
        _ = client.read_to_end(&mut reply);
        reply.len()
    };
    let visitor = thread::spawn(move || (Vec::from_iter((0..10).map(upload)), drop(done)).0);
    sim.run()?;
    assert_eq!(visitor.join().unwrap(), [8000; 10]);
    Ok(())
}
