"""Stands in for Home Assistant's Supervisor: `supervisor_server.py FOLDER PORT`.

It runs under Home Assistant's Python, for the aiohttp that the real one uses too. As the real one,
it has an address of its own, from which it also calls the app. FOLDER/supervisor.json says what it
offers, and is read for each request. A browser opens /panel?user=ID on 127.0.0.1.
"""

import asyncio
import json
import sys
from pathlib import Path

import aiohttp
from aiohttp import web

ADDRESS = "127.0.0.2"
PREFIX = "/api/hassio_ingress/Zq3k"
NOT_PASSED_ON = {"content-length", "content-encoding", "transfer-encoding"}


def settings():
    return json.loads((Path(sys.argv[1]) / "supervisor.json").read_text())


async def mqtt_service(request):
    if request.headers.get("Authorization") != f"Bearer {settings()['token']}":
        raise web.HTTPUnauthorized
    if broker := settings().get("mqtt"):
        return web.json_response({"result": "ok", "data": {**broker, "addon": "core_mosquitto"}})
    return web.json_response({"result": "error", "message": "Service not enabled"}, status=400)


async def join(first, second):
    async def forward(source, target):
        async for message in source:
            await target.send_str(message.data)
        await target.close()

    await asyncio.gather(forward(first, second), forward(second, first), return_exceptions=True)


async def core_websocket(request):
    """Checks the app's token, and then talks to Home Assistant with its own."""
    if not (core := settings().get("core")):
        raise web.HTTPBadGateway
    app = web.WebSocketResponse()
    await app.prepare(request)
    await app.send_json({"type": "auth_required", "ha_version": "0"})
    is_known = (await app.receive_json())["access_token"] == settings()["token"]
    await app.send_json({"type": "auth_ok" if is_known else "auth_invalid", "ha_version": "0"})
    if is_known:
        async with aiohttp.ClientSession() as session, session.ws_connect(core["url"]) as socket:
            await socket.receive()
            await socket.send_json({"type": "auth", "access_token": core["token"]})
            await socket.receive()
            await join(app, socket)
    return app


async def panel(request):
    frame = f'<iframe src="{PREFIX}/" style="width: 98vw; height: 96vh"></iframe>'
    page = web.Response(text=frame, content_type="text/html")
    page.set_cookie("user", request.query["user"], samesite="Strict")
    return page


async def ingress(request):
    user = request.cookies["user"]
    own = ("x-remote-user-", "sec-websocket-")
    headers = {
        name: value
        for name, value in request.headers.items()
        if name.lower() not in NOT_PASSED_ON and not name.lower().startswith(own)
    }
    headers |= {"X-Ingress-Path": PREFIX, "X-Forwarded-For": request.remote}
    headers |= {"X-Remote-User-Id": user, "X-Remote-User-Name": settings()["names"][user]}
    # The browser reaches Home Assistant under a name that the app cannot know.
    headers["Host"] = "homeassistant.local:8123"
    url = f"http://{settings()['app']}/{request.match_info['path']}"
    options = {"headers": headers, "params": request.query}
    connector = aiohttp.TCPConnector(local_addr=(ADDRESS, 0))
    async with aiohttp.ClientSession(connector=connector) as session:
        if "Upgrade" in request.headers:
            browser = web.WebSocketResponse()
            await browser.prepare(request)
            async with session.ws_connect(url, **options) as socket:
                await join(browser, socket)
            return browser
        body = await request.read()
        async with session.request(request.method, url, data=body, **options) as answer:
            passed = {k: v for k, v in answer.headers.items() if k.lower() not in NOT_PASSED_ON}
            return web.Response(status=answer.status, headers=passed, body=await answer.read())


if __name__ == "__main__":
    server = web.Application()
    server.router.add_get("/services/mqtt", mqtt_service)
    server.router.add_get("/core/websocket", core_websocket)
    server.router.add_get("/panel", panel)
    server.router.add_route("*", PREFIX + "/{path:.*}", ingress)
    web.run_app(server, host=[ADDRESS, "127.0.0.1"], port=int(sys.argv[2]), shutdown_timeout=0)
