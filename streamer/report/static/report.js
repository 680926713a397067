// The report has no server, so its views, filters and pages are all here.

function gallery(section, form) {
  const cards = [...section.querySelectorAll(".card")];
  const pager = section.querySelector(".pager");
  const [previous, next] = pager.querySelectorAll("button");
  const size = Number(section.dataset.pageSize);
  let page = 1;

  function show() {
    const { status, diagnosis, q } = Object.fromEntries(new FormData(form));
    const matches = cards.filter(({ dataset }) =>
      (!status || dataset.status === status) &&
      (!diagnosis || dataset.diagnosis === diagnosis) &&
      dataset.id.toLowerCase().includes(q.trim().toLowerCase()));
    const pages = Math.ceil(matches.length / size);
    const visible = new Set(matches.slice((page - 1) * size, page * size));
    for (const card of cards) card.hidden = !visible.has(card);
    section.querySelector(".empty").hidden = matches.length > 0;
    pager.hidden = !matches.length;
    pager.querySelector("span").textContent =
      `Page ${page} of ${pages} · ${matches.length} curve${matches.length === 1 ? "" : "s"}`;
    previous.disabled = page <= 1;
    next.disabled = page >= pages;
  }

  form.addEventListener("input", () => { page = 1; show(); });
  form.addEventListener("submit", (event) => event.preventDefault());
  for (const button of [previous, next]) {
    button.addEventListener("click", () => {
      page += Number(button.dataset.step);
      show();
      section.querySelector(".card:not([hidden]) a").focus({ preventScroll: true });
      section.scrollIntoView();
    });
  }
  show();
}

const scrolled = new Map(); // how far down each view was left

function route(event) {
  const current = document.querySelector(".view.current");
  const named = document.getElementById(location.hash.slice(1));
  const view = named?.matches(".view") ? named : (named && current) || document.getElementById("overview");
  if (view === current) return;
  if (current) scrolled.set(current, scrollY);
  current?.classList.remove("current");
  view.classList.add("current");
  if (event && !document.activeElement.closest("#find")) view.querySelector("h1").focus({ preventScroll: true });
  scrollTo(0, scrolled.get(view) ?? 0);
  markStart();
}

// Verdicts stay in this browser, until the reviewer saves them as a file that `foldwatch scan --verdicts` reads.
const COLUMNS = [
  "object_id", "verdict", "survey", "episode_id", "note", "period", "var_class",
  "reviewer", "issued_at", ...Object.values(SIGNED_BY),
];
const UNNAMED = "you"; // signs what is said before a name has been typed

function cell(value) {
  const text = String(value ?? "").replace(/^(?= *[=+\-@\t\r\n])/, "'"); // or a spreadsheet would run it as a formula
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// One field of a verdict is taken from another, and each stays under the name of whoever gave it.
function taking(verdict, taken, other) {
  const after = { ...verdict, [taken]: other[taken] }, source = (field) => (field === taken ? other : verdict);
  const [first = taken] = filledIn(after), reviewer = authorOf(source(first), first);
  for (const [field, column] of Object.entries(SIGNED_BY)) {
    const author = authorOf(source(field), field);
    after[column] = after[field] && author !== reviewer ? author : "";
  }
  return { ...after, reviewer, issued_at: source(first).issued_at };
}

function download(verdicts, name) {
  const signs = ["reviewer", ...Object.values(SIGNED_BY)];
  const valueOf = (verdict, column) => (signs.includes(column) && verdict[column] === UNNAMED ? name : verdict[column]);
  const lines = [COLUMNS, ...verdicts.map((verdict) => COLUMNS.map((column) => cell(valueOf(verdict, column))))];
  const file = new Blob(lines.map((line) => `${line.join(",")}\r\n`), { type: "text/csv" });
  made("a", { href: URL.createObjectURL(file), download: "verdicts.csv" }).click();
}

// Storage is read anew each time, since another tab may have written to it.
function keepVerdicts(form) {
  const name = `foldwatch-verdicts-${form.dataset.report}`, button = form.querySelector("button");
  const given = JSON.parse(form.dataset.given).map((verdict) => [subjectOf(verdict), verdict]); // by --verdicts
  const changed = () => stored("localStorage", name) ?? [];
  const all = () => new Map([...given, ...changed()]);
  const standing = () => [...all().values()].filter((verdict) => filledIn(verdict).length);

  function keep({ before, field, value, restores }) {
    const subject = subjectOf(before), now = all().get(subject) ?? { ...before, ...SAID };
    if (now[field] === value) return { standing: now };
    if (now[field] !== before[field]) return { standing: now, refusal: `the ${noun(field)} was changed in another tab` };
    const own = { [field]: value, reviewer: form.reviewer.value.trim() || UNNAMED, issued_at: new Date().toISOString() };
    const after = taking(now, field, restores ?? own);
    stored("localStorage", name, [...new Map(changed()).set(subject, after)]);
    return { standing: after };
  }

  form.reviewer.value = stored("localStorage", "foldwatch-reviewer") ?? "";
  form.reviewer.addEventListener("input", () => stored("localStorage", "foldwatch-reviewer", form.reviewer.value));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    download(standing(), form.reviewer.value.trim());
  });
  addEventListener("verdicts", () => {
    const count = standing().length;
    button.textContent = `Save ${count || ""} verdict${count === 1 ? "" : "s"}`;
    button.disabled = !count;
  });
  startJudging(form.dataset.report, keep, all().values());
}

function narrow({ currentTarget: form }) {
  const wanted = [...new FormData(form)].filter(([, value]) => value);
  const rows = [...document.querySelectorAll("#shortlist [data-subject]")];
  for (const row of rows) row.hidden = wanted.some(([name, value]) => (row.dataset[name] || { verdict: "none", known: "false" }[name]) !== value);
  document.querySelector("#shortlist > .empty").hidden = rows.some((row) => !row.hidden);
  markStart();
}

addEventListener("DOMContentLoaded", () => {
  keepVerdicts(document.getElementById("saving"));
  document.getElementById("narrow")?.addEventListener("input", narrow);
  const find = document.getElementById("find");
  const cards = [...document.querySelectorAll(".gallery .card")].filter((card) => !card.closest("#search"));
  document.querySelector("#search .cards").prepend(...cards.map((card) => card.cloneNode(true)));
  for (const section of document.querySelectorAll(".gallery")) gallery(section, section.querySelector("form") ?? find);
  for (const kind of ["input", "submit"]) find.addEventListener(kind, () => { location.hash = "search"; });
  history.scrollRestoration = "manual";
  addEventListener("hashchange", route);
  route();
  addEventListener("load", () => scrollTo(0, 0)); // the browser has jumped to the anchor, past the top bar
});
