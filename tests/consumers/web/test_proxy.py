"""The review page behind nginx, with HTTPS and a prefix."""

import subprocess
from contextlib import contextmanager

from playwright.sync_api import expect

from consumers.broker.ports import reserved_port
from consumers.web.settings import Access
from tests.browser_support import visit
from tests.consumers.web.conftest import open_site
from tests.curves import survey
from tests.support import program, wait_until

TOKEN = "a" * 16
CONFIG = """
daemon off; master_process off; pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
    server {{
        listen 127.0.0.1:{port} ssl;
        ssl_certificate cert.pem; ssl_certificate_key key.pem;
        location /stars/ {{ proxy_pass {url}; proxy_set_header X-Forwarded-Proto https; }}
    }}
}}
"""


@contextmanager
def proxy(url, folder, port):
    (folder / "nginx.conf").write_text(CONFIG.format(port=port, url=url))
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem"
    subprocess.run([program("openssl"), *request.split()], cwd=folder, check=True, capture_output=True)
    with subprocess.Popen([program("/usr/sbin/nginx"), "-e", "stderr", "-p", folder, "-c", "nginx.conf"]) as nginx:
        try:
            wait_until((folder / "nginx.pid").exists, "nginx to listen")
            yield f"https://127.0.0.1:{port}/stars/"
        finally:
            nginx.terminate()


def test_a_reviewer_signs_in_judges_and_signs_out_for_good(browser, tmp_path):
    (reviewers := tmp_path / "reviewers").write_text(f"Ann {TOKEN}")
    with (
        open_site(tmp_path / "state", Access(reviewers=reviewers, private=True)) as site,
        reserved_port() as port,
        proxy(site.url, tmp_path, port) as url,
    ):
        site.feed(survey(120, odd_share=0.08))
        site.close()
        with visit(browser, url, "shortlist?page_size=1&utm_source=mail", "401", ignore_https_errors=True) as page:
            page.get_by_label("Your token").fill(TOKEN)
            page.keyboard.press("Enter")
            page.wait_for_url("**walk=*")
            with page.expect_event("load"):
                page.keyboard.type("i")
            expect(page.locator(".row .rank")).to_have_text("2")
            page.evaluate("changes.sent")
            assert [(each.verdict, each.reviewer) for each in site.scorer.verdicts.standing.values()] == [
                ("interesting", "Ann")
            ]
            (cookie,) = page.context.cookies()
            assert (cookie["path"], cookie["secure"], cookie["httpOnly"]) == ("/stars", True, True)

            (overview := page.context.new_page()).goto(url)
            page.get_by_role("button", name="Sign out").click()
            for signed_out in (page, overview):
                expect(signed_out.locator("h1")).to_have_text("Sign in")
            page.go_back()
            expect(page.locator("h1")).to_have_text("Sign in")
            site.judge({"object_id": "SIM-0000001"}, 401, {"Cookie": f"{cookie['name']}={cookie['value']}"})

            page.get_by_label("Your token").fill(TOKEN)
            with page.expect_event("load"):
                page.keyboard.press("Enter")
            page.keyboard.type("u")
            expect(page.locator("#said")).to_have_text("There is nothing to undo.")
