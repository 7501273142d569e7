"""Passes requests on to a server, and answers 503 to those that it is told to.

As a program: HOST PORT SERVER FLAG. It then refuses all while the file FLAG exists.
"""

import os
import re
import select
import socket
import socketserver
import sys

_REQUEST = re.compile(rb"(GET|HEAD|PUT|POST|DELETE) (\S+) HTTP/1\.1\r\n")
_BODY = b"<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>"
_HEAD = b"HTTP/1.1 503 Slow Down\r\nConnection: close\r\nContent-Length: %d\r\n\r\n" % len(_BODY)


class Gateway(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, address, server):
        super().__init__(address, _Relay)
        host, port = server.split(":")
        self.upstream, self.refused = (host, int(port)), 0
        self.refuses = lambda method, path: False

    def handle_error(self, *_):
        """Clients hang up as they like."""


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        with socket.create_connection(self.server.upstream) as upstream:
            while True:
                ready = select.select([self.request, upstream], [], [])[0][0]
                if not (data := ready.recv(1 << 16)):
                    return
                request = _REQUEST.match(data) if ready is self.request else None
                if request and self.server.refuses(*(part.decode() for part in request.groups())):
                    self.server.refused += 1
                    self.request.sendall(_HEAD + _BODY * (request[1] != b"HEAD"))
                    self.request.shutdown(socket.SHUT_WR)
                    while self.request.recv(1 << 16):
                        pass
                    return
                (upstream if ready is self.request else self.request).sendall(data)


if __name__ == "__main__":
    host, port, server, flag = sys.argv[1:]

    def refuses(*request):
        if is_down := os.path.exists(flag):
            print(503, *request, flush=True)
        return is_down

    gateway = Gateway((host, int(port)), server)
    gateway.refuses = refuses
    gateway.serve_forever()
