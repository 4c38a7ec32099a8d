"""sbatch, squeue and scancel as their manuals describe them, for faults that one node with no accounting cannot show.

Run as a script, it is the command that its first argument names. Jobs start at once, as real processes.
"""

import os
import sys
from pathlib import Path


class MockSlurm:
    def __init__(self, folder):
        self.folder = Path(folder)

    def install(self, monkeypatch):
        self.folder.mkdir()
        for name in ("sbatch", "squeue", "scancel"):
            (self.folder / name).write_text(
                f'#!/bin/sh\nexec {sys.executable} -IS {__file__} {name} {self.folder} "$@"\n'
            )
            (self.folder / name).chmod(0o755)
            (self.folder / f"{name}.log").touch()
        monkeypatch.setenv("PATH", f"{self.folder}{os.pathsep}{os.environ['PATH']}")
        return self

    def set(self, name, text):
        """`COMMAND.error` fails it, `sbatch.lost` fails it once after it has worked, and `limit` is MaxSubmitJobs."""
        (self.folder / "draft").write_text(text)
        (self.folder / "draft").replace(self.folder / name)

    def get(self, name):
        return (self.folder / name).read_text().strip() if (self.folder / name).exists() else ""

    def asked(self, command):
        return self.get(f"{command}.log").splitlines()

    def jobs(self):
        """Each one's number, state, cluster, name and process."""
        return [
            (path.stem, self.get(f"{path.stem}.state"), *path.read_text().split()) for path in self.folder.glob("*.job")
        ]

    def states(self):
        return [state for _, state, *_ in sorted(self.jobs())]

    def sbatch(self, flags, script):
        import subprocess

        if self.get("limit") and self.states().count("RUNNING") >= int(self.get("limit")):
            sys.exit(
                "sbatch: error: QOSMaxSubmitJobPerUserLimit\n"
                * (not self.get("terse"))
                + "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy "
                "(job submit limit, user's size and/or time limits)"
            )
        number, cluster = len(self.jobs()) + 1, flags.get("cluster") or os.getenv("SBATCH_CLUSTERS")
        self.set(f"{number}.state", "RUNNING")
        state = self.folder / f"{number}.state"
        line = f'sh "$0"; grep -q RUNNING {state} && echo COMPLETED > {state}.new && mv {state}.new {state}'
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        process = subprocess.Popen(["sh", "-c", line, script], start_new_session=True, **quiet)
        self.set(f"{number}.job", f"{cluster or 'home'} {flags['job-name']} {process.pid}")
        if lost := self.get("sbatch.lost"):
            self.set("sbatch.lost", "")
            sys.exit(lost)
        print(f"{number};{cluster}" if cluster else number)

    def squeue(self, flags, _):
        if "Format" in flags:
            print("N/A")
            return
        for number, state, cluster, name, _ in self.jobs():
            if cluster == flags.get("clusters", "home") and state != "FORGOTTEN":
                fields = {"%i": number, "%T": state, "%M": "1-00:00:00", "%r": "None", "%j": name}
                line = flags["format"]
                for code, value in fields.items():
                    line = line.replace(code, value)
                print(f"CLUSTER: {cluster}\n" * ("clusters" in flags) + line)

    def scancel(self, flags, wanted):
        for number, state, cluster, *_ in self.jobs():
            if (number, state, cluster) == (wanted, "RUNNING", flags.get("clusters", "home")):
                self.end(number, "CANCELLED")

    def end(self, number, state):
        self.set(f"{number}.state", state)
        os.killpg(int(self.get(f"{number}.job").split()[-1]), 9)

    def close(self):
        for number, state, *_ in self.jobs():
            if state == "RUNNING":
                self.end(number, "CANCELLED")


if __name__ == "__main__":
    name, folder, *arguments = sys.argv[1:]
    with Path(folder, f"{name}.log").open("a") as log:
        print(*arguments, file=log)
    if error := MockSlurm(folder).get(f"{name}.error"):
        sys.exit(f"{name}: error: {error}")
    given = dict(argument[2:].partition("=")[::2] for argument in arguments if argument.startswith("--"))
    getattr(MockSlurm(folder), name)(given, arguments[-1])
