# ext4 and XFS, on two namespaces of a boot drive, go through power cuts under an fsync load. CUTS and SEED can be set
# with --env. LYING=1 makes the drive ignore flushes, and then the suite must fail.
CUTS=${CUTS:-20}
RANDOM=${SEED:=1}

cat >drive.json <<JSON
{ "profile": "boot", "capacity": "1GiB", "seed": $SEED, "namespaces": [{ "size": "512MiB" }, { "size": "512MiB" }] }
JSON

cat >/run/files.py <<'PYTHON'
"""load FOLDER...: writes until the folders fail. verify FOLDER...: checks every file that a load saw synced."""
import itertools, mmap, os, random, sys, threading

def content(name):
    chance = random.Random(name)
    return chance.randbytes(chance.randrange(1, 40_000))

def ledger(folder):
    return f"/run/{os.path.basename(folder)}.synced"

def load(folder):
    with open(ledger(folder), "a", buffering=1) as synced:
        try:
            directory = os.open(folder, os.O_RDONLY)
            scratch = os.open(f"{folder}/scratch", os.O_WRONLY | os.O_CREAT | os.O_DIRECT)
            page = mmap.mmap(-1, 4096)
            for number in itertools.count():
                name = f"{os.getpid()}-{number}"
                with open(f"{folder}/partial", "wb") as file:
                    file.write(content(name))
                    file.flush()
                    os.fsync(file.fileno())
                os.rename(f"{folder}/partial", f"{folder}/{name}")
                os.fsync(directory)
                print(name, file=synced)
                os.pwrite(scratch, page, 4096 * random.randrange(256))  # never synced
        except OSError:
            pass  # The power has gone.

def verify(folder):
    names = open(ledger(folder)).read().split()
    for name in names:
        with open(f"{folder}/{name}", "rb") as file:
            if file.read() != content(name):
                sys.exit(f"{folder}/{name} is damaged")
    print(f"{len(names)} synced files in {folder}")

for folder in sys.argv[2:]:
    verify(folder) if sys.argv[1] == "verify" else threading.Thread(target=load, args=[folder]).start()
PYTHON

# With no time allowed for reconnecting, the kernel drops the device and its caches as if it had crashed too.
attach() {
  connect_controller --ctrl-loss-tmo 0 && wait_for_devices 2 || return
  local device
  for device in "${DEVS[@]}"; do
    if [[ $(<"/sys/block/${device##*/}/nsid") == 1 ]]; then EXT4=$device; else XFS=$device; fi
  done
}
mount_both() { mount -t ext4 "$EXT4" /mnt/ext4 && mount -t xfs "$XFS" /mnt/xfs; }
unmount_both() { umount /mnt/ext4 /mnt/xfs; }

load_until_cut() {
  mount_both &&
    http POST /v1/drives/drive0/faults "{\"op\": \"write\", \"nth\": $((60 + RANDOM % 200)), \"cutPower\": true}" &&
    python3 -S /run/files.py load /mnt/ext4 /mnt/xfs &&
    unmount_both &&
    wait_until 60 test ! -e "$CTRL"
}

recover_and_check() {
  http POST /v1/drives/drive0/power/on && attach && mount_both &&
    python3 -S /run/files.py verify /mnt/ext4 /mnt/xfs &&
    unmount_both && e2fsck -fn "$EXT4" && xfs_repair -n "$XFS"
}

mkdir -p /mnt/ext4 /mnt/xfs
require "the daemon starts" start_daemon drive0 --config drive.json
require "connect" attach
require "the kernel sees a write-back cache" grep -q "write back" "/sys/block/${EXT4##*/}/queue/write_cache"
require "mkfs.ext4" mkfs.ext4 -q -E lazy_itable_init=0 "$EXT4"
require "mkfs.xfs" mkfs.xfs -q "$XFS"
[[ -z ${LYING:-} ]] || control fault add --op flush --lose-write

for ((cut = 1; cut <= CUTS; cut++)); do
  require "cut $cut: the power goes under load" load_until_cut
  require "cut $cut: every synced file is intact, and both checks are clean" recover_and_check
done

wc -l /run/*.synced
check "ext4 synced a file or more for each cut" test "$(wc -l </run/ext4.synced)" -ge "$CUTS"
check "so did XFS" test "$(wc -l </run/xfs.synced)" -ge "$CUTS"
check_json "SMART counts each cut" "(.unsafe_shutdowns | tonumber) == $CUTS" nvme smart-log "$CTRL" -o json
check "disconnect" disconnect
