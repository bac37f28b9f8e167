# One drive on two ports: ANA fail-over under a verified load, then two hosts that fence each other with reservations.

ana_state_of() {
  local files=(/sys/class/nvme/"${1##*/}"/nvme*n1/ana_state)
  [[ ${#files[@]} == 1 && $(<"${files[0]}") == "$2" ]]
}

set_ana() { # PORT CONTROLLER STATE KERNEL_STATE
  control set ana "$1" "$3" && wait_until 30 ana_state_of "$2" "${4:-$3}"
}

io_passes() {
  local before
  before=$(<"/sys/block/${DEV##*/}/stat")
  statistics_differ() { [[ $(<"/sys/block/${DEV##*/}/stat") != "$before" ]]; }
  wait_until 30 statistics_differ
}

require "the daemon starts on two ports" start_daemon shared --capacity 256MiB --listen "127.0.0.1:$(free_port)" --listen "127.0.0.1:$(free_port)"
require "connect the first path" connect
first=$CTRL
PORT=${PORTS[1]}
require "connect the second path" connect
second=$CTRL
check "both paths are optimized" wait_until 30 ana_state_of "$second" optimized
check_equal "the two paths make one block device" 1 "${#DEVS[@]}"

fio --name=paths --filename="$DEV" --ioengine=libaio --direct=1 --iodepth=8 --rw=randwrite --bs=16k --size=32m --rate=2m \
  --verify=crc32c --verify_backlog=64 --verify_fatal=1 --verify_state_save=0 --time_based --runtime=300 --trigger-file=/run/enough >fio.log 2>&1 &
load=$!
check "the load has begun" io_passes
check "the first path turns non-optimized" set_ana 1 "$first" non-optimized
check "the second turns inaccessible" set_ana 2 "$second" inaccessible
check "I/O goes on through the first" io_passes
check "the first is in transition, so no path is left" set_ana 1 "$first" change
check "the second comes back" set_ana 2 "$second" optimized
check "the first is lost for good" set_ana 1 "$first" persistent-loss
check_json "nvme ana-log agrees" '.["ANA DESC LIST "][0].state == "persistent-loss"' nvme ana-log "$first" -o json
check "I/O goes on through the second" io_passes
check "the first is restored" set_ana 1 "$first" optimized
check "the second port goes down" control port down 2
check "the kernel loses that path" wait_until 30 controller_is connecting
check "I/O goes on without it" io_passes
check "the port comes up" control port up 2
check "the kernel reconnects" wait_until_live
: >/run/enough
check "fio verified throughout" wait $load
check_output "fio saw no error" 'err= 0' cat fio.log
check "disconnect" disconnect
dmesg --clear

# Reservations go by host identifier. Commands go to each host's own controller, because the kernel takes both for paths to one device.
as_host() { connect --hostid "$1" --hostnqn "nqn.2014-08.org.nvmexpress:uuid:$1"; }
write_as() { nvme io-passthru "$1" -n 1 --opcode 1 --write --data-len 4096 --input-file /dev/zero; }
read_as() { nvme io-passthru "$1" -n 1 --opcode 2 --read --data-len 4096 --raw-binary >/dev/null; }
conflict='Reservation Conflict'

PORT=${PORTS[0]}
require "host A connects" as_host aaaaaaaa-0000-4000-8000-000000000001
a=$CTRL
require "host B connects" as_host bbbbbbbb-0000-4000-8000-000000000002
b=$CTRL
check "A registers, with persistence" nvme resv-register "$a" -n 1 --nrkey 10 --rrega 0 --cptpl 3
check "B registers" nvme resv-register "$b" -n 1 --nrkey 11 --rrega 0
check "A takes a write-exclusive reservation" nvme resv-acquire "$a" -n 1 --crkey 10 --rtype 1 --racqa 0
check "A writes" write_as "$a"
check "B reads" read_as "$b"
check_fails "B cannot write" "$conflict" write_as "$b"
check_json "the report shows both hosts, and A as the holder" '.rtype == 1 and .ptpls == 1 and ([.regctlext[] | [.rkey, .rcsts]] == [[10, 1], [11, 0]])' \
  nvme resv-report "$b" -n 1 --eds -o json
check "B pre-empts A for exclusive access" nvme resv-acquire "$b" -n 1 --crkey 11 --prkey 10 --rtype 2 --racqa 2
check_fails "A cannot even read" "$conflict" read_as "$a"
check_json "A is told that it was pre-empted" '.rn_log_type == 1 and .NSID == 1' nvme resv-notif-log "$a" -o json

check "SIGKILL" kill_daemon
wait_until 30 controller_is connecting
require "the daemon starts again" start_daemon shared
for CTRL in "$a" "$b"; do wait_until_live; done
check_fails "A is still fenced after the power loss" "$conflict" write_as "$a"
check "B still writes" write_as "$b"
check "B releases" nvme resv-release "$b" -n 1 --crkey 11 --rtype 2 --rrela 0
check "A writes again" write_as "$a"
check "disconnect" disconnect
