"""Servers on loopback that stand where a proxy, or another program, would."""

import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.harness import program

NOTHING = b'{"items": [], "next": null}'


class Recorder(BaseHTTPRequestHandler):
    """Lists nothing, and refuses every body unread. As a proxy, it tunnels only to the server's own `behind`.

    While the server has `replies`, each a status and headers, it gives the next of those instead.
    """

    def parse_request(self):
        if not super().parse_request():
            return False
        self.server.seen.append((self.path, self.headers))
        if self.server.replies:
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, headers = self.server.replies.pop(0)
            self.answer(status, b"<html></html>", headers.items())
            return False
        return True

    def do_GET(self):
        self.answer(200, NOTHING)

    def do_POST(self):
        self.answer(413, b'{"code": "limit_exceeded", "detail": "Too many bytes."}')

    def do_CONNECT(self):
        self.answer(200, b"")
        with socket.create_connection(self.server.behind.server_address) as behind:
            threading.Thread(target=copy, args=(self.connection, behind), daemon=True).start()
            copy(behind, self.connection)

    def answer(self, status, body, headers=()):
        self.send_response(status)
        for name, value in (*headers, ("Content-Length", str(len(body)))):
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        """Keeps the tests' output clean."""


def copy(source, sink):
    with suppress(OSError):
        while data := source.recv(2**16):
            sink.sendall(data)


@contextmanager
def recorder(certificate=None, replies=()):
    with ThreadingHTTPServer(("127.0.0.1", 0), Recorder) as server:
        server.seen, server.replies, server.place = [], list(replies), f"127.0.0.1:{server.server_port}"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def self_signed(path, address="127.0.0.1"):
    """A file with a certificate and its key."""
    request = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    names = ["-subj", f"/CN={path.stem}", "-addext", f"subjectAltName=IP:{address}"]
    command = [program("openssl"), *request, *names, "-keyout", path, "-out", path]
    subprocess.run(command, check=True, capture_output=True)
    return path
