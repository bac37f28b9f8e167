# TCG Opal through the kernel's sed-opal driver, as nvme-cli and cryptsetup use it, across power cuts.
# proves: SEC-10

# answer LINES COMMAND...: types the lines, separated by spaces, at the command's prompts.
answer() { "${@:2}" <<<"${1// /$'\n'}"; }

# put|get|holds_pattern DEVICE [MIB]
put() { dd if=pattern of="$1" bs=64k seek=$((${2:-0} * 16)) oflag=direct conv=notrunc status=none; }
get() { dd if="$1" of=/run/got bs=64k skip=$((${2:-0} * 16)) count=1 iflag=direct status=none; }
holds_pattern() { get "$@" && cmp pattern /run/got; }

cut_power() {
  disconnect && kill_daemon && start_daemon drive0 && connect
}

head -c 64k /dev/urandom >pattern
require "the daemon starts" start_daemon drive0 --capacity 256MiB
require "connect" connect
psid=$(sed -n 's/^PSID: //p' drive0.drive/label)
check "the PSID is shown at creation" grep -q "PSID $psid" drive0.daemon.log
check "write before locking is set up" put "$DEV" 1

check_output "sed discover finds locking supported and off" 'Supported *: yes.*Enabled *: no.*Locked *: no' nvme sed discover "$DEV"
require "sed initialize" answer "first-password first-password" nvme sed initialize "$DEV"
check "activation keeps the data" holds_pattern "$DEV" 1
check "sed lock" answer first-password nvme sed lock --ask-key "$DEV"
check_output "sed discover finds it locked" 'Enabled *: yes.*Locked *: yes' nvme sed discover "$DEV"
check_fails "a read gets Access Denied" 'Access Denied' nvme read "$DEV" -z 4096 -d /dev/null
check_fails "a write fails" 'error writing' put "$DEV"
check_fails "a wrong password does not unlock" . answer wrong-password nvme sed unlock --ask-key "$DEV"
check "sed unlock" answer first-password nvme sed unlock --ask-key "$DEV"
check "the data is back" holds_pattern "$DEV" 1
check "sed password" answer "first-password second-password second-password" nvme sed password "$DEV"

require "cut the power" cut_power
check_fails "the drive comes up locked" 'error reading' get "$DEV" 1
check_fails "the old password is void" . answer first-password nvme sed unlock --ask-key "$DEV"
check "the new password unlocks" answer second-password nvme sed unlock --ask-key "$DEV"
check "the data outlives the power cut" holds_pattern "$DEV" 1
# nvme-cli 2.13 changes Admin1's password alone, and its revert gives SID the same one.
check "sed password, back to the first" answer "second-password first-password first-password" nvme sed password "$DEV"
check "sed revert" answer first-password nvme sed revert "$DEV"
check_output "sed discover finds locking off" 'Enabled *: no.*Locked *: no' nvme sed discover "$DEV"
check "that revert keeps the data" holds_pattern "$DEV" 1

# The guest runs no udev.
export DM_DISABLE_UDEV=1
modprobe dm-mod
require "cryptsetup luksFormat --hw-opal-only" answer "passphrase admin-password" \
  cryptsetup luksFormat --batch-mode --hw-opal-only --pbkdf pbkdf2 --pbkdf-force-iterations 1000 "$DEV"
check_fails "the range behind the 16 MiB of LUKS header is locked" 'error reading' get "$DEV" 16
require "cryptsetup open" answer passphrase cryptsetup open "$DEV" vault
check "write to the volume" put /dev/mapper/vault
check "the drive alone encrypts it" holds_pattern "$DEV" 16
check "cryptsetup close" cryptsetup close vault
check_fails "closing locks the range" 'error reading' get "$DEV" 16

require "cut the power" cut_power
check_fails "the range comes up locked" 'error reading' get "$DEV" 16
require "cryptsetup open after the power cut" answer passphrase cryptsetup open "$DEV" vault
check "the volume has its data" holds_pattern /dev/mapper/vault
check "cryptsetup close" cryptsetup close vault
check_fails "a wrong PSID resets nothing" . answer "${psid//?/0}" cryptsetup luksErase --batch-mode --hw-opal-factory-reset "$DEV"
check "the PSID factory reset" answer "$psid" cryptsetup luksErase --batch-mode --hw-opal-factory-reset "$DEV"
check_output "sed discover finds locking off" 'Enabled *: no.*Locked *: no' nvme sed discover "$DEV"
check_fails "the data reads as noise" differ holds_pattern "$DEV" 16
check_fails "no password is in the drive's state or the log" '^$' grep -rlE '(first|second|admin)-password' drive0.drive/state drive0.daemon.log
check "disconnect" disconnect
check "the daemon stops with status 0" stop_daemon
