"""The real commands, as separate processes."""

import asyncio
import os
import signal
import subprocess
import sys
from pathlib import Path

import httpx

from cli.embedded.child import free_port
from tests.support.waiting import eventually

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
STEADYHOOK = str(BIN / "steadyhook")


def environment(settings):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("STEADYHOOK_")}
    return inherited | {f"STEADYHOOK_{k.upper()}": str(v) for k, v in settings.items()}


class Process:
    """A command whose output goes to a file in `folder`, which is also its working directory."""

    def __init__(self, folder, settings, *command, name=None):
        self.command, self.settings, self.folder = command, settings, Path(folder)
        self.log_file = self.folder / f"{name or f'process-{id(self)}'}.log"
        self.log_file.touch()

    def start(self):
        with self.log_file.open("ab") as log:
            self.popen = subprocess.Popen(
                self.command,
                env=environment(self.settings),
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        return self

    @property
    def output(self):
        return self.log_file.read_text()

    async def says(self, text, timeout=90):
        def said():
            ended = self.popen.poll() is not None
            assert text in self.output or not ended, self.output
            return text in self.output

        await eventually(said, timeout)

    async def stop(self, how=signal.SIGTERM):
        self.popen.send_signal(how)
        return await self.exit_code()

    async def exit_code(self):
        await eventually(lambda: self.popen.poll() is not None, 90)
        return self.popen.returncode

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Server(Process):
    def __init__(self, folder, settings, *flags, name=None, program=(STEADYHOOK,)):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        command = (*program, "serve", "--port", str(self.port), *flags)
        super().__init__(folder, settings, *command, name=name)

    async def ready(self):
        async def answers():
            assert self.popen.poll() is None, self.output
            async with httpx.AsyncClient(trust_env=False, verify=False) as client:
                try:
                    return (await client.get(f"{self.url}/readyz")).is_success
                except httpx.TransportError:
                    return False

        await eventually(answers, 90)
        return self


async def run(folder, settings, *command, input=None, timeout=200):
    """Runs a command to its end."""
    return await asyncio.to_thread(
        subprocess.run,
        command,
        env=environment(settings),
        cwd=folder,
        input=input or "",
        capture_output=True,
        text=True,
        timeout=timeout,
    )
