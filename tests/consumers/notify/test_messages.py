"""What the services get, through the real Apprise. Slack, Telegram and Discord are redirected to loopback."""

import base64
import email
import email.policy
import email.utils
import io
import logging
import re
import socket
import time
from types import SimpleNamespace

import numpy as np
import pytest
from aiosmtpd.controller import Controller
from apprise.plugins.discord import NotifyDiscord
from apprise.plugins.slack import NotifySlack
from apprise.plugins.telegram import NotifyTelegram
from PIL import Image

from consumers.cli import main
from consumers.notify.pictures import exhibits_of, picture
from consumers.notify.settings import Filter
from consumers.notify.target import Target
from consumers.notify.wording import Digest, is_wanted, message_of
from streamer.report.exhibits import layout
from tests.notify_support import SECRET, entry, event

PAGE = "https://stars.example/review/"
ODD_NAME = "<!channel> @everyone <b>[a](http://b.example) *c* `d` &#64;all\nBcc: e"
TELEGRAM_OK = (200, {}, '{"ok": true, "result": {}}')


def tell(address, news, **options):
    target = Target(address, 1, **options)
    [part] = target.pack(message_of(news, PAGE))
    return target.send(part)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Mailbox:
    def __init__(self):
        self.mails, self.answer, self.full = [], "250 OK", set()

    async def handle_DATA(self, _server, _session, envelope):
        if self.full.intersection(envelope.rcpt_tos):
            return "452 full"
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return self.answer


@pytest.fixture
def mailbox():
    server = Controller(box := Mailbox(), "127.0.0.1", free_port(), server_hostname="localhost")
    server.start()
    box.url = f"mailto://127.0.0.1:{server.port}?from=watch@stars.example&to=a@stars.example,b@stars.example"
    yield box
    server.stop()


@pytest.fixture
def chats(hook, monkeypatch):
    monkeypatch.setattr(NotifySlack, "webhook_url", f"http://{hook.host}")
    monkeypatch.setattr(NotifyDiscord, "notify_url", f"http://{hook.host}")
    monkeypatch.setattr(NotifyTelegram, "notify_url", f"http://{hook.host}/bot")
    return {
        "slack": f"slack://T1JJ3T3L2/A1BRTD4JD/{SECRET}",
        "discord": f"discord://123456789/{SECRET}",
        "telegram": f"tgram://123456789:{SECRET}/42",
        "mattermost": f"mmost://{hook.host}/{SECRET}",
    }


def test_a_webhook_gets_the_sentence_a_plot_and_a_link(hook):
    assert tell(hook.url, entry("V* XA_Sim+1&2")) is None
    [message] = hook.taken
    assert message["title"] == "Modulation: V* XA_Sim+1&2"
    assert message["message"].startswith("Its amplitude swings by 30% (9.1σ).\n\n(simulated, RRL, period 0.6 d, blazh")
    assert message["message"].endswith(f"\n{PAGE}star?survey=simulated&object_id=V%2A+XA_Sim%2B1%262")
    [plot] = message["attachments"]
    assert (plot["filename"], plot["mimetype"]) == ("V__XA_Sim+1_2.png", "image/png")
    assert Image.open(io.BytesIO(base64.b64decode(plot["base64"]))).format == "PNG"


def test_a_message_goes_without_a_plot_that_is_unwanted_or_cannot_be_drawn(hook):
    uneven = {"band": "g", "n_points": 2, "time": None, "phase": [0.1], "mag": [15, 16], "mag_err": None}
    tell(hook.url, entry(), plots=False)
    tell(hook.url, entry(bands=[]))
    tell(hook.url, entry(bands=[uneven]))
    assert [message["attachments"] for message in hook.taken] == [[], [], []]


