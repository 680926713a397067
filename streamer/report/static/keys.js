// Going through the shortlist and the events by keyboard.

const TURN_WITHIN = 1500; // milliseconds for which the next page waits for the verdicts that it should learn from
const LEAST_SHOWN = 80; // pixels of a row

const visibleSubjects = () => [...document.querySelectorAll("[data-subject]")].filter((one) => one.checkVisibility());

let turning = false;

function mark(subject) {
  for (const other of document.querySelectorAll("[data-subject].current")) other.classList.remove("current");
  subject?.classList.add("current");
}

function moveTo(subject) {
  subject?.focus({ preventScroll: true });
  subject?.scrollIntoView({ block: "nearest" });
  mark(subject);
}

// A list starts at its first row, or after Back at the one that was left.
function markStart() {
  const subjects = visibleSubjects().filter((one) => one.querySelector(".judging"));
  if (subjects.some((one) => one.matches(".lead, .current"))) return;
  if (subjects.length) mark(subjects.find((one) => one.dataset.subject === history.state?.subject) ?? subjects[0]);
}

// Returns whether there was anywhere to go.
function move(from, step) {
  const subjects = visibleSubjects(), link = document.querySelector(`a[rel=${step > 0 ? "next" : "prev"}]`);
  const next = from ? subjects[subjects.indexOf(from) + step] : subjects.at(step > 0 ? 0 : -1);
  if (next) moveTo(next);
  else if (link) {
    turning = true;
    Promise.race([changes.sent, new Promise((then) => setTimeout(then, TURN_WITHIN))]).then(() => link.click());
  }
  return Boolean(next || link);
}

function judge(subject, button, inList) {
  const { top, bottom } = subject.getBoundingClientRect(), advances = inList && button.name === "verdict";
  if (subject.matches(".row") && (bottom < LEAST_SHOWN || top > innerHeight - LEAST_SHOWN)) {
    moveTo(subject);
    return say("This star was off the screen. Press the key again to judge it.");
  }
  press(button, !advances);
  if (advances && !move(subject, 1)) mark(null); // or one key too many would overwrite the last verdict
}

function undo() {
  const change = changes.undo();
  if (!change) return say("There is nothing to undo.");
  const same = (controls) => controls && subjectAt(controls) === subjectOf(change.before);
  const subject = visibleSubjects().find((one) => same(one.querySelector(".judging")));
  if (subject) moveTo(subject);
}

addEventListener("keydown", (event) => {
  const key = keyOf(event);
  if (event.key === "Escape") turning = false; // it stops a page from loading
  if (!/^[a-z]$/.test(key)) return;
  if (turning) return say("The page is turning, so that key did nothing.");
  const subjects = visibleSubjects(), lead = subjects.find((one) => one.matches(".lead"));
  const marked = subjects.find((one) => one.matches(".current")), subject = marked ?? lead;
  const control = subject?.querySelector(`.judging [aria-keyshortcuts=${key}]`);
  if (key === "j" || key === "k") move(marked, key === "j" ? 1 : -1);
  else if (event.repeat) return; // a key that is held down must not judge a whole page
  else if (key === "o") subject?.querySelector("h3 a")?.click();
  else if (key === "u") undo();
  else if (!control) return;
  else if (key === "n") control.focus();
  else judge(subject, control, !lead);
  event.preventDefault();
});

addEventListener("focusin", ({ target }) => {
  const subject = target.closest("[data-subject]");
  if (!subject) return;
  mark(subject);
  history.replaceState({ subject: subject.dataset.subject }, "");
});

addEventListener("click", (event) => {
  if (event.target.closest(".pager a") && !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey)) turning = true;
});
