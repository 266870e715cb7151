"""Commands on a machine that fails them: narrow encodings, full disks, closed pipes, Ctrl-C."""

import errno
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import symdemog as sd
from symdemog._cli import examples
from symdemog._cli.main import COMMANDS, main

DERIVE = ["derive", "recruitment", "growth_rate"]


def started(*words, **streams):
    command, root = [sys.executable, *words], Path(__file__).parents[2]
    env = {k: v for k, v in os.environ.items() if k != "PYTHONUNBUFFERED"}
    return subprocess.Popen(command, cwd=root, env=env, stderr=subprocess.PIPE, **streams)


def narrow(monkeypatch, name, encoding):
    monkeypatch.setattr(sys, name, stream := io.TextIOWrapper(io.BytesIO(), encoding=encoding))
    return stream


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_output_is_utf8_whatever_the_stream_was(monkeypatch, encoding):
    out = narrow(monkeypatch, "stdout", encoding)
    assert main(DERIVE) == 0
    assert "λ is the largest" in out.buffer.getvalue().decode("utf-8")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_a_file_name_that_is_not_text_can_be_printed(monkeypatch, encoding):
    errors = narrow(monkeypatch, "stderr", encoding)
    assert main(["report", "r\udce9sum\udce9.csv"]) == 2
    errors.flush()
    assert rb"r\udce9sum" in errors.buffer.getvalue()


def test_the_documented_remedy_lets_python_print_a_formula(monkeypatch):
    out = narrow(monkeypatch, "stdout", "cp1252")
    sys.stdout.reconfigure(encoding="utf-8")
    print(sd.derive(sd.growth_rate, sd.example("recruitment")), flush=True)
    assert "λ" in out.buffer.getvalue().decode("utf-8")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("words", [["--version"], ["examples"], ["examples", "--json"]], ids=str)
def test_a_full_disk_is_one_line_and_python_adds_nothing(words):
    with open("/dev/full", "w") as full, started("-m", "symdemog", *words, stdout=full) as process:
        message = b"error: the output cannot be written: No space left on device.\n"
        assert (process.stderr.read(), process.wait()) == (message, 2)


def test_a_pipe_that_nobody_reads_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with started("-m", "symdemog", "examples", stdout=writer) as process:
        os.close(writer)
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_a_closed_output_is_an_error(capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert main(["examples"]) == 2
    assert "cannot be written: it is closed" in capsys.readouterr().err


def raising(error):
    def function(*_):
        raise error

    return function


@pytest.mark.parametrize("step", ["add_arguments", "run"])
@pytest.mark.parametrize("command", COMMANDS)
def test_ctrl_c_is_quiet_even_while_a_command_loads(capsys, monkeypatch, command, step):
    monkeypatch.setattr(f"symdemog._cli.{command}.add_arguments", lambda parser: None)
    monkeypatch.setattr(f"symdemog._cli.{command}.{step}", raising(KeyboardInterrupt))
    assert main([command]) == 130
    assert capsys.readouterr() == ("", "")


def test_too_little_memory_is_an_error(capsys, monkeypatch):
    monkeypatch.setattr(examples, "run", raising(MemoryError))
    assert main(["examples", "--json"]) == 2
    out, errors = capsys.readouterr()
    assert "not enough memory" in errors and "not enough memory" in json.loads(out)["error"]


def test_a_failure_of_the_system_names_the_file(capsys, monkeypatch):
    monkeypatch.setattr(examples, "run", raising(OSError(errno.EIO, "Input/output error", "a.csv")))
    assert main(["examples"]) == 2
    assert capsys.readouterr().err == "error: a.csv: Input/output error.\n"
