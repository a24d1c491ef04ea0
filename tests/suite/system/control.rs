use super::machine::Machine;
use crate::support::assert_mentions;

#[test]
#[ignore = "needs root, iproute2 and curl"]
fn off_loopback_the_api_needs_the_token_that_the_run_prints() {
    let output = Machine::new().run(
        r#"wirepace proxy --udp --listen 9000 --to 9001 --http 0.0.0.0:9464 2>said >/dev/null &
           within grep -q Listening said
           curl -s 127.0.0.1:9464/metrics | grep -c ^wirepace_events_total
           wirepace ctl pause 2>&1 || echo "status $?"
           WIREPACE_TOKEN=$(sed -n 's/^Token for .api: //p' said) wirepace ctl stop; wait"#,
    );
    assert_mentions(output, &["1\nerror: this needs the run's token", "status 2\nStopped"]);
}

#[test]
#[ignore = "needs root, iproute2 and setpriv"]
fn ctl_finds_the_only_run_and_among_several_must_be_told_which() {
    let output = Machine::new().run_as_user(
        "",
        r#"start() { wirepace run config/demo.yaml --paused "${@:2}" >/dev/null 2>$1 & within grep -q paused $1; }
           start first; first=$!; start second; start third --http 9000
           wirepace ctl stop 2>&1 || echo "status $?"
           wirepace ctl --http 9000 stop; wait $!; kill -KILL $first; wait $first || true
           wirepace ctl stop; wait"#,
    );
    let listed = ["several runs", "\n  127.0.0.1:9000, process ", "\n  127.0.0.1:9464, process "];
    assert_mentions(&output, &listed);
    assert_eq!(output.matches(": wirepace run config/demo.yaml\n").count(), 3, "{output}");
    assert_eq!((output.matches("status 2\n").count(), output.matches("Stopped").count()), (1, 2));
}

#[test]
#[ignore = "needs root, iproute2 and setpriv"]
fn root_is_not_given_one_of_another_users_runs_by_chance() {
    let machine = Machine::new();
    machine.run_as_user(
        "",
        "for said in first second; do wirepace run config/demo.yaml --paused >/dev/null 2>$said & within grep -q paused $said; done",
    );
    let output = machine.run(r#"wirepace ctl stop 2>&1 || echo "status $?""#);
    assert_mentions(output, &["several runs", "127.0.0.1:9464, process ", "status 2"]);
}

#[test]
#[ignore = "needs root, iproute2, setpriv and curl"]
fn another_user_needs_the_token_and_ones_own_does_not_even_under_sudo() {
    let machine = Machine::new();
    let output = machine.run(
        r#"chmod 755 .; cp --remove-destination "$WIREPACE" bin; cp "$SOURCE/config/demo.yaml" .
           as() { setpriv --reuid $1 --regid $1 --clear-groups "${@:2}"; }
           codes() { for user in 1000 1001 0; do as $user curl -so /dev/null -w '%{http_code} ' "$@"; done; echo; }
           start() { "$@" >/dev/null 2>said & within grep -q paused said; rm said; }
           for run in 'as 1000' 'env SUDO_UID=1000 SUDO_GID=1000'; do
             start $run wirepace run demo.yaml --paused
             codes 127.0.0.1:9464/api/status; codes 127.0.0.1:9464/api/page/shape; codes 127.0.0.1:9464/metrics
             as 1001 wirepace ctl stop 2>&1 || true
             start as 1001 wirepace run demo.yaml --paused
             as 1001 wirepace ctl stop >/dev/null; wait $!; as 1000 wirepace ctl stop >/dev/null; wait
           done
           start as 1000 wirepace run demo.yaml --paused --token secret --http '[::1]:9464'
           codes -g '[::1]:9464/api/status' -H 'Authorization: Bearer secret'; wirepace ctl --http '[::1]:9464' --token secret stop >/dev/null
           start as 1000 wirepace run demo.yaml --paused --http '[::1]:9465'; codes -g '[::1]:9465/api/status'"#,
    );
    let refusal = "error: this run is another user's, and was started with no token to share\n";
    let each = format!("200 401 200 \n200 401 200 \n200 200 200 \n{refusal}");
    assert_eq!(output, format!("{each}{each}200 200 200 \n200 401 200 \n"));
}

#[test]
#[ignore = "needs root, iproute2 and curl"]
fn off_loopback_toxiproxy_answers_to_any_name_and_to_no_web_page() {
    let output = Machine::new().run(
        r#"wirepace toxiproxy -host 0.0.0.0 2>/dev/null & within listening 8474
           code() { curl -so /dev/null -w '%{http_code} ' 127.0.0.1:8474/version -H 'Host: toxiproxy.ci.example' "$@"; }
           code; code -H 'Origin: http://toxiproxy.ci.example'"#,
    );
    assert_eq!(output, "200 403 ");
}
