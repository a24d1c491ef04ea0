//! The files of a shell and a lab.

use super::machine::Machine;
use crate::support::assert_mentions;

#[test]
#[ignore = "needs root, iproute2 and setpriv"]
fn a_shell_or_a_lab_that_is_refused_changes_no_file() {
    let output = Machine::new().run_as_user(
        "",
        r#"mkdir own; cd own; echo 'layouts: [{star: 2}]' >star.yaml
           mkdir logs; ln star.yaml logs/h1.log; echo OLD | tee old.{rec,html,trace,report,pcap} logs/h0.log >/dev/null
           state() { find . -type d; find . -type f | sort | xargs md5sum; }; before=$(state)
           for name in old new; do
             files="--record $name.rec --html $name.html --trace-to $name.trace --report $name.report"
             try() { wirepace "$@" 2>/dev/null || echo -n "$? "; }
             try shell $files --pcap $name.pcap --congestion typo -- true
             try shell $files --pcap $name.pcap -- /no/such/program
             try lab star.yaml $files --pcap h0=$name.pcap --output new/logs --on typo=true
             try lab star.yaml $files --output logs --on hosts=true
           done
           [ "$(state)" = "$before" ]"#,
    );
    assert_eq!(output, "2 127 2 2 ".repeat(2));
}

#[test]
#[ignore = "needs root, iproute2, setpriv and ping"]
fn a_second_shell_or_lab_leaves_the_files_of_the_first_alone() {
    let output = Machine::new().run_as_user(
        "",
        r#"echo 'layouts: [{star: 2}]' >star.yaml
           wirepace shell -q --record two.rec -- sh -c 'pings 2 $WIREPACE_HOST >/dev/null; touch begun; within test -e tried' &
           wirepace lab -q star.yaml --output logs --on h0='echo first; within test -e tried' &
           within test -e begun; within grep -q first logs/h0.log
           wirepace shell -q --record two.rec -- true 2>&1 || true
           wirepace lab -q star.yaml --output logs --on h0='echo second' 2>&1 || true
           touch tried; wait; cat logs/h0.log; wirepace replay two.rec"#,
    );
    assert_eq!(output.matches("another run is writing it").count(), 2, "{output}");
    assert_mentions(output, &["it\nfirst\n", "4 created, 4 delivered"]);
}

#[test]
#[ignore = "needs root, iproute2 and setpriv"]
fn a_capture_is_private_to_its_owner_who_under_sudo_is_the_caller() {
    let output = Machine::new().run(
        r#"umask 022; chmod 755 .; echo 'layouts: [{star: 2}]' >star.yaml; export SUDO_UID=65534 SUDO_GID=65534
           wirepace shell -q --pcap shell.pcap --record shell.rec --payloads -- true
           wirepace lab -q star.yaml --pcap h0=lab.pcap --output new/logs --on h0=true
           wirepace proxy --udp --listen 0 --to 9 --duration 1ms --pcap proxy.pcap >/dev/null
           stat -c '%a %U' shell.pcap shell.rec lab.pcap proxy.pcap new new/logs new/logs/h0.log"#,
    );
    assert_eq!(output, "600 nobody\n".repeat(4) + "755 nobody\n755 nobody\n644 nobody\n");
}
