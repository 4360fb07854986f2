"""The socket, and the server's life on it."""

import ipaddress
import socket
from contextlib import suppress

import uvicorn
from fastapi import FastAPI

from destin.progress import say


def run(app: FastAPI, name: str, host: str, port: int) -> None:
    """Serve until SIGINT or SIGTERM, and then finish the requests in flight."""
    config = uvicorn.Config(app, log_level="warning", lifespan="off", ws="none")
    config.load()
    # uvicorn raises the signal again once it has finished.
    with _listener(host, port) as listener, suppress(KeyboardInterrupt):
        address, port = listener.getsockname()[:2]
        if not ipaddress.ip_address(address).is_loopback:
            say(
                f"Warning: the server has no authentication and no encryption, and {address} is "
                "not a loopback address. Anyone who can reach this port can use the model."
            )
        shown = f"[{address}]" if ":" in address else address
        say(f"Serving {name} at http://{shown}:{port} (Ctrl-C stops it)")
        uvicorn.Server(config).run([listener])


def _listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise ValueError(
            f"cannot listen on {host}, port {port}: {reason}; choose another --host or --port"
        ) from error
    # Connections inherit this. Without it each answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
