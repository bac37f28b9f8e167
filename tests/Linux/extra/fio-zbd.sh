# fio's own tests for zoned devices. They come from a checkout of the guest's fio version, copied to /job/fio.
#
#   ZONES      the namespace's settings, as JSON
#   OPTIONS    options of test-zbd-support, such as "-t 4 -t 5". With a limit on active zones it needs -w, or the zones
#              that one test leaves active fail the next.

[[ -v ZONES ]] || ZONES='{"zoneSize": "1MiB", "maxActiveZones": 0}'
read -ra options <<<"${OPTIONS:-}"

require "fio's tests were copied in" test -x fio/t/zbd/test-zbd-support
mkdir -p /root/fio/t
cp -r fio/t/zbd /root/fio/t/
ln -s /usr/bin/fio /root/fio/fio

# The tests ask sg_inq for a SCSI page, and take its failure to mean that unwritten blocks can be read. The guest has no
# sg_inq, and without one they expect such reads to fail, which on NVMe they never do.
ln -s /usr/bin/false /usr/bin/sg_inq

# The tests set an I/O scheduler, which the kernel's multipath device does not have.
require "the driver reloads without multipath" eval 'modprobe -r nvme-tcp nvme-core && modprobe nvme-core multipath=N && modprobe nvme-tcp'

echo "{\"profile\": \"lab\", \"capacity\": \"256MiB\", \"namespaces\": [{\"commandSet\": \"zoned\", \"settings\": $ZONES}]}" >zbd.json
require "the daemon starts" start_daemon zbd --config zbd.json
require "connect" connect

if /root/fio/t/zbd/test-zbd-support "${options[@]}" "$DEV"; then
  pass "test-zbd-support"
else
  fail "test-zbd-support"
  grep -lx FAIL /root/fio/t/zbd/*.log.* | xargs tail -n 25
fi
check "the daemon stops with status 0" stop_daemon
