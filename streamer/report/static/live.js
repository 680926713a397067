// The review page works without this; with it, the overview keeps itself up to date, and verdicts are taken.

const EVERY = 2000; // milliseconds
const TAKES_EFFECT_WITHIN = 120_000; // an accepted period or class

const shown = new Map(); // of each live part, as the service last sent it

// What an element has in common with the one that takes its place.
const identityOf = (element) => JSON.stringify(
  [element.closest("[data-subject]")?.dataset.subject, element.tagName, element.href, element.value, element.ariaLabel]);

async function refresh() {
  const answer = await fetch(location.href, { signal: AbortSignal.timeout(10 * EVERY) });
  if (answer.status === 401) location.reload(); // signed out in another tab
  if (!answer.ok) throw new Error(answer.statusText);
  const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
  for (const [part, content] of shown) {
    const update = fresh.getElementById(part.id);
    if (update.innerHTML === content || part.querySelector("textarea:focus")) continue;
    const focused = part.contains(document.activeElement) && identityOf(document.activeElement);
    shown.set(part, update.innerHTML);
    part.replaceChildren(...update.childNodes);
    [...part.querySelectorAll("a, button, [tabindex]")].find((one) => identityOf(one) === focused)?.focus({ preventScroll: true });
    showVerdicts();
  }
}

// Refreshes the page whenever that is `wanted`, and has the outcome told.
async function stayLive(wanted, tell = () => {}) {
  const start = performance.now();
  if (wanted() && !document.hidden) tell(await refresh().then(() => "Live", () => "The service does not answer; trying again"));
  const rest = Math.min(Math.max(EVERY, 10 * (performance.now() - start)), 8 * EVERY); // spare a busy worker
  setTimeout(stayLive, rest, wanted, tell);
}

function followOverview(pause, pulse) {
  let paused = false;
  const tell = (state) => { if (pulse.textContent !== state) pulse.textContent = state; };
  pause.addEventListener("click", () => {
    paused = !paused;
    pause.textContent = paused ? "Resume" : "Pause";
    tell(paused ? "Paused" : "Live");
  });
  setTimeout(stayLive, EVERY, () => !paused, (state) => paused || tell(state));
}

function followStar() {
  let until = 0;
  addEventListener("verdicts", ({ detail: saved }) => {
    if (["period", "var_class"].includes(saved?.field)) until = Date.now() + TAKES_EFFECT_WITHIN;
  });
  stayLive(() => Date.now() < until);
}

// A form alters the line breaks in its hidden fields, and a class may have some. The form's address has them intact.
function applyFilters(event) {
  event.preventDefault();
  const address = new URL(event.target.action), fields = new FormData(event.target);
  for (const { name } of event.target.querySelectorAll("select, input:not([type=hidden])")) {
    if (fields.get(name)) address.searchParams.set(name, fields.get(name));
  }
  location.assign(address);
}

async function patch({ before, field, value, restores }) {
  const { object_id, survey, episode_id } = before;
  const change = { set: { [field]: value }, expected: { [field]: before[field] }, undo: Boolean(restores) };
  const body = JSON.stringify({ object_id, survey, episode_id, ...change });
  const request = { method: "PATCH", headers: { "Content-Type": "application/json" }, body };
  const answer = await fetch("api/verdicts", request).catch(() => null);
  const content = await answer?.json().catch(() => null);
  if (!content) return { trouble: "the service does not answer", patient: true };
  if (answer.ok) return { standing: content };
  if (answer.status === 401) return { trouble: "you are signed out; it will be once you sign in again" };
  if (answer.status >= 500) return { trouble: content.detail, patient: true };
  return { refusal: content.detail, standing: content.standing };
}

addEventListener("pageshow", ({ persisted }) => persisted && location.reload());

addEventListener("DOMContentLoaded", () => {
  const { reviewer, address } = document.getElementById("review").dataset, pause = document.getElementById("pause");
  if (address) history.replaceState(history.state, "", address); // so that Back and reloading show the same stars
  for (const part of document.querySelectorAll("[data-live]")) shown.set(part, part.innerHTML);
  if (pause) followOverview(pause, document.getElementById("pulse"));
  if (document.getElementById("star")) followStar();
  startJudging(`${new URL(".", location).pathname} ${reviewer}`, patch);
  markStart();
  document.querySelector(".filters")?.addEventListener("submit", applyFilters);
  document.querySelector("[action=sign-out]")?.addEventListener("submit", () => { changes.undoable = []; });
});
