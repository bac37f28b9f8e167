# TCG Opal as sedutil uses it, with packets of its own and no help from the kernel.
#   tests/Linux/run sedutil --copy sedutil=DIR      DIR holds a statically linked sedutil-cli
# proves: boot:SEC-10 boot:SEC-11 boot:SEC-12

# -n sends passwords as they are typed: sedutil's own hashing takes the emulated CPU seconds each time.
sedutil() { /run/sedutil-cli -n "$@" "$CTRL"; }

# put|get|holds_pattern [MIB]
put() { dd if=pattern of="$DEV" bs=64k seek=$((${1:-0} * 16)) oflag=direct conv=notrunc status=none; }
get() { dd if="$DEV" of=/run/got bs=64k skip=$((${1:-0} * 16)) count=1 iflag=direct status=none; }
holds_pattern() { get "$@" && cmp pattern /run/got; }

cut_power() {
  disconnect && kill_daemon && start_daemon drive0 && connect
}

require "sedutil-cli was given with --copy sedutil=DIR" cp sedutil/sedutil-cli /run/
head -c 64k /dev/urandom >pattern
head -c 200k /dev/urandom >boot.img
require "the daemon starts" start_daemon drive0 --capacity 256MiB --profile boot
require "connect" connect
psid=$(sed -n 's/^PSID: //p' drive0.drive/label)

check_output "query finds Opal 2 and the feature sets" 'LockingEnabled = N.*SingleUser.*DataStore.*OPAL 2.0.*MaxComPacketSize = 65536' sedutil --query
check "write before set-up" put 0
require "initialSetup, with sedutil's own hashing" /run/sedutil-cli --initialSetup hashed "$CTRL"
check "revertTPer with that password" /run/sedutil-cli --revertTPer hashed "$CTRL"
check_fails "that erased the data" differ holds_pattern 0

require "initialSetup" sedutil --initialSetup owner
check_output "query finds locking and the shadow MBR on" 'LockingEnabled = Y.*MBRDone = Y, MBREnabled = Y' sedutil --query
check "write to the Global Range" put 0
check "setupLockingRange at 192 MiB" sedutil --setupLockingRange 1 393216 2048 owner
check_fails "an overlapping range is refused" INVALID_PARAMETER sedutil --setupLockingRange 2 394240 2048 owner
check "write to the range" put 192
check "enableLockingRange" sedutil --enableLockingRange 1 owner
check "setLockingRange RO" sedutil --setLockingRange 1 RO owner
check "the range reads" holds_pattern 192
check_fails "but refuses writes" . put 192
check "setLockingRange LK" sedutil --setLockingRange 1 LK owner
check_fails "the range refuses reads" . get 192
check "its neighbour does not" get 193
check_output "listLockingRanges" 'LR1 Begin 393216 for 2048[^L]*RLKEna = Y +WLKEna = Y +RLocked = Y +WLocked = Y' sedutil --listLockingRanges owner
check "loadPBAimage" sedutil --loadPBAimage owner boot.img

require "cut the power" cut_power
check "the shadow MBR stands in for the first blocks" cmp -n 200k boot.img "$DEV"
check "setMBRDone" sedutil --setMBRDone on owner
check "the first blocks are the user's again" holds_pattern 0
check_fails "a wrong password is refused" NOT_AUTHORIZED sedutil --setLockingRange 1 RW stranger
check "setLockingRange RW" sedutil --setLockingRange 1 RW owner
check "the range has its data" holds_pattern 192
check "rekeyLockingRange" sedutil --rekeyLockingRange 1 owner
check_fails "that erased the range" differ holds_pattern 192
check "setAdmin1Pwd" sedutil --setAdmin1Pwd owner admin
check "revertNoErase" sedutil --revertNoErase admin
check "that kept the Global Range" holds_pattern 0
check "revertTPer" sedutil --revertTPer owner

check "setup_SUM gives range 1 to User2" sedutil --setup_SUM 1 393216 2048 owner user
check_output "query finds Single User Mode" 'ANY = Y' sedutil --query
check_fails "Admin1 cannot lock that range" NOT_AUTHORIZED sedutil --setLockingRange 1 LK owner
require "cut the power" cut_power
check_fails "the range comes up locked" . get 192
check "eraseLockingRange_SUM" sedutil --eraseLockingRange_SUM 1 owner
check "which opens it" get 192

check "the PSID revert" sedutil --yesIreallywanttoERASEALLmydatausingthePSID "$psid"
check_output "query finds locking off" 'LockingEnabled = N' sedutil --query
check "disconnect" disconnect
check "the daemon stops with status 0" stop_daemon
