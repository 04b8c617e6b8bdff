//! Campaigns on a real Slurm, whose daemons live and die in namespaces of their own.

use std::process::Command;

use super::{DERATE, INJECT, coin, fragile, logged, result};
use crate::toolchain::run_in;
use crate::workbench::{Ran, Workbench};

/// Runs shell commands beside a cluster, as root. `$DERATE` is the program.
pub fn on_cluster(bench: &Workbench, commands: &str) -> Ran {
    let mut command = Command::new("timeout");
    command.args("--signal=KILL 300 unshare -n -u -p --kill-child --mount-proc sh -c".split(' '));
    command.args([include_str!("cluster.sh"), "cluster", commands]);
    command.current_dir(bench.path("")).env("DERATE", DERATE).output().unwrap().into()
}

#[test]
#[ignore = "needs Slurm"]
fn a_campaign_that_loses_a_shard_equals_a_local_one() {
    let bench = fragile("slow");
    // The name of the log would be code to a shell, and a pattern to Slurm.
    let ran = on_cluster(
        &bench,
        &format!(
            r#"log='a $(touch code) "%j.log'
            "$DERATE" {INJECT} --margin 15% --json --slurm --shards 2 --log "$log" \
                --sbatch=--time=5 --sbatch '--comment=a; touch code' &
            until grep -qs '^[0-9]' "$log".slurm/*/2.log; do sleep 0.02; done
            scancel --signal=KILL "$(squeue --noheader --array --format=%i | grep _2)"
            wait $!
            mv "$log" log
            [ ! -e "$log.slurm" ]"#
        ),
    );
    let local = result(&bench, "--margin 15% --threads 8");
    assert_eq!(ran.json(), local);
    assert!(ran.stderr.contains("submitting them again"), "{}", ran.stderr);
    let runs = local["measured"]["runs"].as_u64().unwrap();
    assert!(runs > 200, "the margin needs a second round");
    assert_eq!(logged(&bench, "log"), Vec::from_iter(0..runs));
    assert!(!bench.path("code").exists());
}

#[test]
#[ignore = "needs Slurm"]
fn a_campaign_that_is_killed_takes_over_from_its_array() {
    let bench = fragile("slow");
    let command = format!("\"$DERATE\" {INJECT} --runs 200 --json --slurm --shards 2 --log log");
    let ran = on_cluster(
        &bench,
        &format!(
            "{command} &
             until grep -qs '^[0-9]' log.slurm/*/1.log; do sleep 0.02; done
             kill -9 $!
             wait $! || true
             {command}"
        ),
    );
    assert_eq!(ran.json(), result(&bench, "--runs 200 --threads 8"));
    assert_eq!(logged(&bench, "log"), Vec::from_iter(0..200));
}

#[test]
#[ignore = "needs Slurm"]
fn an_array_that_is_refused_or_keeps_failing_is_an_error() {
    let command = format!("\"$DERATE\" {INJECT} --runs 9 --slurm --shards 1 --log log");
    let commands = format!("{command} --sbatch=--partition=none || {command} --sbatch=--chdir=/");
    let causes = ["invalid partition", "3 job arrays in a row made no run", "cannot read p.toml"];
    on_cluster(&coin(), &commands).is_refusal(&causes);
}

#[test]
#[ignore = "needs Slurm"]
fn the_users_own_filters_for_the_queue_change_nothing() {
    let bench = fragile("slow");
    let command = format!("\"$DERATE\" {INJECT} --runs 60 --json --slurm --shards 1");
    // The first would list finished tasks for ever, and the others would hide running ones.
    let commands = format!(
        "SQUEUE_STATES=all SBATCH_WAIT=1 {command} --log one > /dev/null
         SQUEUE_PARTITION=other SQUEUE_USERS=nobody SQUEUE_FORMAT2=name {command} --log two"
    );
    let ran = on_cluster(&bench, &commands);
    assert_eq!(ran.json(), result(&bench, "--runs 60"));
    assert!(!ran.stderr.contains("submitting them again"), "{}", ran.stderr);
}

/// Stands in for all three commands. It makes the one task at once, on a cluster named `far`, and
/// notes how it was called.
const FAR_CLUSTER: &str = r#"#!/bin/sh
case $0 in
*sbatch)
    echo "submit $SLURM_CLUSTERS$SBATCH_WAIT" >> calls
    until [ "${1##*/}" = task.sh ]; do shift; done
    SLURM_ARRAY_TASK_ID=1 sh "$@" && echo '7;far' ;;
*squeue) echo "follow $1$SLURM_CLUSTERS" >> calls; echo 'CLUSTER: far' ;;
*scancel) echo "cancel $1$SLURM_CLUSTERS$SCANCEL_STATE" >> calls ;;
esac
"#;

#[test]
fn an_array_is_followed_and_cancelled_on_the_cluster_that_took_it() {
    let bench = coin().with("slurm", FAR_CLUSTER);
    let line = format!(
        "chmod +x slurm; for name in sbatch squeue scancel; do ln -s slurm $name; done
         export PATH=$PWD:$PATH SLURM_CLUSTERS=near,far SBATCH_WAIT=1 SCANCEL_STATE=PENDING
         '{DERATE}' {INJECT} --runs 9 --slurm --shards 1 --log log"
    );
    run_in(&bench, &line);
    assert_eq!(logged(&bench, "log"), Vec::from_iter(0..9));
    let calls = "submit near,far\nfollow --clusters=far\ncancel --clusters=far\n";
    assert_eq!(String::from_utf8(bench.read("calls")).unwrap(), calls);
}
