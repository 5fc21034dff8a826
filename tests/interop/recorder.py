"""A proxy on loopback that notes what clients send, over HTTP and WebSockets."""

import http.client
import json
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from websockets.frames import Opcode
from websockets.protocol import OPEN, SERVER, Protocol


@dataclass
class Request:
    method: str
    target: str
    headers: http.client.HTTPMessage
    body: bytes


class _Relay(socketserver.StreamRequestHandler):
    """Passes bytes on unchanged, the Host header too, so the server's URLs lead back here."""

    def handle(self):
        with socket.create_connection(self.server.upstream) as upstream, suppress(OSError):
            self.upstream = upstream
            threading.Thread(target=self.relay_replies, daemon=True).start()
            while line := self.rfile.readline():
                if self.relay_request(line).headers["Upgrade"]:
                    return self.relay_messages()

    def relay_replies(self):
        with suppress(OSError):
            while data := self.upstream.recv(1 << 16):
                self.connection.sendall(data)
            self.connection.shutdown(socket.SHUT_WR)

    def relay_request(self, line):
        raw = [line]

        def keep(data):
            raw.append(data)
            return data

        while keep(self.rfile.readline()).strip():
            pass
        headers = http.client.HTTPMessage()
        for header in raw[1:-1]:
            name, value = header.decode().split(":", 1)
            headers[name] = value.strip()
        body = keep(self.rfile.read(int(headers["Content-Length"] or 0)))
        size = headers["Transfer-Encoding"] == "chunked"
        while size:
            size = int(keep(self.rfile.readline()), 16)
            body += keep(self.rfile.read(size + 2))[:-2]
        request = Request(*line.decode().split()[:2], headers, body)
        self.server.requests.append(request)
        self.upstream.sendall(b"".join(raw))
        return request

    def relay_messages(self):
        protocol = Protocol(SERVER, state=OPEN, max_size=None)
        while data := self.rfile.read1():
            protocol.receive_data(data)
            frames = protocol.events_received()
            self.server.messages += [json.loads(f.data) for f in frames if f.opcode == Opcode.TEXT]
            self.upstream.sendall(data)


@contextmanager
def record(url):
    """Stands before a server. Has a `url`, and the `requests` and `messages` seen so far."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Relay) as proxy:
        proxy.upstream = (urlsplit(url).hostname, urlsplit(url).port)
        proxy.url = f"http://127.0.0.1:{proxy.server_address[1]}"
        proxy.requests, proxy.messages = [], []
        threading.Thread(target=proxy.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
