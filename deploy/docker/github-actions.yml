# A CI job that attaches an emulated drive to the runner's kernel and runs fio on it.
# Copy it to .github/workflows/, and check nvme-target out, or add it as a submodule, at the path below.
name: storage
on: [push]

jobs:
  fio:
    runs-on: ubuntu-24.04
    env:
      SOURCE: . # where nvme-target's source is
      NQN: nqn.2026-12.test.nvme-target:drive0
    steps:
      - uses: actions/checkout@v4

      - name: Install the NVMe/TCP host
        run: |
          sudo apt-get update
          sudo apt-get install -y nvme-cli fio "linux-modules-extra-$(uname -r)"
          sudo modprobe nvme-tcp

      - name: Start the drive
        run: docker compose -f "$SOURCE/deploy/docker/compose.yaml" up --detach --wait

      - name: Attach it and run fio
        run: |
          device=$(sudo "$SOURCE/deploy/docker/attach.sh" 127.0.0.1 4420 "$NQN")
          sudo DEVICE="$device" fio "$SOURCE/deploy/fio/verify.fio"
          sudo nvme smart-log "$device"

      - name: Detach and stop
        if: always()
        run: |
          sudo nvme disconnect -n "$NQN"
          docker compose -f "$SOURCE/deploy/docker/compose.yaml" down --volumes
