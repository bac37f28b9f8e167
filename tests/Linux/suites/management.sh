# NVMe-MI through the admin queue, and the SMBus block, beside SMART.
# proves: NVMe-AD-6

# receive OPCODE DWORD0 DWORD1 LENGTH: leaves the response data in BYTES, in decimal.
receive() {
  nvme nvme-mi-recv "$CTRL" --opcode "$1" --nmimt 1 --nmd0 "$2" --nmd1 "$3" --data-len "$4" --input-file reply | grep 'status: 0x00' &&
    read -rd '' -a BYTES < <(od -An -v -tu1 reply && printf '\0')
}

require "the daemon starts" start_daemon drive --capacity 128MiB
require "connect" connect
check "the drive is worn" control set wear 37
check "and hot" control set temperature 79
smart=$(nvme smart-log "$CTRL" -o json | jq -r '"\(255 - .critical_warning) \(.temperature - 273) \(.percent_used)"')
check_equal "SMART shows that" "253 79 37" "$smart"

check "nvme-mi-recv polls the subsystem's health" receive 1 0 0 8
check_equal "the poll agrees with SMART" "$smart" "${BYTES[*]:1:3}"
check "smbus dump" control smbus dump block
check_equal "the SMBus block agrees too" "$smart" "$(od -An -j2 -N3 -tu1 block | xargs)"
check "nvme-mi-recv reads the subsystem's information" receive 0 0 0 32
check_equal "it is NVMe-MI 1.1" "1 1" "${BYTES[*]:1:2}"

printf 'rack' >tag
check_output "nvme-mi-send writes to the VPD" 'status: 0x00' nvme nvme-mi-send "$CTRL" --opcode 6 --nmimt 1 --nmd0 252 --nmd1 4 --data-len 4 --input-file tag
check "nvme-mi-recv reads the VPD" receive 5 0 256 256
check_output "it holds the serial number and what was written" "$(<"/sys/class/nvme/${CTRL##*/}/serial" xargs).*rack$" tr -cd '[:print:]' <reply

check "an image is made" nvme-target firmware make --data-dir drive.drive --revision 2.0 --security-version 1 --output image
check "smbus lock" control smbus lock
check_fails "the lock refuses a download" 'Operation Denied' nvme fw-download "$CTRL" -f image
check "smbus unlock" control smbus unlock
check "the download now works" nvme fw-download "$CTRL" -f image
check "disconnect" disconnect
