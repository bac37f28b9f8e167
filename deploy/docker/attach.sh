#!/bin/bash
# attach.sh ADDRESS PORT NQN: connects to a drive and prints its first block device. Needs root.
# The device is found by NQN because a CI machine often has NVMe disks of its own, which a test must not overwrite.
set -euo pipefail
shopt -s nullglob
nqn=${3:?usage: attach.sh ADDRESS PORT NQN}

nvme connect -t tcp -a "$1" -s "$2" -n "$nqn" >&2

# The kernel scans the namespaces after nvme connect has returned.
for _ in {1..300}; do
  for disk in /sys/block/nvme*; do
    if [[ -b /dev/${disk##*/} && $(<"$disk/device/subsysnqn") == "$nqn" ]]; then
      echo "/dev/${disk##*/}"
      exit
    fi
  done
  sleep 0.1
done
echo "attach.sh: $nqn has shown no block device after 30 seconds" >&2
exit 1
