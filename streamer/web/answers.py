"""Every route of the API answers in JSON, and so does its refusal of a request."""

import contextlib

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from streamer.common.errors import InputError

MOST_LISTED = 1_000

encode = msgspec.json.Encoder(enc_hook=float).encode  # The hook is for numpy's numbers.


class NotFoundError(InputError):
    """The request names something that is not there."""


def json_answer(value: object, status: int = 200) -> web.Response:
    return web.Response(body=encode(value), status=status, content_type="application/json")


@web.middleware
async def refusing_bad_input(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        return json_answer({"error": str(error)}, 404 if isinstance(error, NotFoundError) else 400)


def limit_in(request: web.Request, name: str = "limit", default: int = 100, least: int = 0) -> int:
    with contextlib.suppress(ValueError):
        if least <= (limit := int(request.query.get(name, default))) <= MOST_LISTED:
            return limit
    raise InputError(f"{name} must be a whole number from {least} to {MOST_LISTED}.")
