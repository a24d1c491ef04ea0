//! A sweep on a real cluster of one node.

use super::machine::Machine;
use crate::support::assert_mentions;
use crate::sweep::{MODEL, tables};

const CLUSTER: &str = r#"
cat > slurm.conf <<END
ClusterName=machine
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$PWD/munge.socket
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MailProg=/bin/true
MaxArraySize=4
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES
END
# Slurm resolves no address on a machine that has only 127.0.0.1.
ip address add 10.0.0.1/32 dev lo
mkdir state spool && chmod 755 . && mungekey --create --keyfile munge.key
munged --foreground --force --key-file munge.key --socket munge.socket --pid-file munged.pid --seed-file seed >munged.log 2>&1 &
within test -S munge.socket
export SLURM_CONF=$PWD/slurm.conf
slurmctld -D -c >slurmctld.log 2>&1 &
slurmd -D -N localhost >slurmd.log 2>&1 &
within sh -c 'sinfo --noheader --format=%T | grep -x idle'
"#;

/// Nothing in these names may be read by a shell, or as one of Slurm's patterns.
const SWEEP: &str = r#"
export SLURM_CONF=$PWD/slurm.conf SQUEUE_STATES=failed
out='it'\''s $(touch run) `touch run` 100%j'
sweep() { wirepace sweep net.yaml --vary 'nodes.wan.delay=1ms,{uniform: {min: 1ms, max: 9ms}}' --seeds 5 "$@"; }
jobs_so_far() { ls "$out/slurm" | grep log | xargs; }
"#;

#[test]
#[ignore = "needs root, slurmctld, slurmd, slurm-client and munge"]
fn a_job_array_gives_the_local_tables_and_run_again_submits_only_what_is_missing() {
    let machine = Machine::new();
    std::fs::write(machine.folder.path().join("net.yaml"), MODEL).unwrap();
    machine.run(CLUSTER);
    let run = |script: &str| machine.run(&format!("{SWEEP}{script}"));
    let assert_same = || {
        let [local, cluster] = ["local", "it's $(touch run) `touch run` 100%j"]
            .map(|name| machine.folder.path().join(name));
        assert!(tables(local) == tables(cluster) && !machine.folder.path().join("run").exists());
    };

    // Ten runs, in as many tasks as MaxArraySize allows.
    let said = run(
        r#"sweep --out local; sweep --out "$out" --slurm -- --comment 'a b'; jobs_so_far; scontrol show job"#,
    );
    assert_mentions(said, &["\n1_0.log 1_1.log 1_2.log 1_3.log\n", "Comment=a b"]);
    assert_same();

    // The third run is of the third task. Its job is held, and its sweep is killed and begun again.
    let said = run(r#"
sweep --out "$out" --slurm
rm "$out"/runs/0/3.json "$out"/*.csv "$out"/slurm/*.log
sweep --out "$out" --slurm -- --hold &
within test -s "$out/slurm/pending"
kill -KILL "$(cat /proc/$!/task/$!/children | xargs)"
mkdir spy; printf '#!/bin/sh\ntouch asked; exec /usr/bin/squeue "$@"' >spy/squeue; chmod +x spy/squeue
PATH=$PWD/spy:$PATH sweep --out "$out" --slurm & again=$!
within test -e asked; scontrol release "$(cat "$out/slurm/pending")"; wait $again
echo "logs: $(jobs_so_far | sed 's/[0-9]*_//g')."
"#);
    assert_mentions(said, &["logs: 2.log."]);
    assert_same();

    // As on NFS, a result shows only after its job has left the queue: this job writes none.
    let said = run(r#"
rm "$out"/runs/0/3.json
sweep --out "$out" --slurm -- --output=/no/such/folder/log 2>late & late=$!
within grep -q 'do not show yet' late; cp local/runs/0/3.json "$out"/runs/0; wait $late; cat late
"#);
    assert_mentions(said, &["waiting up to 90s for the file system"]);
    assert_same();

    let said = run(r#"
sweep --out 'back\slash%j' --slurm=1; ls 'back\slash%j/slurm/all.log'
rm "$out"/runs/1/1.json
sweep --out "$out" --slurm -- --partition=none 2>&1 || echo "status $?"
sweep --out "$out" --slurm --file-wait 1s -- --output=/no/such/folder/log 2>&1 || echo "status $?"
"#);
    assert_mentions(
        said,
        &["Invalid partition name specified\nstatus 1", "without 1 of the 10 runs"],
    );
}
