"""A client for the REST service of Terragraph's mesh controller."""

import http.client
import json
import urllib.parse
import zlib
from collections.abc import Mapping
from typing import Any

from skysounder.errors import DeviceError, InputError

DEFAULT_URL = "http://127.0.0.1:8080"
MAX_REPLY_BYTES = 32 << 20
TIMEOUT_S = 20.0
"""The service itself gives up on its controller after 15 s."""

# Its error replies have no body, so the status is all there is to go by.
_STATUS_MEANINGS = {
    400: "the service does not know this request; check that the address is Terragraph's API service",
    401: "the service wants a bearer token, and got none that it can read; set token_file or token_env",
    403: "the token was refused; it needs the roles tg_SCAN_WRITE, tg_SCAN_READ and tg_CONFIG_WRITE",
    503: "the mesh controller did not answer, or could not read the request; check that it runs",
}


class RestClient:
    """A client for the REST service of Terragraph's mesh controller. It has not been tried on hardware.

    One POST per call. It uses no proxy and follows no redirect, so the token goes to this host alone. Nothing
    is sent until `call`.

    Parameters
    ----------
    url : str
        The service, over http or https. The port is by default 8080, or 443 for https.
    token : str, optional
        The bearer token, a JWT, if the service wants one.
    timeout_s : float
        The longest wait to connect, and for each read.

    Raises
    ------
    InputError
        If the URL or the token is malformed.
    """

    def __init__(
        self, url: str = DEFAULT_URL, *, token: str | None = None, timeout_s: float = TIMEOUT_S
    ) -> None:
        try:
            parts = urllib.parse.urlsplit(url if "//" in url else f"http://{url}")
            self._port = parts.port or (443 if parts.scheme == "https" else 8080)
        except ValueError:
            parts = urllib.parse.urlsplit("")
        plain = url.isascii() and url.isprintable() and " " not in url
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.username or not plain:
            raise InputError(f"the mesh service's url is not usable; write it like {DEFAULT_URL}")
        if token is not None and not (token and token.isascii() and token.isprintable()):
            raise InputError("the mesh token is empty or is not one line of ASCII; give the bare JWT")
        self.url = f"{parts.scheme}://{parts.netloc}"
        self._host, self._secure = parts.hostname, parts.scheme == "https"
        self._path = parts.path.rstrip("/").removesuffix("/v2").removesuffix("/api") + "/api/v2/"
        self._timeout_s = timeout_s
        self._headers = {"Content-Type": "application/json", "Accept-Encoding": "gzip, deflate"}
        if token:
            self._headers["Authorization"] = f"Bearer {token.removeprefix('Bearer ')}"

    def call(self, method: str, request: Mapping[str, Any]) -> dict[str, Any]:
        """Post one request to ``/api/v2/<method>``.

        Parameters
        ----------
        method : str
            The service's name for it, such as ``startScan``.
        request : mapping
            Its body, as JSON values.

        Returns
        -------
        dict
            The reply's JSON object, of at most 32 MiB.

        Raises
        ------
        DeviceError
            For any failure, a refusal inside a 200 too.
        """
        data = self._post(method, json.dumps(request).encode())
        try:
            reply = json.loads(data)
        except (ValueError, RecursionError):
            reply = None
        if not isinstance(reply, dict):
            raise self.error(
                method, "the reply is not a JSON object; check that this is Terragraph's API service"
            )
        if reply.get("success") is False:
            raise self.error(method, f"refused: {reply.get('message') or 'no reason given'!s:.200}")
        return reply

    def error(self, method: str, cause: str) -> DeviceError:
        """An error that names the service and the request.

        Parameters
        ----------
        method : str
            The request that failed.
        cause : str
            What went wrong, with its remedy.

        Returns
        -------
        DeviceError
            For the caller to raise.
        """
        return DeviceError(f"{self.url} {method}: {cause}")

    def _post(self, method: str, body: bytes) -> bytes:
        kind = http.client.HTTPSConnection if self._secure else http.client.HTTPConnection
        connection = kind(self._host, self._port, timeout=self._timeout_s)
        try:
            connection.request("POST", self._path + method, body, self._headers)
            with connection.getresponse() as response:
                if response.status != 200:
                    meaning = _STATUS_MEANINGS.get(response.status, "check the address and the service's log")
                    raise self.error(method, f"HTTP {response.status}: {meaning}")
                data = response.read(MAX_REPLY_BYTES + 1)
                if len(data) <= MAX_REPLY_BYTES and response.getheader("Content-Encoding") in (
                    "gzip",
                    "deflate",
                ):
                    data = _inflate(data)
        except (OSError, http.client.HTTPException, zlib.error, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise self.error(
                method, f"no usable reply ({cause:.100}); check the address and the network"
            ) from None
        finally:
            connection.close()
        if len(data) > MAX_REPLY_BYTES:
            raise self.error(
                method, f"the reply is over the limit of {MAX_REPLY_BYTES >> 20} MiB; scan fewer beams"
            )
        return data


def _inflate(data: bytes) -> bytes:
    try:
        return zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(data, MAX_REPLY_BYTES + 1)
    except zlib.error:  # some servers send deflate without its header
        return zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, MAX_REPLY_BYTES + 1)
