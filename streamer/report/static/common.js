"use strict";
// What the review page and the report share: the choice of light or dark, and the key that starts a search.

const root = document.documentElement;
root.classList.add("js");

const unstored = new Map(); // a file or a private window may have no storage, and any may be full

// Writes a value if one is given, and reads it.
function stored(storage, name, value) {
  try {
    if (unstored.has(name)) throw new Error("it is kept in memory");
    if (value !== undefined) window[storage].setItem(name, JSON.stringify(value));
    return JSON.parse(window[storage].getItem(name));
  } catch {
    return (value === undefined ? unstored : unstored.set(name, value)).get(name);
  }
}

// The key as a command, whatever Caps Lock says. It is none while it types text or belongs to the browser.
function keyOf({ key, target, ctrlKey, metaKey, altKey }) {
  const typing = target.matches("input:not([type=checkbox]), select, textarea");
  return typing || ctrlKey || metaKey || altKey ? "" : key.toLowerCase();
}

const remembered = (theme) => stored("localStorage", "foldwatch-theme", theme);
if (remembered()) root.dataset.theme = remembered();

addEventListener("DOMContentLoaded", () => {
  document.getElementById("theme").addEventListener("click", () => {
    const now = root.dataset.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
    root.dataset.theme = remembered(now === "dark" ? "light" : "dark");
  });
  addEventListener("keydown", (event) => {
    if (keyOf(event) === "/") {
      event.preventDefault();
      document.querySelector("#find input").focus();
    }
  });
});