def test_a_mail_has_them_too_and_a_name_adds_no_header(mailbox):
    assert tell(mailbox.url, event(ODD_NAME)) is None
    mail = mailbox.mails[0]
    assert "Bcc" not in mail
    assert mail["Subject"].replace("\u200b", "") == "Outburst event: " + ODD_NAME.replace("\n", "\\n")
    assert (body := mail.get_body(("html", "plain"))).get_content_type() == "text/plain"
    assert event().explanation in body.get_content()
    assert [part.get_content()[:4] for part in mail.iter_attachments()] == [b"\x89PNG"]
    assert [mail["To"] for mail in mailbox.mails] == ["a@stars.example", "b@stars.example"]


@pytest.mark.parametrize("chat", ["slack", "discord", "telegram", "mattermost"])
def test_names_stay_text_in_a_chat(hook, chats, chat):
    hook.usual = TELEGRAM_OK if chat == "telegram" else hook.usual
    assert tell(chats[chat], entry(ODD_NAME, var_class=ODD_NAME, explanation=ODD_NAME), plots=False) is None
    [request] = hook.requests
    text = str(request.json)
    assert not re.search(r"<!channel|&lt;!channel|@everyone|@all|<b>\\*\[|\]\(http|http://b", text)
    assert f"{PAGE}star?survey=simulated&" in text
    if chat in ("discord", "mattermost"):
        assert not re.search(r"(?<!\\)[*`]", text)
    assert text.replace("\\u200b", "").count("@everyone") == 3


def test_an_ordinary_name_and_its_link_are_left_as_they_are(hook, chats):
    tell(chats["discord"], entry("LMC_SC1_14252"), plots=False)
    content = hook.taken[0]["content"]
    assert content.startswith("Modulation: LMC_SC1_14252")
    assert content.endswith("object_id=LMC_SC1_14252")


def test_telegram_gets_the_plot_as_a_photo(hook, chats):
    hook.usual = TELEGRAM_OK
    assert tell(chats["telegram"], entry()) is None
    assert any(request.path.endswith("/sendPhoto") and b"\x89PNG" in request.body for request in hook.requests)


@pytest.mark.parametrize(
    ("answer", "wait"),
    [
        (lambda: (429, {"Retry-After": "30"}, ""), 30),
        (lambda: (503, {"Retry-After": email.utils.formatdate(time.time() + 3600, usegmt=True)}, ""), 3600),
        (lambda: (429, {}, '{"ok": false, "parameters": {"retry_after": 17}}'), 17),
        (lambda: (429, {"Retry-After": "soon"}, ""), 0),
    ],
)
def test_the_wait_that_a_service_asks_for_is_heard(hook, answer, wait):
    hook.usual = answer()
    refusal = tell(hook.url, entry(), plots=False)
    assert (refusal.code, refusal.retry_after) == (hook.usual[0], pytest.approx(wait, rel=0.05))


@pytest.mark.parametrize(
    ("chat", "answer", "words", "is_final"),
    [
        ("slack", (410, {}, "channel_is_archived"), "it answered 410, channel_is_archived", False),
        ("slack", (400, {}, "invalid_payload"), "it answered 400, invalid_payload", True),
        ("slack", (200, {}, '{"ok": false, "error": "not_in_channel"}'), "it answered 200, not_in_channel", False),
        ("slack", (200, {}, '{"ok":false,"error":"msg_too_long"}'), "it answered 200, msg_too_long", True),
        ("telegram", (400, {}, '{"description": "Bad Request: chat not found"}'), "400, chat not found", False),
        ("json://{}/lower_case_token", (400, {}, "lower_case_token"), "it answered 400", True),
    ],
)
def test_the_services_own_reason_is_given(hook, chats, chat, answer, words, is_final):
    hook.usual = answer
    refusal = tell(chats.get(chat, chat.format(hook.host)), entry(), plots=False)
    assert str(refusal).endswith(words) and refusal.is_final == is_final


