"""Stand-ins, on loopback, for an OAuth server and for the login step of Amazon MSK."""

import base64
import json
import socket
import ssl
import struct
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Thread
from urllib.parse import parse_qs, unquote_plus

from botocore.auth import SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from benchmarks.faults.relay import frames

SASL_HANDSHAKE, SASL_AUTHENTICATE, AUTHENTICATION_FAILED = 17, 36, 58


@contextmanager
def serving_tls(server, broker):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(broker.ca_file, broker.key_file)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    with server:
        Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def unsigned_token(**claims):
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


def token_endpoint(broker, client, secret, seconds):
    """It fails `failures` times, and keeps the form of each request that it has `granted`."""

    class Tokens(BaseHTTPRequestHandler):
        def do_POST(self):
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
            if server.failures:
                server.failures -= 1
                self.answer(503, "")
            elif self.path != "/token":
                self.answer(302 if self.path.endswith("moved") else 200, "<html>")
            elif [*map(unquote_plus, login.split(":"))] != [client, secret]:
                self.answer(
                    401, json.dumps({"error": "invalid_client", "error_description": login})
                )
            else:
                server.granted.append(form)
                token = unsigned_token(sub=client, exp=time.time() + seconds)
                self.answer(200, json.dumps({"access_token": token, "expires_in": seconds}))

        def answer(self, status, body):
            self.send_response(status)
            self.send_header("Location", "/token")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Tokens)
    server.url = f"https://127.0.0.1:{server.server_port}/token"
    server.granted, server.failures = [], 0
    return serving_tls(server, broker)


def signature(login, credentials, region):
    request = AWSRequest("GET", f"https://{login['host']}/?Action=kafka-cluster%3AConnect")
    request.context["timestamp"] = login["x-amz-date"]
    signer = SigV4QueryAuth(credentials, "kafka-cluster", region, int(login["x-amz-expires"]))
    signer._modify_request_before_signing(request)
    text = signer.string_to_sign(request, signer.canonical_request(request))
    return signer.signature(text, request)


@contextmanager
def iam_front(broker, key_id, secret, region):
    """It checks the login itself, and passes all other requests to the broker's plain port."""
    port = int(broker.bootstrap_servers.split(":")[1])

    def answer_login(key, version, request):
        if key == SASL_HANDSHAKE:
            return struct.pack(">hih", 0, 1, 11) + b"AWS_MSK_IAM"
        login = json.loads(request[request.index(b'{"') : request.rindex(b"}") + 1])
        is_right = login["x-amz-signature"] == signature(login, Credentials(key_id, secret), region)
        assert version == 2, "tags, an error code, no message, two bytes, no expiry, tags"
        return struct.pack(
            ">bhbb2sqb", 0, AUTHENTICATION_FAILED * (not is_right), 0, 3, b"{}", 0, 0
        )

    class Front(BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as behind:
                answers = frames(behind)
                for request in frames(self.request):
                    key, version = struct.unpack_from(">hh", request, 4)
                    if key in (SASL_HANDSHAKE, SASL_AUTHENTICATE):
                        body = request[8:12] + answer_login(key, version, request)
                        self.request.sendall(len(body).to_bytes(4) + body)
                    else:
                        behind.sendall(request)
                        self.request.sendall(next(answers))

    with serving_tls(ThreadingTCPServer(("127.0.0.1", 0), Front), broker) as server:
        yield f"127.0.0.1:{server.server_address[1]}"
