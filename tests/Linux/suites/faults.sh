# Injected faults, as a Linux host meets them.

# read_block N: one 4 KiB block, past the page cache.
read_block() { dd if="$DEV" of=/run/block bs=4096 skip="$1" count=1 iflag=direct status=none; }
write_block() { dd if=/run/pattern of="$DEV" bs=4096 seek="$1" count=1 oflag=direct status=none; }
block_is_intact() { read_block "$1" && cmp -s /run/block /run/pattern; }
add_fault() { http POST /v1/drives/drive0/faults "$1" >/dev/null; }
kernel_said() { dmesg --read-clear | tr '\n' ' '; }

head -c 4096 /dev/urandom >/run/pattern
require "the daemon starts" start_daemon drive0 --capacity 256MiB --block-size 4096
require "connect, with digests" connect -g -G
for block in 999 1000 1007 1008; do write_block $block; done

check_output "fault add prints the rule's name" '^fault-1$' control fault add --op read --lba 1000-1007 --status unrecovered-read-error
# Direct I/O passes the block layer's ENODATA for a medium error on. The page cache turns it into EIO.
check_fails "a direct read fails at the range's first block" "No data available" read_block 1000
check_fails "and at its last" "No data available" read_block 1007
check "the block before it reads" block_is_intact 999
check "the block after it reads" block_is_intact 1008
check "the range can be written" write_block 1003
check_output "the kernel calls it a medium error" "critical medium error.*sector 8000 " kernel_said
check_json "SMART counts two media errors" '(.media_errors | tonumber) == 2' nvme smart-log "$CTRL" -o json
check_json "the error log names the block" '.errors[0].lba == 1007' nvme error-log "$CTRL" -e 1 -o json
check_json "fault list counts two hits" '.[0].hits == 2' control fault list --json
check_fails "dd reads up to the range, and gets an I/O error there" "Input/output error.*8\+0 records in" \
  dd if="$DEV" of=/dev/null bs=4096 skip=992 count=32
check "fault remove" control fault remove fault-1
check "the range reads again" block_is_intact 1000

add_fault '{"op": "read", "lba": "1000", "status": "internal-error", "retryable": true, "times": 2}'
check "the kernel retries an error without DNR" block_is_intact 1000
check_json "twice" '.[0].hits == 2' http GET /v1/drives/drive0/faults

for queue in /sys/class/nvme/"${CTRL##*/}"/nvme*n*/queue; do echo 2000 >"$queue/io_timeout"; done
check "fault add --hang" control fault add --op read --lba 1000 --hang --times 1
check "a hung read completes in the end" block_is_intact 1000
check_output "because the kernel timed out and reconnected" "timeout.*error recovery.*Successfully reconnected" kernel_said

add_fault '{"op": "write", "dropConnection": true, "times": 1}'
check "a write survives a dropped connection" write_block 2000
check_output "because the kernel reconnected" "Successfully reconnected" kernel_said

add_fault '{"op": "read", "lba": "2000", "corruptDigest": true, "times": 1}'
read_block 2000 2>/dev/null
check_output "the kernel catches a wrong digest" "data digest error" kernel_said
check "and the block is unharmed" block_is_intact 2000

add_fault '{"op": "write", "loseWrite": true, "times": 1}'
check "a lost write succeeds" write_block 3000
read_block 3000
check "and leaves the block as it was" cmp -n 4096 /run/block /dev/zero

check_output "smartctl passes the drive" "PASSED" smartctl -H "$CTRL"
check "set spare 0" control set spare 0
check_fails "smartctl fails it" "FAILED.*spare has fallen below threshold.*read only mode" smartctl -H "$CTRL"
check_fails "a write fails" "error writing|Read-only" write_block 4000
check "a read still works" block_is_intact 1000
check "disconnect" disconnect
check "the daemon stops with status 0" stop_daemon
