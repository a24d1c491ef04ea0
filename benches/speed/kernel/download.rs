//! Downloads through the proxy's TCP, beside the kernel's in the shell.

use super::Targets;
use super::machine::Machine;

/// Its page at /N has N bytes.
const SERVER: &str = r#"
perl -MIO::Socket::IP -e '$SIG{CHLD} = "IGNORE";
  $server = IO::Socket::IP->new(LocalHost => "127.0.0.1", LocalPort => 8000, Listen => 999) or die;
  while (1) {
    $client = $server->accept or next;
    if (!fork) { ($size) = <$client> =~ /(\d+)/; 1 while <$client> =~ /\S/; syswrite $client, "HTTP/1.0 200 OK\r\n\r\n" . "x" x $size; exit }
    close $client;
  }' &
within listening 8000
"#;

/// The times of `count` downloads, `at_once` at a time: through the proxy, and in the shell.
fn times(machine: &Machine, link: &str, size: u32, [count, at_once]: [u32; 2]) -> [Vec<f64>; 2] {
    let curl = format!(
        "curl -sSf --no-progress-meter -Z --parallel-immediate --parallel-max {at_once} -o /dev/null -w '%{{time_total}} '"
    );
    let output = machine.run(&format!(
        r#""$WIREPACE" proxy --tcp --listen 9000 --to 8000 {link} --http 0 >/dev/null 2>&1 &
           within listening 9000
           {curl} '127.0.0.1:9000/{size}?[1-{count}]' >proxy & download=$!
           wirepace shell -q {link} --congestion cubic -- sh -c "{curl} \$WIREPACE_HOST:8000/'{size}?[1-{count}]'" >shell
           wait $download; kill %1; wait %1; cat proxy; echo; cat shell"#
    ));
    let mut lines = output.lines().map(|line| {
        let mut times: Vec<f64> =
            line.split_whitespace().map(|time| time.parse().unwrap()).collect();
        times.sort_by(f64::total_cmp);
        times
    });
    [(); 2].map(|()| lines.next().filter(|times| times.len() == count as usize).unwrap())
}

/// The mean of the middle four fifths, and its standard error (Tukey and McLaughlin, 1963).
fn trimmed_mean(sorted: &[f64]) -> (f64, f64) {
    let (count, kept) =
        (sorted.len() as f64, &sorted[sorted.len() / 10..sorted.len() - sorted.len() / 10]);
    let mean = kept.iter().sum::<f64>() / kept.len() as f64;
    let squares =
        sorted.iter().map(|time| (time.clamp(kept[0], kept[kept.len() - 1]) - mean).powi(2));
    (mean, (squares.sum::<f64>() / (count - 1.0) / count).sqrt() / 0.8)
}

/// 100 kB would just fill three windows, so that one short segment more would cost either a round trip.
pub(super) fn check(targets: &mut Targets) {
    let machine = Machine::new();
    machine.run(SERVER);
    for (size, count) in [(10_000, 9), (130_000, 9), (1_000_000, 5), (10_000_000, 2)] {
        // A stall only ever adds time, as it ends the kernel's slow start early.
        let [proxy, shell] =
            times(&machine, "--rate 20Mbit/s --delay 25ms", size, [count, 1]).map(|all| all[0]);
        let what = format!("{size} bytes: the proxy's {proxy:.3} s over the shell's {shell:.3} s");
        targets.check(what, proxy / shell, 0.9..1.1);
    }
    for (size, counts) in
        [(10_000, [60, 4]), (130_000, [120, 6]), (1_000_000, [120, 10]), (10_000_000, [10, 10])]
    {
        let [proxy, shell] =
            times(&machine, "--loss 1% --delay 20ms", size, counts).map(|all| trimmed_mean(&all));
        let margin = 0.1 + 3.0 * proxy.1.hypot(shell.1) / shell.0;
        let what = format!(
            "{size} bytes with loss: the proxy's {:.3} s over the shell's {:.3} s",
            proxy.0, shell.0
        );
        targets.check(what, proxy.0 / shell.0, 1.0 - margin..1.0 + margin);
    }
    check_timeouts(&machine, targets);
}

/// How often a client's timeout of a second would fire on a bad mobile link.
fn check_timeouts(machine: &Machine, targets: &mut Targets) {
    const COUNT: u32 = 800;
    let late = |all: Vec<f64>| all.iter().filter(|&&time| time > 1.0).count() as f64;
    let [proxy, shell] = times(machine, "--preset lte --loss 5%", 30_000, [COUNT, 10]).map(late);
    let what =
        format!("Of {COUNT} over LTE with loss, the proxy's {proxy} late over the shell's {shell}");
    // Three standard deviations of the ratio of two counts.
    let margin = 3.0 * (2.0 / shell).sqrt();
    targets.check(what, proxy / shell, 1.0 - margin..1.0 + margin);
}
