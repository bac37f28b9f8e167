# Every NVMe test of blktests that can use an external target, through the control script that we ship. That script and its
# daemons run outside the guest, as they would on a storage server. See docs/testing.md for the command.
#
#   TESTS   the tests to run, by number

: "${TESTS=004 003 005 006 008 018 019 021 022 023 025 026 027 028 029 041 014 010 040 047 061 012}"

require "blktests was copied in" test -x blktests/check
cp -r blktests /root/
BLKTESTS_PORT=$(free_port) BLKTESTS_PROGRAM=$(ask_agent program)
export BLKTESTS_PORT BLKTESTS_PROGRAM BLKTESTS_ADDRESS=$TARGET NVMET_TRTYPES=tcp NVME_TARGET_CONTROL=/root/forward-control
cp deploy/blktests/nvme-target-control /root/
cat >$NVME_TARGET_CONTROL <<FORWARD
#!/bin/bash
[[ \$1 != config ]] || source /root/nvme-target-control
[[ \$1 != config ]] || exit
pause() { sleep 0.3; }
$(declare -f ask_agent)
ask_agent run env BLKTESTS_{PORT=$BLKTESTS_PORT,PROGRAM=${BLKTESTS_PROGRAM@Q},ADDRESS=$TARGET,STATE=.} NVME_IMG_SIZE="\$NVME_IMG_SIZE" \\
  deploy/blktests/nvme-target-control "\$@"
FORWARD
chmod +x $NVME_TARGET_CONTROL
trap '$NVME_TARGET_CONTROL cleanup' EXIT

# The guest has no init system and few tools, and blktests expects what they would set up.
mkdir -p /dev/shm
mount -t tmpfs shm /dev/shm
mount -t debugfs debug /sys/kernel/debug
modprobe loop
/usr/lib/systemd/systemd-udevd --daemon
printf '#!/bin/sh\nexec cat\n' >/usr/bin/column
chmod +x /usr/bin/column
cd /root/blktests || exit 1

# blktests reads Debian's kernel release, such as 6.12.117+deb13, as 6.12.117deb13 and stops. This makes its copy drop the whole suffix.
sed -i 's|s/\[^.0-9\]//|s/[^.0-9].*//|' common/rc

# run_test NUMBER: blktests succeeds when it skips a test, so the verdict is read from its output.
run_test() {
  # Some tests write the whole drive, so it is small. Test 012 accepts no smaller XFS than this.
  if [[ $1 == 012 ]]; then export NVME_IMG_SIZE=350M; else export NVME_IMG_SIZE=64M; fi
  check_output "nvme/$1" '\[passed\]' timeout --kill-after 10 1500 ./check "nvme/$1" || cat results/*/nvme/"$1".full /dev/null | tail -n 20
}

for number in $TESTS; do run_test "$number"; done
