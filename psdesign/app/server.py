"""The `serve` command: the page's addresses, on loopback and behind its guard."""

import contextlib
import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Response
from fastapi.responses import FileResponse, PlainTextResponse
from nicegui import ui

from psdesign.app.guard import Guard
from psdesign.app.runs import Run
from psdesign.app.screens import compare, run, start, study
from psdesign.app.screens.parts import screen
from psdesign.app.workspace import Workspace
from psdesign.errors import InputError

_LOOPBACK = "127.0.0.1"
_ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><circle cx="8" cy="8" r="8" '
    'fill="#0b6aa8"/><path d="M5 4v8l8-4z" fill="#fff"/></svg>'
)


def serve(folder: Path, port: int | None, browser: bool, say: Callable[[str], None]) -> None:
    """Serve the page for a folder until Ctrl-C. With no `port`, a free one is taken."""
    workspace = Workspace(folder)
    try:
        listener = socket.create_server((_LOOPBACK, port or 0))
    except OSError as error:
        raise InputError(
            f"--port {port}: it cannot be used ({error.strerror}). Give another, or leave it out."
        ) from None
    port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
    site = FastAPI(openapi_url=None)
    _add_screens(workspace)
    _add_downloads(site, workspace)
    ui.run_with(
        site, title="psdesign", favicon=_ICON, language="en-US", reconnect_timeout=30,
        gzip_middleware_factory=None, show_welcome_message=False,
    )  # fmt: skip
    address = f"http://{_LOOPBACK}:{port}/?token={token}"
    say(f"The page for {workspace.folder} is at\n{address}\nCtrl-C closes it. Runs go on.")
    if browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    config = uvicorn.Config(
        Guard(site, port, token), log_level="error", proxy_headers=False,
        timeout_graceful_shutdown=2,
    )  # fmt: skip
    with listener, contextlib.suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])


def _add_screens(workspace: Workspace) -> None:
    @ui.page("/")
    def _start() -> None:
        with screen(workspace):
            start.show(workspace)

    @ui.page("/study")
    def _study(name: str = "") -> None:
        with screen(workspace):
            study.StudyScreen(workspace, name)

    @ui.page("/runs")
    def _runs() -> None:
        with screen(workspace):
            compare.show(workspace)

    @ui.page("/runs/{name}")
    def _run(name: str) -> None:
        with screen(workspace):
            run.show(Run.named(workspace, name))


def _add_downloads(site: FastAPI, workspace: Workspace) -> None:
    @site.exception_handler(InputError)
    def _refused(_: object, error: InputError) -> Response:
        return PlainTextResponse(workspace.shortened(str(error)), 404)

    @site.get("/files/{name}.zip")
    def _whole_run(name: str) -> Response:
        return Response(Run.named(workspace, name).zipped(), media_type="application/zip")

    @site.get("/files/{name}/{file:path}")
    def _file(name: str, file: str) -> Response:
        # In a sandbox, a file that is opened as a page runs no script, whatever it holds.
        headers = {"content-security-policy": "sandbox", "cache-control": "no-cache"}
        return FileResponse(Run.named(workspace, name).file(file), headers=headers)
