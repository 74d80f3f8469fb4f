"""Keeping a user's code from harming a run: a process of its own, a time limit, and prints kept off stdout."""

import contextlib
import ctypes
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import cloudpickle

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_importing_main = False


class OutOfTime(BaseException):
    """No Exception, so that the code which it interrupts does not catch it by the way."""


class _ScriptStartsJobs(BaseException):
    """Ends a child's import of a script that has no `if __name__ == "__main__"`."""


def out_of_time(seconds: float) -> TimeoutError:
    return TimeoutError(f"It was stopped at the time limit of {seconds:g} s. If it needs longer, raise --time-limit.")


def stop_if_importing_main() -> None:
    if _importing_main:
        raise _ScriptStartsJobs


@contextlib.contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Send what is printed to stderr, also where it comes from compiled code or another program."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        os.dup2(2, 1)
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if sys.__stdout__:
            sys.__stdout__.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextlib.contextmanager
def interrupted_after(seconds: float | None) -> Iterator[None]:
    """Raise TimeoutError if the block takes longer. Compiled code that never returns cannot be stopped this way."""
    if seconds is None:
        yield
        return
    thread, finished, armed = threading.get_ident(), threading.Event(), True
    # Only a signal ends a sleep or a blocked read, and only the main thread gets one.
    by_signal = hasattr(signal, "pthread_kill") and threading.current_thread() is threading.main_thread()

    def on_alarm(*_: Any) -> None:
        if armed:
            raise OutOfTime

    def watch() -> None:
        delay = seconds
        while not finished.wait(delay):
            if by_signal:
                signal.pthread_kill(thread, signal.SIGALRM)
            else:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(OutOfTime))
            delay = 1.0  # again, should a bare `except` have caught it

    previous = signal.signal(signal.SIGALRM, on_alarm) if by_signal else None
    watcher = threading.Thread(target=watch, daemon=True)
    try:
        watcher.start()
        yield
    except OutOfTime:
        raise out_of_time(seconds) from None
    finally:
        armed = False
        finished.set()
        watcher.join()
        if by_signal:
            signal.signal(signal.SIGALRM, previous or signal.SIG_DFL)


class Child:
    """A process that runs one call at a time. It starts on first use, and again after a call has ended it.

    It is no `multiprocessing` process, because Dask's workers may not start those. With `with_main` it imports the
    running script as they do, so that policies which are defined there can be found.
    """

    def __init__(self, *, with_main: bool = False) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._main = _running_script() if with_main else None
        self._closed = False

    def call(self, task: Callable[[], Any], time_limit: float | None) -> Any:
        """The task's result, or the exception that says why there is none. Starting up is off the clock."""
        message, expired = cloudpickle.dumps(task), threading.Event()

        def expire() -> None:
            expired.set()
            self._kill()

        timer = threading.Timer(time_limit or threading.TIMEOUT_MAX, expire)
        timer.daemon = True
        try:
            if self._process is None or self._process.poll() is not None:
                self._start()
            timer.start()
            result = self._exchange(message)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._reap()
            return out_of_time(time_limit) if time_limit and expired.is_set() else RuntimeError("Its process died.")
        finally:
            timer.cancel()
        if expired.is_set():  # just as it finished
            self._reap()
        return result

    def close(self) -> None:
        """End it, also in the middle of another thread's call."""
        self._closed = True
        self._kill()

    def __del__(self) -> None:
        self._reap()

    def _start(self) -> None:
        self._reap()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is left to us, and one signal ends whatever it has started
        )
        if self._closed:
            raise EOFError
        self._exchange(self._main)

    def _exchange(self, message: Any) -> Any:
        process = self._process
        assert process and process.stdin and process.stdout  # noqa: PT018
        _send(process.stdin, message)
        return pickle.load(process.stdout)

    def _kill(self) -> None:
        if (process := self._process) and process.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()

    def _reap(self) -> None:
        self._kill()
        if process := self._process:
            with contextlib.suppress(OSError), process:  # closes the pipes, and waits
                self._process = None


def _running_script() -> tuple[str, str | None, list[str]] | None:
    """Its file, its package and its arguments. A package's __main__.py is a command, and defines no policies."""
    main = sys.modules["__main__"]
    path = Path(getattr(main, "__file__", None) or "")
    is_script = path.suffix == ".py" and path.stem != "__main__"
    return (str(path.absolute()), main.__package__, sys.argv) if is_script else None


def _import_as_main(path: str, package: str | None, arguments: list[str]) -> None:
    global _importing_main
    main = sys.modules["__main__"] = sys.modules["__mp_main__"] = types.ModuleType("__mp_main__")
    main.__file__, main.__package__, sys.argv, _importing_main = path, package, arguments, True
    with contextlib.suppress(_ScriptStartsJobs):
        exec(compile(Path(path).read_bytes(), path, "exec"), vars(main))
    _importing_main = False


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(cloudpickle.dumps(message))
    pipe.flush()


def serve() -> None:
    """A child's whole life. It ends when its parent does, even by kill -9, since that closes the pipe."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    if script := inbox.get():
        _import_as_main(*script)
    _send(answers, None)
    while True:
        _send(answers, pickle.loads(inbox.get())())
