#!/usr/bin/env bash
# Runs a command beside a Slurm of one node. Its daemons listen on every address, so all is in
# namespaces with only loopback, and dies with the command.
set -euo pipefail

if (($$ != 1)); then
    ((EUID == 0)) || { echo "$0 needs root, for its namespaces" >&2 && exit 2; }
    exec unshare --net --mount --uts --ipc --pid --fork --kill-child --mount-proc "$0" "$@"
fi

hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # Slurm cannot resolve 127.0.0.1 while that is the only address.
mount -t tmpfs tmpfs /sys/fs/cgroup # It must not find the machine's cgroups.
mount -t tmpfs -o mode=755 tmpfs /run
mkdir /run/slurm /run/munge
cd /run/slurm

echo CgroupPlugin=cgroup/v1 >cgroup.conf
cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldLogFile=$PWD/slurmctld.log
SlurmdLogFile=$PWD/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
NodeName=localhost NodeAddr=127.0.0.1 CPUs=32 RealMemory=64000
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=closed Nodes=ALL State=DOWN
END
export SLURM_CONF=$PWD/slurm.conf PATH=$PATH:/usr/sbin

mungekey --create --keyfile munge.key
munged --key-file munge.key --log-file munged.log --seed-file munged.seed
slurmctld
slurmd
cd "$OLDPWD"

# Not through exec: the first process of a namespace has orphans to reap.
"$@" || { tail -n 10 /run/slurm/slurm*.log >&2 && exit 1; }