def test_discords_limit_is_left_to_the_sender_to_wait_out(hook, chats, monkeypatch):
    """Apprise would sleep, deaf to a signal, until the health check failed."""
    monkeypatch.setattr("apprise.url.time", SimpleNamespace(sleep=(slept := []).append))
    spent = {"X-RateLimit-Remaining": 0, "X-RateLimit-Reset": int(time.time()) + 3600}
    hook.answers += [(200, spent, ""), (429, spent | {"Retry-After": 3600}, "")]
    target = Target(chats["discord"], 1, plots=False)
    taken, refused = (target.send(target.pack(message_of(entry(), PAGE))[0]) for _ in range(2))
    assert (taken, refused.retry_after, len(hook.requests), slept) == (None, 3600, 2, [])


def test_a_mail_is_refused_for_good_only_if_no_recipient_may_yet_take_it(mailbox):
    mailbox.answer = "550 no"
    assert tell(mailbox.url, entry(), plots=False).is_final
    for full in ("a@stars.example", "b@stars.example"):
        mailbox.full = {full}
        assert not tell(mailbox.url, entry(), plots=False).is_final


def test_a_refusal_is_explained_and_no_log_has_the_secret(hook, mailbox, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.ERROR, "mail.log")  # the server's
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log := io.StringIO())])
    hook.usual, mailbox.answer = (401, {}, f"no such token as {SECRET}"), f"451 not now, {SECRET}"
    closed = f"127.0.0.1:{free_port()}"
    addresses = [
        hook.url,
        f"json://{closed}/{SECRET}",
        mailbox.url,
        f"mailto://{closed}?from=a@b.example&to=a@b.example",
    ]
    refusals = [str(tell(address, entry(), plots=False)) for address in addresses]
    assert refusals == ["it answered 401", "Connection refused", "it answered 451", "Connection refused"]
    assert SECRET not in log.getvalue()


def test_a_retry_spares_the_recipients_who_have_had_the_message(mailbox):
    target = Target(mailbox.url, 1, plots=False)
    [part] = target.pack(message_of(entry(), PAGE))
    mailbox.full = {"b@stars.example"}
    assert [str(target.send(part)) for _ in range(2)] == ["it answered 452"] * 2
    mailbox.full = set()
    assert target.send(part) is None
    assert [mail["To"] for mail in mailbox.mails] == ["a@stars.example", "b@stars.example"]


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ([f"--to=nothing://{SECRET}"], "Apprise cannot use address 1"),
        ([f"--to=json://127.0.0.1/a,slack://{SECRET}"], "Apprise cannot use address 2"),
        ([f"--to={SECRET}"], "address 1 must be a URL"),
        ([f"--to=a=json://127.0.0.1/{SECRET}", "--to=a=json://127.0.0.1/b"], "2 addresses are named a"),
        ([f"--too=json://127.0.0.1/{SECRET}"], "unrecognized arguments: --too=json://…"),
        ([f"json://127.0.0.1/{SECRET}"], "unrecognized arguments"),
        ([f"--to-file=json://127.0.0.1/{SECRET}"], "to_file must name a file"),
        ([f"--to=json://127.0.0.1/{SECRET}", f"--reason=json://127.0.0.1/{SECRET}"], "--reason must be one of"),
        ([f"--to=json://127.0.0.1/{SECRET}", f"--page=http://me:{SECRET}@a.example"], "hold no login"),
        ([f"--to=json://127.0.0.1/{SECRET}", "--digest=25:00"], "digest must be a time of day"),
        ([f"--to=json://127.0.0.1/{SECRET}", "--help"], "--to-file"),
        ([], "say where to send"),
    ],
)
def test_a_mistake_is_named_without_the_secret(arguments, problem, capsys):
    try:
        assert main(["notify", *arguments]) == 1
    except SystemExit as end:
        assert end.code == (0 if "--help" in arguments else 2)
    printed = "".join(capsys.readouterr())
    assert problem in printed
    assert SECRET not in printed


