"""A headless browser for async tests. Playwright's sync interface would take the event loop from every later test."""

import contextlib
from urllib.parse import urlsplit

from playwright.async_api import async_playwright

from tests.servers import PATIENCE, program

_OFFLINE = (
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
# Debian's Firefox is driven by WebDriver BiDi, since Playwright's own build is a download.
_STOCK_FIREFOX = {"channel": "moz-firefox", "firefox_user_prefs": {"network.dns.disabled": True}}

# There are some, and the topmost element at the centre of each, which must be inside the window, is itself or its own.
_ARE_UNCOVERED = """(nodes) => nodes.length > 0 && nodes.every((node) => {
    const { left, top, width, height } = node.getBoundingClientRect();
    return node.contains(document.elementFromPoint(left + width / 2, top + height / 2));
})"""


async def can_be_clicked(locator):
    """Whether a person could click each of these without scrolling."""
    return await locator.evaluate_all(_ARE_UNCOVERED)


@contextlib.asynccontextmanager
async def browser_page(tolerated=(), engine="chromium", **options):
    """A page that fails on leaving if it logged an error, threw, opened a dialog or asked for anything outside.

    `tolerated` are parts of console errors that the test causes on purpose. `options` are those of a Playwright
    context, such as `viewport` and `color_scheme`.
    """
    faults = []

    def on_console(message):
        if message.type == "error" and not any(part in message.text for part in tolerated):
            faults.append(f"console error: {message.text}")

    def on_address(url):
        if urlsplit(url).scheme not in ("file", "data", "blob") and urlsplit(url).hostname != "127.0.0.1":
            faults.append(f"outside request: {url}")

    async def on_dialog(dialog):
        faults.append(f"dialog: {dialog.message}")
        await dialog.dismiss()

    if engine == "firefox":
        launch = {"executable_path": program("firefox-esr"), **_STOCK_FIREFOX}
    else:
        launch = {"executable_path": program("chromium"), "args": _OFFLINE}
    async with async_playwright() as playwright, await getattr(playwright, engine).launch(**launch) as browser:
        page = await browser.new_page(**{"viewport": {"width": 1360, "height": 860}} | options)
        page.set_default_timeout(PATIENCE * 1000)
        page.on("console", on_console)
        page.on("pageerror", lambda error: faults.append(f"exception: {error.stack}"))
        page.on("request", lambda request: on_address(request.url))
        page.on("websocket", lambda socket: on_address(socket.url))
        page.on("dialog", on_dialog)
        try:
            yield page
        finally:
            assert not faults, "\n".join(faults)
