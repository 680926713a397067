// A reviewer's changes on their way to the service, or to the report's storage. Each names one field of one verdict.
// It waits in localStorage until it is saved, so neither the next page nor a closed tab loses it.

const SAID = { verdict: null, note: "", period: null, var_class: null };
const SIGNED_BY = { note: "note_by", period: "period_by", var_class: "class_by" };
const BLANK = { episode_id: null, ...SAID, reviewer: "", issued_at: "" };
const MOST_UNDONE = 200;
const RETRY_AFTER = 3000; // milliseconds

const subjectOf = (verdict) => JSON.stringify([verdict.survey, verdict.object_id, verdict.episode_id]);
const filledIn = (verdict) => Object.keys(SAID).filter((field) => verdict[field]);
const authorOf = (verdict, field) => verdict[SIGNED_BY[field]] || verdict.reviewer;

// `keep` takes a change, and gives { standing } once it is saved, { refusal, standing } if it never will be, or
// { trouble } if it may be later. `show` is called whenever there is news, with the change if one was just saved.
class Changes {
  known = new Map(); // by subject, the verdicts that were last heard to stand
  trouble = "";
  sent = Promise.resolve();

  constructor(place, keep, show) {
    Object.assign(this, { place, keep, show });
    addEventListener("storage", ({ key, newValue }) => {
      if (key === `foldwatch-news-${place}` && newValue) this.hear(JSON.parse(newValue));
      if (key?.endsWith(place)) show();
    });
  }

  get unsaved() { return stored("localStorage", `foldwatch-unsaved-${this.place}`) ?? []; }
  set unsaved(changes) { stored("localStorage", `foldwatch-unsaved-${this.place}`, changes); }
  get undoable() { return stored("sessionStorage", `foldwatch-undo-${this.place}`) ?? []; }
  set undoable(changes) { stored("sessionStorage", `foldwatch-undo-${this.place}`, changes.slice(-MOST_UNDONE)); }

  hear(verdict) { if (verdict) this.known.set(subjectOf(verdict), { ...BLANK, ...verdict }); }

  // The verdict as it will stand once all is saved.
  intended(subject) {
    const coming = this.unsaved.filter((change) => subjectOf(change.before) === subject && !change.refusal);
    return Object.assign({}, this.known.get(subject), ...coming.map(({ field, value }) => ({ [field]: value })));
  }

  make(before, field, value) {
    if (before[field] === value) return;
    const change = { id: Math.random(), before, field, value };
    this.undoable = [...this.undoable, change];
    this.queue(change);
  }

  // Returns the change that it takes back.
  undo() {
    const last = this.undoable.at(-1);
    if (!last) return null;
    this.undoable = this.undoable.slice(0, -1);
    const { before, field, value } = last;
    this.queue({ id: Math.random(), before: { ...before, [field]: value }, field, value: before[field], restores: before });
    return last;
  }

  queue(change) {
    const same = (other) => subjectOf(other.before) === subjectOf(change.before) && other.field === change.field;
    this.unsaved = [...this.unsaved.filter((other) => !(other.refusal && same(other))), change];
    this.send();
  }

  discard({ id }) {
    this.unsaved = this.unsaved.filter((other) => other.id !== id);
  }

  send() {
    this.show();
    this.sent = this.sent.then(async () => {
      clearTimeout(this.retry);
      for (let change; (change = this.unsaved.find(({ refusal }) => !refusal));) {
        const { standing, refusal, trouble = "", patient } = await this.keep(change);
        this.trouble = trouble;
        if (patient) this.retry = setTimeout(() => this.send(), RETRY_AFTER);
        if (trouble) return this.show();
        this.settle(change, standing, refusal);
      }
    });
  }

  settle(change, standing, refusal) {
    this.hear(standing);
    for (const news of [standing, null]) stored("localStorage", `foldwatch-news-${this.place}`, news); // for other tabs
    if (refusal) {
      this.unsaved = this.unsaved.map((other) => (other.id === change.id ? { ...change, refusal, standing } : other));
      this.undoable = this.undoable.filter(({ id }) => id !== change.id);
    } else this.discard(change);
    this.show(refusal ? null : change);
  }
}
