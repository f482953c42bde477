"""Who may speak to the page: its own address, with the token that the server printed."""

import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from psdesign.inputs import limits

_MAX_BODY_BYTES = limits.NETWORK_BYTES + 100_000  # the largest input, and the form around it
# Vue compiles its templates in the browser, and so needs 'unsafe-eval'.
_POLICY = (
    "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; connect-src 'self' {sockets}; "
    "frame-ancestors 'none'; form-action 'self'; base-uri 'none'"
)


class Guard:
    """ASGI middleware for requests and websockets alike.

    The token comes once in the address, and after that in a cookie. The Host header is checked
    against DNS rebinding, and the Origin header against other pages in the same browser.
    """

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self.app, self._token, self._cookie = app, token, f"psdesign-{port}"
        suffixes = [f":{port}", *[""] * (port == 80)]
        self._hosts = [name + end for name in ("127.0.0.1", "localhost") for end in suffixes]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._add_headers(MutableHeaders(scope=message))
            await send(message)

        if scope["type"] == "lifespan" or not (refusal := self._refusal(HTTPConnection(scope))):
            await self.app(scope, receive, with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse(*refusal)(scope, receive, send)

    def _refusal(self, request: HTTPConnection) -> tuple[str, int] | None:
        headers, cure = request.headers, "Open the address that `psdesign serve` printed."
        if headers.get("host") not in self._hosts:
            return f"This page answers only at its own address. {cure}", 403
        if headers.get("origin", own := f"http://{headers['host']}") != own:
            return f"This page answers no other page. {cure}", 403
        given = request.query_params.get("token") or request.cookies.get(self._cookie, "")
        if not secrets.compare_digest(given.encode(), self._token.encode()):
            return f"The token is missing, or is that of an earlier start. {cure}", 403
        if "transfer-encoding" in headers:
            return "Send the file with its length.", 411
        if int(headers.get("content-length", 0)) > _MAX_BODY_BYTES:
            return f"A file may have {limits.NETWORK_BYTES:,} bytes at most.", 413
        return None

    def _add_headers(self, headers: MutableHeaders) -> None:
        sockets = " ".join(f"ws://{host}" for host in self._hosts)
        headers.append("content-security-policy", _POLICY.format(sockets=sockets))
        headers["x-content-type-options"], headers["referrer-policy"] = "nosniff", "same-origin"
        cookie = f"{self._cookie}={self._token}; Path=/; HttpOnly; SameSite=Strict"
        headers.append("set-cookie", cookie)