def test_addresses_come_from_the_environment_and_a_file_and_can_be_tried(hook, mailbox, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("FOLDWATCH_TO", f"mail={mailbox.url}, {hook.url}")
    (file := tmp_path / "addresses").write_text(f"# ours\r\n\r\nteam={hook.url}/team\r\n", encoding="utf-8-sig")
    assert main(["notify", "--test", "--to-file", str(file)]) == 0
    assert re.fullmatch(r"Sent a test to mail, json-[0-9a-f]{6}, team\n", capsys.readouterr().out)
    assert (len(mailbox.mails), len(hook.taken)) == (2, 2)
    hook.usual = (404, {}, "")
    assert main(["notify", "--test", "--to", f"team={hook.url}"]) == 1
    assert "team does not take a message (it answered 404)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("wanted", "stars"),
    [
        (Filter(), "abce"),
        (Filter(var_class=("rrl",)), "ab"),
        (Filter(reason=("blend", "outburst")), "bce"),
        (Filter(phenomenon=("added_light", "flares")), "b"),
        (Filter(status=("updated",)), "ef"),
        (Filter(category=("astrophysical",)), "ace"),
        (Filter(category=("data_fault",), var_class=("CEP",)), ""),
        (Filter(status=("withdrawn", "raised")), "cd"),
    ],
)
def test_filters(wanted, stars):
    news = [entry("a"), entry("b", reason="blend", phenomenon="added_light", category="data_fault"), event("c")]
    news += [entry("d", status="withdrawn"), event("e", status="updated"), entry("f", status="updated")]
    assert "".join(one.object_id for one in news if is_wanted(one, wanted)) == stars


def test_a_long_digest_comes_in_parts_with_the_best_first_and_counts_the_rest(chats):
    digest = Digest(PAGE, size=25)
    for number in range(30):
        digest.add(entry(f"S{number:02}", false_alarm=0.001 * (30 - number)))
    digest.add(event("weak", significance=5))
    digest.add(event("strong", significance=9))
    parts = Target(chats["discord"], 1).pack(digest.message())
    assert parts[0].title == f"Foldwatch: 2 events and 30 entries (1 of {len(parts)})"
    assert all(len(part.title) + len(part.body) < NotifyDiscord.body_maxlen for part in parts)
    named = re.findall(r"object_id=(\w+)", " ".join(part.body for part in parts))
    assert named == ["strong", "weak", *(f"S{number:02}" for number in range(29, 6, -1))]
    assert parts[-1].body.endswith(f"And 7 more: 7 modulation.\n{PAGE}")
    assert [name for part in parts for name in part.pictures] == [
        "1-strong.png",
        "2-weak.png",
        "3-S29.png",
        "4-S28.png",
    ]


def test_a_plot_has_the_bright_points_on_top_and_refolds_at_a_suggested_period():
    band = {"band": "g", "n_points": 2, "time": None, "phase": [0.1, 0.6], "mag": [14, 15], "mag_err": None}
    pixels = np.asarray(Image.open(io.BytesIO(picture(entry("$x^{", bands=[band | {"band": ""}])))).convert("RGB"), int)
    rows, columns = np.nonzero(pixels[..., 2] - pixels[..., 0] > 100)  # the blue of the points
    assert rows[columns.argmin()] < len(pixels) / 2 < rows[columns.argmax()]

    [(_, phases, mags, *_)] = exhibits_of(entry(period=0.3, suggested_period=0.6))[1].series
    np.testing.assert_allclose(mags, 15 + 0.3 * np.sin(2 * np.pi * phases), atol=1e-6)


def test_the_one_point_that_raised_an_event_is_within_the_plots():
    points = [{"band": "g", "time": n, "mag": 15 - 2.5 * (n == 31), "predicted": 15, "sigma": 0.02} for n in range(32)]
    seen, departures = (layout(exhibit)[1] for exhibit in exhibits_of(event(points=points)))
    assert seen[0] < 12.5 and departures[0] < -2.5
