# The controller's I/O commands, features, heat and resets, as nvme-cli and the kernel see them.

feature() { # ID [OPTION...]: prints the value in decimal
  local reply
  reply=$(nvme get-feature "$CTRL" -f "$@") && [[ $reply =~ value:\ ?(0x)?([0-9a-f]+) ]] && echo $((16#${BASH_REMATCH[2]}))
}

require "the daemon starts" start_daemon drive --capacity 128MiB --profile datacenter-b
require "connect" connect
check_output "CAP offers I/O command sets" 'One or more I/O Command Sets are Supported' nvme show-regs "$CTRL" -H
check_output "the namespace has a command set descriptor" 'csi +: 0' nvme ns-descs "$DEV"
check_output "the one combination is the NVM command set" 'Combination\[0\]:1' nvme id-iocs "$CTRL"

head -c 1024 /dev/urandom >data
check "write" nvme write "$DEV" -s 8 -c 1 -z 1024 -d data
check "compare matches" nvme compare "$DEV" -s 8 -c 1 -z 1024 -d data
check_fails "compare tells other blocks apart" 'Compare Failure' nvme compare "$DEV" -s 9 -c 1 -z 1024 -d data
check "verify" nvme verify "$DEV" -s 8 -c 1
check "write-uncor marks one sector" nvme write-uncor "$DEV" -s 9 -c 0
check_fails "that sector cannot be read" 'No data available' dd if="$DEV" of=/dev/null bs=512 skip=9 count=1 iflag=direct
check "its neighbour can" dd if="$DEV" of=/dev/null bs=512 skip=8 count=1 iflag=direct
check_json "the error log names it" '.errors[0] | .lba == 9 and .nsid == 1' nvme error-log "$CTRL" -e 1 -o json
check "write-zeroes deallocates" nvme write-zeroes "$DEV" -s 8 -c 1 --deac
check_json "nothing is in use" '.nuse == 0' nvme id-ns "$DEV" -o json
check "DULBE is set" nvme set-feature "$DEV" -f 5 -V 0x10000
check_fails "an unwritten block is now an error" 'Deallocated or Unwritten' nvme read "$DEV" -s 8 -c 0 -z 512
check "DULBE is cleared" nvme set-feature "$DEV" -f 5 -V 0

read_only_is() { [[ $(<"/sys/block/${DEV##*/}/ro") == "$1" ]]; }
check "the namespace is write protected" nvme set-feature "$DEV" -f 0x84 -V 1
check "the kernel hears of it" wait_until 30 read_only_is 1
check "protection is lifted" nvme set-feature "$DEV" -f 0x84 -V 0

check "a power state is saved" nvme set-feature "$CTRL" -f 2 -V 3 --save
check "another is set" nvme set-feature "$CTRL" -f 2 -V 1
check_equal "current, default and saved differ" "1 0 3" "$(feature 2) $(feature 2 -s 1) $(feature 2 -s 2)"

hwmon=("/sys/class/nvme/${CTRL##*/}"/hwmon*)
check_equal "hwmon has the warning and critical limits" "76850 84850" "$(<"${hwmon[0]}/temp1_max") $(<"${hwmon[0]}/temp1_crit")"
check "the drive is heated" control set temperature 78
check_equal "hwmon shows the heat and its alarm" "77850 1" "$(<"${hwmon[0]}/temp1_input") $(<"${hwmon[0]}/temp1_alarm")"
check "five minutes pass" control clock advance 5m
check "the drive cools" control set temperature auto
check_json "SMART counts them" '.critical_warning == 0 and .warning_temp_time == 5' nvme smart-log "$CTRL" -o json

check "subsystem-reset" nvme subsystem-reset "$CTRL"
check "the kernel reconnects" wait_until_live
check_equal "the saved power state is back" 3 "$(feature 2)"
check "the namespace reads" dd if="$DEV" of=/dev/null bs=4k count=1 iflag=direct
check "disconnect" disconnect
