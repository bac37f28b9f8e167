# The media's promises, as a Linux host sees them: SIGKILL under load, the volatile cache, damage, and NAND timing.

verified_io() {
  fio --name=media --filename="$DEV" --ioengine=libaio --direct=1 --iodepth=16 --rw=randwrite --bsrange=512-64k \
    --size=64m --verify=crc32c --verify_fatal=1 --verify_state_save=0 "$@"
}

read_mebibyte() { dd if="$DEV" bs=1M skip="$1" count=1 iflag=direct status=none; }

holds_pattern() { cmp pattern <(read_mebibyte "$1"); }

lose_power() { kill_daemon && wait_until 60 controller_is connecting && start_daemon "$DAEMON" && wait_until_live; }

head -c 1M /dev/urandom >pattern

require "a datacenter drive starts" start_daemon protected --capacity 64MiB --block-size 512 --durability host --timing nand
require "connect" connect
check_json "Identify promises 256 KiB of isolation and 16 KiB through a power loss" '.nawun == 511 and .nawupf == 31' \
  nvme id-ns "$DEV" -o json
verified_io --io_size=8m --rate=2m >fio.log 2>&1 &
load=$!
has_written() { read -ra counts <"/sys/block/${DEV##*/}/stat" && ((counts[6] > 2048)); }
wait_until 60 has_written
require "SIGKILL under load, and a restart" lose_power
# proves: PLP-1
check "fio finds every write that was acknowledged" wait $load
check_json "SMART counts an unsafe shutdown and no media error" \
  '(.unsafe_shutdowns | tonumber) == 1 and (.media_errors | tonumber) == 0' nvme smart-log "$CTRL" -o json
check "disconnect" disconnect
check "SIGTERM" stop_daemon
check_output "check finds no damage" "no damage" nvme-target check --data-dir protected.drive

require "the drive starts again" start_daemon protected
require "connect" connect
check "write a pattern" dd if=pattern of="$DEV" bs=1M seek=60 oflag=direct status=none
printf damage | dd of="$(echo protected.drive/media/*.data)" bs=1 seek=$((60 * 1048576)) conv=notrunc,fsync status=none
# proves: E2E-4
check_fails "damaged data is an Unrecovered Read Error" "Unrecovered Read Error" \
  nvme read "$DEV" --start-block=$((60 * 2048)) --data-size=512 --data=/dev/null
check_json "SMART counts it" '(.media_errors | tonumber) == 1' nvme smart-log "$CTRL" -o json
check "disconnect" disconnect

require "a boot drive starts" start_daemon cached --profile boot --capacity 64MiB
require "connect" connect
check_equal "Linux sees a write-back cache" "write back" "$(<"/sys/block/${DEV##*/}/queue/write_cache")"
check "a write and a flush" dd if=pattern of="$DEV" bs=1M seek=1 oflag=direct conv=fsync status=none
check "a write with FUA" nvme write "$DEV" --start-block=4096 --block-count=7 --data-size=4096 --data=pattern --force-unit-access
check "a write with neither" nvme write "$DEV" --start-block=8192 --block-count=7 --data-size=4096 --data=pattern
check "which reads back" cmp -n 4096 pattern <(read_mebibyte 4)
require "SIGKILL, and a restart" lose_power
check "the flushed write survives" holds_pattern 1
check "the FUA write survives" cmp -n 4096 pattern <(read_mebibyte 2)
check "the other is gone" cmp -n 4096 /dev/zero <(read_mebibyte 4)
check "disconnect" disconnect
