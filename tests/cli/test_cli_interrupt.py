import os
import signal
import subprocess
import sys

import pytest


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_in_the_middle_of_a_solve_ends_the_process_cleanly(tmp_path):
    path = tmp_path / "long.toml"
    path.write_text(
        "model = 22\n[variables]\nx = [-1, 1]\ny = [-1, 1]\n[solver]\nprogress = true\n"
    )
    # A process started in the background inherits a SIGINT that is ignored.
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from jaxdesign.cli import program; program()"
    )
    command = [sys.executable, "-c", script, "solve", str(path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        seen = b""
        while b"residual" not in seen and (more := child.stderr.read1()):
            seen += more
        child.send_signal(signal.SIGINT)
        output, errors = child.communicate()
    assert (child.returncode, output) == (130, b"")
    assert errors.decode().split()[-1] == "interrupted"


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_during_the_first_import_ends_the_process_cleanly():
    script = """
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)

class Extension:  # Like a compiled module, it reports any failure as an ImportError.
    def find_spec(name, *_):
        if name == "numpy":
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("initialization failed") from None

sys.meta_path.insert(0, Extension)
runpy.run_module("jaxdesign", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", script, "--help"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "interrupted\n")
