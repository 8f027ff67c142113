"""Servers on loopback that a test starts for itself, and a proxy that makes them unreliable."""

import http.client
import os
import signal
import subprocess
import threading
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support import environment, is_listening, wait_until

DROP, LOSE = "drop the request", "lose the answer"


@contextmanager
def serving(command, port, variables=None, **options):
    server = subprocess.Popen(
        list(map(str, command)), env=environment(**(variables or {})), process_group=0, **options
    )
    try:
        wait_until(lambda: is_listening(port) or server.poll() is not None, 240)
        assert server.poll() is None
        yield server
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGTERM)  # with its workers
        server.wait()


@contextmanager
def flaky_proxy(port, fault=lambda *_: None, quirk=lambda _: None):
    """Yields its address. `fault(method, path)` gives None, DROP, LOSE or a status to answer.

    So does `quirk(headers)`, which may also change them.
    """

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.close_connection, chosen = True, fault(self.command, self.path)
            chosen = chosen or quirk(self.headers)
            if chosen == DROP:
                return
            if isinstance(chosen, int):
                return self.answer(chosen, {"Retry-After": "1", "Content-Length": "0"}, b"")
            with closing(http.client.HTTPConnection("127.0.0.1", port)) as server:
                server.request(self.command, self.path, body, dict(self.headers))
                answer = server.getresponse()
                content, headers = answer.read(), dict(answer.getheaders())
            if chosen != LOSE:
                self.answer(answer.status, headers, content)

        def answer(self, status, headers, content):
            self.send_response_only(status)
            for name, value in headers.items():
                if name.lower() not in ("connection", "transfer-encoding"):
                    self.send_header(name, value)
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}"
        finally:
            proxy.shutdown()
