# The spine, as a Linux host uses it: discovery, connection, data, a file system, and a restart of the daemon under load.

# verified_io FIO_OPTION...: writes 512 B to 1 MiB at random, and checks every byte.
verified_io() {
  fio --name=mixed --filename="$DEV" --ioengine=libaio --direct=1 --iodepth=16 --rw=randwrite --blockalign=512 \
    --bssplit=512/20:1536/10:4k/20:8704/15:64k/15:260k/10:1m/10 --verify=crc32c --verify_fatal=1 --verify_state_save=0 "$@"
}

used_blocks() { nvme id-ns "$DEV" -o json | jq .nuse; }

require "the daemon starts a 960GB drive" start_daemon drive0 --block-size 512
check_json "discover lists the drive at its advertised address" \
  "any(.records[]; .subnqn == \"$NQN\" and .traddr == \"$TARGET\" and .trsvcid == \"$PORT\" and .trtype == \"tcp\")" \
  nvme discover -t tcp -a "$TARGET" -s "$PORT" -o json

read -ra printed < <(grep -o 'nvme connect .*' drive0.daemon.log)
check "the line that the daemon prints connects" "${printed[@]}"
require "a block device appears" wait_for_devices 1
check_json "list shows the IDEMA capacity" '.Devices[0] | .MaximumLBA == 1875385008 and .SectorSize == 512' nvme list -o json
check "disconnect" disconnect

require "connect without digests" connect
check "fio verifies mixed sizes" verified_io --size=1g --io_size=24m
check_json "smart-log counts that I/O" \
  '.critical_warning == 0 and .media_errors == 0 and (.data_units_written | tonumber) >= 40 and (.data_units_read | tonumber) >= 40' \
  nvme smart-log "$CTRL" -o json
controller_id=$(<"/sys/class/nvme/${CTRL##*/}/cntlid")
check "reset" nvme reset "$CTRL"
check_equal "the controller keeps its ID" "$controller_id" "$(<"/sys/class/nvme/${CTRL##*/}/cntlid")"
check "the data outlives the reset" verified_io --size=1g --io_size=24m --verify_only
check "disconnect" disconnect

require "connect with header and data digests" connect -g -G
check "fio verifies mixed sizes with digests, at the drive's end" verified_io --offset=890g --size=1g --io_size=16m
check_dmesg "the kernel logged no error" "resetting controller"

verified_io --offset=2g --size=1g --io_size=16m --rate=2m >fio.log 2>&1 &
load=$!
writes_have_begun() { [[ $(<"/sys/block/${DEV##*/}/stat") != "$idle_statistics" ]]; }
idle_statistics=$(<"/sys/block/${DEV##*/}/stat")
wait_until 60 writes_have_begun
check "SIGTERM stops the daemon under load" stop_daemon
check "the load is still running" kill -0 $load
require "the daemon starts again" start_daemon drive0
check "fio rides through the restart and verifies" wait $load
check_json "the drive counts two power cycles and no unsafe shutdown" \
  '(.power_cycles | tonumber) == 2 and (.unsafe_shutdowns | tonumber) == 0' nvme smart-log "$CTRL" -o json
dmesg --clear
check "disconnect" disconnect

require "a second daemon starts a small drive" start_daemon small --capacity 96MiB
require "connect" connect
mkdir -p /mnt/drive
check "mkfs.ext4" mkfs.ext4 -q -m 0 "$DEV"
require "mount" mount "$DEV" /mnt/drive
cp -r /usr/share/doc/fio /usr/sbin/nvme /mnt/drive
check_fails "the file system fills" "No space left" dd if=/dev/zero of=/mnt/drive/filler bs=1M conv=fsync
sync
full=$(used_blocks)
rm /mnt/drive/filler
sync
check "fstrim" fstrim /mnt/drive
check "the trim gives back three quarters of the blocks" test "$(used_blocks)" -lt $((full / 4))
check "unmount" umount /mnt/drive
check "e2fsck finds it clean" e2fsck -fn "$DEV"
require "mount again" mount "$DEV" /mnt/drive
check "the files are intact" eval 'diff -r /usr/share/doc/fio /mnt/drive/fio && cmp /usr/sbin/nvme /mnt/drive/nvme'
umount /mnt/drive
check "disconnect" disconnect
check_dmesg "the kernel logged no error outside the restart"
check "the daemon stops with status 0" stop_daemon
