"""One suite: a job folder, a guest that runs the script, and an agent that serves the guest's requests."""

import os
import shlex
import shutil
import subprocess
import tempfile
import threading
import time
from pathlib import Path

from .agent import Agent

HERE = Path(__file__).resolve().parent
LOG_LINES_SHOWN = 30


class Suite:
    def __init__(self, script, options, live):
        self.script = script
        self.options = options
        self.live = live
        self.transcript = ""
        self.passed = 0
        self.failed = 0

    def run(self):
        self._say(f"== {self.script.stem}")
        started = time.monotonic()
        job = Path(tempfile.mkdtemp(prefix=f"nvme-target-{self.script.stem}-"))
        try:
            self._lay_out(job)
            with Agent(job, self.options.program) as agent:
                status = self._run_guest(job, agent)
                crashed = agent.crashed_daemons()
            self._count(job, status, crashed)
        finally:
            if self.options.keep:
                self._say(f"kept {job}")
            else:
                shutil.rmtree(job)
        self._say(f"== {self.script.stem}: {self.passed} ok, {self.failed} not ok in {time.monotonic() - started:.0f} s")
        return self

    def _lay_out(self, job):
        shutil.copy(HERE / "library.sh", job)
        shutil.copy(self.script, job / "suite.sh")
        shutil.copytree(HERE.parents[2] / "deploy", job / "deploy")
        shutil.copytree(HERE.parents[2] / "docs", job / "docs")
        for name, folder in self.options.copy:
            shutil.copytree(folder, job / name, symlinks=True, ignore=shutil.ignore_patterns(".git"))
        exports = "".join(f"export {name}={shlex.quote(value)}\n" for name, value in self.options.env)
        (job / "main.sh").write_text(f"{exports}source ./library.sh\nsource ./suite.sh\n: >/job/completed\n")
        (job / "results").touch()

    def _run_guest(self, job, agent):
        environment = dict(os.environ, LINUX_HOST_TIMEOUT=str(self.options.timeout))
        guest = subprocess.Popen([HERE.parent / "linux-host", "run", job / "main.sh"], env=environment,
                                 stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace")
        relay = threading.Thread(target=self._relay, args=[guest.stdout])
        relay.start()
        agent.serve_while(lambda: guest.poll() is None)
        relay.join()
        return guest.returncode

    def _relay(self, output):
        for line in output:
            self._say(line.rstrip("\n"))

    def _count(self, job, status, crashed):
        results = (job / "results").read_text().split()
        self.passed = results.count("passed")
        self.failed = results.count("failed")
        problems = [f"daemon {name} ended by itself" for name in crashed]
        if not (job / "completed").exists():
            problems.append(f"the suite stopped before its end, with status {status}")
        elif not results:
            problems.append("the suite checked nothing")
        for problem in problems:
            self._say(f"not ok - {problem}")
        self.failed += len(problems)
        if self.failed:
            for log in sorted(job.glob("*.daemon.log")):
                self._say(f"-- end of {log.name}")
                self._say("\n".join(log.read_text(errors="replace").splitlines()[-LOG_LINES_SHOWN:]))

    def _say(self, line):
        if self.live:
            print(line, flush=True)
        else:
            self.transcript += line + "\n"
