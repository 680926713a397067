"""Headless Chromium that may fetch nothing but the page under test, and names that try to be markup."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support import program

MARKUP_ID = '<img src=x onerror="document.title=1">/../a&b=c#%2F \'{{7*7}}'
MARKUP_CLASS = '</title><script>document.title=1</script>"\n+&'
PHONE = {"width": 360, "height": 740}

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def chromium():
    path = program("chromium")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*_QUIET, "--no-first-run"])


@contextmanager
def visit(browser, address, path="", tolerated=None, **options):
    """A page at `path` under `address`. It must raise no error, keep to its policy, and ask for nothing elsewhere.

    Answers whose status begins with `tolerated` are no errors.
    """
    faults = []

    def gate(route):
        if route.request.url.startswith(address):
            return route.continue_()
        faults.append(f"asked for {route.request.url}")
        return route.abort()

    def log(message):
        if message.type == "error" and f"a status of {tolerated}" not in message.text:
            faults.append(message.text)

    with browser.new_context(**options) as context:
        context.set_default_timeout(60_000)
        context.route("**/*", gate)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", log)
        page.goto(address + path)
        yield page
    assert not faults


def fits_its_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")


def has_no_injected_elements(page):
    return page.locator("body img, body script").count() == 0 and page.title().endswith("Foldwatch")
