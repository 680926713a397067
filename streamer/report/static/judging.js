// The controls that take a verdict, and what they say of it. The page and the report share them.

const subjectAt = (controls) => subjectOf({ ...BLANK, ...JSON.parse(controls.dataset.verdict) });
const made = (tag, properties) => Object.assign(document.createElement(tag), properties);
const noun = (field) => field.replace("var_", "");

let changes, fading;

function say(sentence) {
  const line = document.getElementById("said");
  line.textContent = sentence;
  clearTimeout(fading);
  fading = setTimeout(() => { line.textContent = ""; }, 4000);
}

function worded({ field, value }) {
  if (!value) return `no ${noun(field)}`;
  return { verdict: value, note: "a note", period: `period ${value} d`, var_class: `class ${value}` }[field];
}

function signature(verdict) {
  const others = filledIn(verdict).filter((field) => authorOf(verdict, field) !== verdict.reviewer);
  const first = [verdict.reviewer, verdict.issued_at.slice(0, 10)].filter(Boolean).join(", ");
  return [first, ...others.map((field) => `${noun(field)} by ${authorOf(verdict, field)}`)].filter(Boolean).join("; ");
}

function showControls(controls, unsaved) {
  const subject = subjectAt(controls), row = controls.closest("[data-subject]"), note = controls.querySelector("textarea");
  if (!changes.known.has(subject)) changes.hear(JSON.parse(controls.dataset.verdict));
  const verdict = changes.known.get(subject), own = unsaved.filter(({ before }) => subjectOf(before) === subject);
  for (const button of controls.querySelectorAll("button")) {
    button.ariaPressed = verdict[button.name] === JSON.parse(button.value);
  }
  if (note !== document.activeElement) note.value = own.findLast(({ field }) => field === "note")?.value ?? verdict.note;
  row.dataset.verdict = verdict.verdict ?? "";
  row.classList.toggle("unsaved", own.length > 0);
  controls.querySelector(".by").textContent = filledIn(verdict).length ? signature(verdict) : "";
  controls.querySelector(".waiting").textContent = own.length ? `Not saved: ${own.map(worded).join(", ")}` : "";
}

function unsavedLine(change) {
  const { before, field, value, refusal, standing } = change;
  const why = refusal ?? (changes.trouble || "the service has not answered yet");
  const line = made("li", { textContent: `${before.object_id}: ${worded(change)} is not saved, as ${why}. ` });
  const offer = (textContent, then) => line.append(made("button", { textContent, onclick: then }));
  if (standing) offer("Use mine", () => { changes.discard(change); changes.make(standing, field, value); });
  if (refusal) offer(standing ? "Keep theirs" : "Discard", () => { changes.discard(change); showVerdicts(); });
  return line;
}

function showVerdicts(saved) {
  const unsaved = changes.unsaved;
  for (const controls of document.querySelectorAll(".judging")) showControls(controls, unsaved);
  document.getElementById("unsaved").replaceChildren(...unsaved.map(unsavedLine));
  if (saved) {
    const verdict = changes.known.get(subjectOf(saved.before));
    const all = filledIn(verdict).map((field) => worded({ field, value: verdict[field] })).join(", ") || "no verdict";
    say(saved.restores ? `Undone. ${verdict.object_id}: ${all}.` : `${verdict.object_id}: ${all}. Press u to undo.`);
  }
  dispatchEvent(new CustomEvent("verdicts", { detail: saved }));
}

// With `toggle`, a button that is pressed already is released.
function press(button, toggle) {
  const before = changes.intended(subjectAt(button.closest(".judging"))), value = JSON.parse(button.value);
  changes.make(before, button.name, toggle && before[button.name] === value ? null : value);
}

// `place` names whose verdicts these are, and on what. `keep` is as `Changes` describes it.
function startJudging(place, keep, known = []) {
  changes = new Changes(place, keep, showVerdicts);
  for (const verdict of known) changes.hear(verdict);
  changes.send();

  addEventListener("click", ({ target, detail }) => {
    const button = target.closest(".judging button");
    if (button && detail < 2) press(button, true); // the second half of a double click would clear it again
  });

  // A note replaces the one that stood when the typing began, so one that has come since is a conflict.
  let beforeTyping;
  addEventListener("focusin", ({ target }) => {
    if (target.matches(".judging textarea")) beforeTyping = changes.intended(subjectAt(target.closest(".judging")));
  });
  addEventListener("change", ({ target }) => {
    if (target.matches(".judging textarea")) changes.make(beforeTyping, "note", target.value.trim());
  });
  addEventListener("pagehide", () => document.activeElement.blur());
  addEventListener("keydown", (event) => {
    const { target, key } = event, ends = key === "Escape" || (key === "Enter" && !event.shiftKey);
    if (!target.matches(".judging textarea") || !ends || event.isComposing) return;
    if (key === "Escape") target.value = beforeTyping.note;
    event.preventDefault();
    moveTo(target.closest("[data-subject]"));
  });
}
