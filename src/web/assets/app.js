// @ts-check
// Every page works without this. It spares reloads, and keeps live regions fresh.
"use strict";

const REFRESH_MS = 3000;

/**
 * The parts of one of our own pages. Null if the session is over or the server is away.
 * @param {string} url
 * @returns {Promise<Document | null>}
 */
async function load(url) {
  try {
    const response = await fetch(url);
    if (!response.ok || response.redirected) return null;
    return new DOMParser().parseFromString(await response.text(), "text/html");
  } catch {
    return null;
  }
}

/** @param {HTMLAnchorElement} row */
async function showSpan(row) {
  document.querySelector(".waterfall [aria-current]")?.removeAttribute("aria-current");
  row.setAttribute("aria-current", "true");
  const loaded = await load(row.dataset.panel ?? "");
  const panel = document.getElementById("panel");
  if (!row.hasAttribute("aria-current")) return;
  if (!loaded || !panel) return location.assign(row.href);
  panel.replaceChildren(...loaded.body.childNodes);
  panel.scrollTop = 0;
  history.replaceState(null, "", row.href);
  if (getComputedStyle(panel).position !== "sticky") panel.scrollIntoView();
}

/** @param {HTMLAnchorElement} link */
async function showMoreRows(link) {
  const rows = (await load(link.href))?.getElementById("rows");
  if (!rows) return location.assign(link.href);
  const first = rows.querySelector("a");
  link.replaceWith(...rows.childNodes);
  first?.focus();
}

/** @param {HTMLElement} region */
async function keepFresh(region) {
  const started = Date.now();
  const isInUse = () => region.contains(document.activeElement) || !getSelection()?.isCollapsed;
  const fresh = document.hidden || isInUse() ? null : (await load(location.href))?.getElementById("live");
  if (fresh && fresh.innerHTML !== region.innerHTML && !isInUse()) region.replaceChildren(...fresh.childNodes);
  // A slow query is asked less often.
  setTimeout(keepFresh, Math.max(REFRESH_MS, 10 * (Date.now() - started)), region);
}

document.addEventListener("click", (event) => {
  if (!(event.target instanceof Element) || event.metaKey || event.ctrlKey || event.shiftKey) return;
  const link = event.target.closest("a");
  const button = event.target.closest("button");
  if (link?.dataset.panel || link?.matches("#rows .more")) {
    event.preventDefault();
    void (link.dataset.panel ? showSpan(link) : showMoreRows(link));
  } else if (button?.dataset.confirm && !confirm(button.dataset.confirm)) {
    event.preventDefault();
  } else if (button?.matches(".copy")) {
    void navigator.clipboard.writeText(button.previousElementSibling?.textContent ?? "").then(() => {
      button.textContent = "Copied";
    });
  }
});

document.addEventListener("keydown", (event) => {
  const focused = document.activeElement;
  const search = document.querySelector("input[type=search]");
  if (event.key === "/" && !focused?.matches("input, select") && search instanceof HTMLElement) {
    event.preventDefault();
    search.focus();
  } else if ((event.key === "ArrowDown" || event.key === "ArrowUp") && focused?.matches("#rows .span")) {
    const next = event.key === "ArrowDown" ? focused.nextElementSibling : focused.previousElementSibling;
    if (!(next instanceof HTMLAnchorElement)) return;
    event.preventDefault();
    next.focus();
    if (next.dataset.panel) void showSpan(next);
  }
});

// Empty fields would only lengthen the URL.
document.addEventListener("formdata", (event) => {
  for (const [name, value] of [...event.formData]) if (value === "") event.formData.delete(name);
});

if (navigator.clipboard) document.querySelectorAll(".copy").forEach((button) => button.removeAttribute("hidden"));
const live = document.querySelector("[data-live]");
if (live instanceof HTMLElement) setTimeout(keepFresh, REFRESH_MS, live);
