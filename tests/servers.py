"""Real servers of files, which listen on the loopback interface only and can be made to fail."""

import os
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

LOOPBACK = "127.0.0.1"


class _Handler(SimpleHTTPRequestHandler):
    """Answers its n-th request with the error `server.fault(n)`, if that is one."""

    def send_head(self):
        self.server.requests += 1
        if status := self.server.fault(self.server.requests):
            return self.send_error(status)
        path = Path(self.translate_path(self.path))
        if not (self.server.ranges and "Range" in self.headers and path.is_file()):
            return super().send_head()
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        content = path.read_bytes()[first : last + 1]
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {first}-{first + len(content) - 1}/*")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)
        return None

    def log_message(self, *_):
        pass


@contextmanager
def http_server(folder):
    with ThreadingHTTPServer((LOOPBACK, 0), partial(_Handler, directory=folder)) as server:
        server.requests, server.fault, server.ranges = 0, lambda _: None, True
        server.url = f"http://{LOOPBACK}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


class XRootDServer:
    """Serves copies of `files`.

    xrootd has no option for the address to listen on, but it takes over an open socket as from
    systemd. Since that holds the port, it could not bind to any other address.
    """

    def __init__(self, files):
        # Not below pytest's folder, which only its owner may enter.
        self.folder = Path(tempfile.mkdtemp())
        self.folder.chmod(0o777)
        for path in files:
            Path(shutil.copy(path, self.folder)).chmod(0o644)
        (self.folder / "server.cfg").write_text("xrd.network nodnr\n")
        self._port = 0
        self.start()
        self.url = f"root://{LOOPBACK}:{self._port}/{self.folder}"

    def start(self):
        log = self.folder / "log"
        with socket.create_server((LOOPBACK, self._port)) as listener, log.open("w") as output:
            self._port = listener.getsockname()[1]
            options = ["-p", str(self._port), "-I", "v4", "-c", "server.cfg", "-a", self.folder]
            options += ["-s", self.folder / "pid", *["-R", "nobody"] * (os.getuid() == 0)]
            handover = 'LISTEN_FDS=1 LISTEN_PID=$$ exec xrootd "$@" 3<&0 </dev/null'
            self.process = subprocess.Popen(
                ["sh", "-c", handover, "sh", *options, self.folder],
                cwd=self.folder,
                stdin=listener,
                stdout=output,
                stderr=output,
            )
        while "initialization completed" not in log.read_text().partition("------ xrootd anon")[2]:
            assert self.process.poll() is None, log.read_text()
            time.sleep(0.02)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)
