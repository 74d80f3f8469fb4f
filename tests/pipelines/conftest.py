import os
import runpy
import socket
import sys
from pathlib import Path

import pytest

os.environ |= {"WANDB_MODE": "disabled", "HF_HUB_OFFLINE": "1", "HF_HUB_DISABLE_TELEMETRY": "1"}


def refuse_the_network(event, arguments):
    """These libraries come with loggers and hubs, and none of them may reach a host."""
    if event == "socket.getaddrinfo" or (event == "socket.connect" and arguments[0].family != socket.AF_UNIX):
        raise RuntimeError(f"A pipeline tried to use the network: {event}{arguments}")


sys.addaudithook(refuse_the_network)


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Gives the `main` of an example, which then writes into a folder of its own."""
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(Path(__file__).parents[2] / "examples" / name))["main"]
