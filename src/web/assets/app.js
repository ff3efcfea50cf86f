// @ts-check
// Every page works without this. It tells the server the time zone, spares reloads, and keeps live regions fresh.
"use strict";

const REFRESH_MS = 3000;
const TYPING_PAUSE_MS = 150;
const ZONE_COOKIE = "spanloom_zone";
const DRAFT = "spanloom_draft";
const RESEND_MS = 2000;
const page = document.documentElement;

/**
 * Null if the session is over or the server is away.
 * @param {string | URL} url
 * @returns {Promise<Response | null>}
 */
async function get(url) {
  const response = await fetch(url).catch(() => null);
  return response?.ok && !response.redirected ? response : null;
}

/**
 * The parts of one of our own pages.
 * @param {string | URL} url
 * @returns {Promise<Document | null>}
 */
async function load(url) {
  const text = await (await get(url))?.text();
  return text === undefined ? null : new DOMParser().parseFromString(text, "text/html");
}

/**
 * @param {string} name
 * @param {string | null} value
 */
function setInAddress(name, value) {
  const address = new URL(location.href);
  if (value === null) address.searchParams.delete(name);
  else address.searchParams.set(name, value);
  history.replaceState(null, "", address);
}

function tellZone() {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const isTold = () => document.cookie.split("; ").includes(`${ZONE_COOKIE}=${zone}`);
  if (isTold()) return;
  document.cookie = `${ZONE_COOKIE}=${zone}; Path=/; Max-Age=31536000; SameSite=Lax`;
  // A new key is shown only once, so its page must stay.
  const mayReload = isTold() && !document.querySelector("[role=status]");
  if (page.dataset.zone && page.dataset.zone !== zone && mayReload) location.reload();
}

/**
 * Each part of a live region as the server sent it, since unfolding something changes the part itself.
 * @type {WeakMap<Element, string>}
 */
const asServed = new WeakMap();

/** @param {Element} part */
function isInUse(part) {
  const selection = getSelection();
  const isSelected = selection && !selection.isCollapsed && selection.containsNode(part, true);
  const isTyped = [...part.querySelectorAll("input")].some((input) => input.value !== input.defaultValue);
  return Boolean(isSelected || isTyped || part.querySelector(":focus-visible, input:checked"));
}

/**
 * Replaces the parts that have changed, unless somebody is using them. Returns whether all are up to date.
 * @param {Element} region
 * @param {Element} fresh
 */
function update(region, fresh) {
  const shown = [...region.children];
  const parts = [...fresh.children];
  const changed = shown.filter((part, index) => asServed.get(part) !== parts[index]?.outerHTML);
  if (shown.length !== parts.length && changed.some(isInUse)) return false;
  for (const part of parts) asServed.set(part, part.outerHTML);
  const replaced = changed.filter((part) => !isInUse(part));
  for (const part of replaced) part.replaceWith(parts[shown.indexOf(part)] ?? "");
  region.append(...parts.slice(shown.length));
  return replaced.length === changed.length;
}

/** @param {HTMLElement} region */
async function keepFresh(region) {
  const started = Date.now();
  const fresh = document.hidden ? null : (await load(location.href))?.getElementById("live");
  if (fresh && update(region, fresh) && !fresh.dataset.live) return;
  // A slow query is asked less often.
  setTimeout(keepFresh, Math.max(REFRESH_MS, 10 * (Date.now() - started)), region);
}

/** @param {HTMLElement} button */
async function copy(button) {
  const text = button.dataset.copy ?? "";
  // The clipboard is offered only over HTTPS and on localhost.
  if (navigator.clipboard) {
    await navigator.clipboard.writeText(text);
  } else {
    const textarea = document.body.appendChild(document.createElement("textarea"));
    Object.assign(textarea, { className: "unseen", value: text }).select();
    document.execCommand("copy");
    textarea.remove();
  }
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

/** @param {HTMLInputElement} input */
async function suggest(input) {
  const typed = input.value;
  await new Promise((resolve) => setTimeout(resolve, TYPING_PAUSE_MS));
  const key = input.form?.elements.namedItem(input.dataset.key ?? "");
  const field = input.dataset.suggest + (key instanceof HTMLInputElement ? `.${key.value}` : "");
  if (input.value !== typed) return;
  const answer = await get(`/suggestions?${new URLSearchParams({ site_id: page.dataset.site ?? "", field, typed })}`);
  if (!answer || input.value !== typed) return;
  /** @type {{suggestions: {value: string}[]}} */
  const { suggestions } = await answer.json();
  const list = input.list ?? document.body.appendChild(document.createElement("datalist"));
  list.id = `suggested-${input.name}`;
  list.replaceChildren(...suggestions.map(({ value }) => new Option(undefined, value)));
  input.setAttribute("list", list.id);
}

// The waterfall

const rows = () => /** @type {HTMLElement[]} */ ([...document.querySelectorAll("#rows .span")]);
/** @param {HTMLElement} row */
const depthOf = (row) => Number(row.dataset.depth);
/** @param {Element | null | undefined} row */
const linkOf = (row) => row?.querySelector("a") ?? null;
const currentRow = () => document.querySelector("#rows [aria-current]");

function hideFolded() {
  let foldedAt = Infinity;
  for (const row of rows()) {
    row.hidden = depthOf(row) > foldedAt;
    if (!row.hidden) foldedAt = row.querySelector("[aria-expanded=false]") ? depthOf(row) : Infinity;
  }
}

/**
 * @param {HTMLElement[]} chosen
 * @param {boolean} isOpen
 */
function setOpen(chosen, isOpen) {
  for (const row of chosen) row.querySelector(".fold")?.setAttribute("aria-expanded", String(isOpen));
  hideFolded();
}

/** @param {HTMLElement} button */
function foldAll(button) {
  const isFolded = button.ariaPressed === "true";
  button.ariaPressed = String(!isFolded);
  setOpen(
    rows().filter((row) => isFolded || depthOf(row) > 0),
    isFolded,
  );
}

/** @param {HTMLElement} row */
function reveal(row) {
  const all = rows();
  const above = [row];
  for (const earlier of all.slice(0, all.indexOf(row)).reverse()) {
    if (depthOf(earlier) < depthOf(above[0] ?? row)) above.unshift(earlier);
  }
  setOpen(above.slice(0, -1), true);
}

/**
 * @param {HTMLAnchorElement} link Any link to a span.
 * @param {ScrollLogicalPosition} block Where its row comes to stand.
 */
async function showSpan(link, block = link.closest("#rows") ? "nearest" : "center") {
  const row = rows().find((one) => linkOf(one)?.dataset.span === link.dataset.span);
  const source = document.querySelector(".waterfall")?.getAttribute("data-panel");
  if (!row) return location.assign(link.href);
  currentRow()?.removeAttribute("aria-current");
  row.setAttribute("aria-current", "true");
  reveal(row);
  const loaded = await load(`${source}&${new URLSearchParams({ span: link.dataset.span ?? "" })}`);
  const panel = document.getElementById("panel");
  if (row !== currentRow()) return;
  if (!loaded || !panel) return location.assign(link.href);
  panel.replaceChildren(...loaded.body.childNodes);
  panel.scrollTop = 0;
  setInAddress("span", link.dataset.span ?? null);
  const spans = panel.parentElement;
  if (spans && spans.getBoundingClientRect().top > 0 && panel.getBoundingClientRect().bottom > innerHeight) {
    spans.scrollIntoView();
  }
  row.scrollIntoView({ block });
}

function closePanel() {
  document.querySelector(".spans #panel")?.replaceChildren();
  linkOf(currentRow())?.focus();
  currentRow()?.removeAttribute("aria-current");
  setInAddress("span", null);
}

/** @param {HTMLAnchorElement} button */
async function showNextError(button) {
  const all = rows();
  const after = all.findIndex((row) => row === currentRow()) + 1;
  // Only the server knows of the rows that are not loaded.
  const isWhole = !document.querySelector(".waterfall .more");
  const next = [...all.slice(after), ...(isWhole ? all : [])].find((row) => row.matches(".origin"));
  const link = linkOf(next);
  if (link) return showSpan(link, "center");
  const fresh = (await load(location.href))?.querySelector(".next-error");
  location.assign(fresh?.getAttribute("href") ?? button.href);
}

/** @param {HTMLAnchorElement} link */
async function showMoreRows(link) {
  const more = (await load(link.href))?.getElementById("rows");
  if (!more) return location.assign(link.href);
  const first = more.querySelector("a");
  link.replaceWith(...more.childNodes);
  hideFolded();
  first?.focus();
}

/**
 * @param {HTMLElement} row
 * @param {string} key
 */
function moveFrom(row, key) {
  if (key === "ArrowLeft" || key === "ArrowRight") return setOpen([row], key === "ArrowRight");
  const shown = rows().filter((one) => !one.hidden);
  const next = linkOf(shown[shown.indexOf(row) + (key === "ArrowDown" ? 1 : -1)]);
  next?.focus();
  if (next) void showSpan(next);
}

// Forms

/** @param {HTMLFormElement} form */
const keyOf = (form) => `${form.getAttribute("action")} ${new FormData(form).get("action")}`;
/** @param {HTMLFormElement} form */
const fieldsOf = (form) =>
  /** @type {HTMLInputElement[]} */ ([...form.querySelectorAll("input:not([type=hidden], [type=checkbox]), select")]);

/** @param {HTMLFormElement} form */
function keepDraft(form) {
  const values = fieldsOf(form).map((field) => [field.name, field.value]);
  sessionStorage.setItem(DRAFT, JSON.stringify({ key: keyOf(form), values }));
}

// What was sent and led to a sign-in or to a failure is filled in again on the way back.
function restoreDraft() {
  const draft = JSON.parse(sessionStorage.getItem(DRAFT) ?? "null");
  if (!draft) return;
  const isOnTheWay = document.querySelector("main.alone");
  if (isOnTheWay) return sessionStorage.setItem(DRAFT, JSON.stringify({ ...draft, waits: true }));
  sessionStorage.removeItem(DRAFT);
  const form = [...document.forms].find((one) => draft.waits && keyOf(one) === draft.key);
  if (!form) return;
  const values = new Map(draft.values);
  for (const field of fieldsOf(form)) field.value = values.get(field.name) ?? field.value;
  form.append(Object.assign(document.createElement("span"), { className: "problem", textContent: "Not saved yet." }));
  form.scrollIntoView({ block: "center" });
}

/** @type {Promise<void> | null} */
let verdictOnItsWay = null;
/** A shortcut would then judge the run that is being left. */
let isLeaving = false;

/**
 * @param {HTMLFormElement} form
 * @param {HTMLElement | null} thumb
 */
async function sendVerdict(form, thumb) {
  const body = new URLSearchParams([...new FormData(form, thumb)].map(([name, value]) => [name, String(value)]));
  const response = await fetch(form.action, { method: "POST", body }).catch(() => null);
  const fresh = new DOMParser().parseFromString((await response?.text()) ?? "", "text/html").querySelector(".review");
  if (!fresh) {
    // As a page, the answer leads to the sign-in or says what is wrong.
    form.append(Object.assign(document.createElement("input"), { type: "hidden", name: "pressed", value: body.get("pressed") }));
    return form.submit();
  }
  sessionStorage.removeItem(DRAFT);
  const thumbs = fresh.querySelectorAll("[name=pressed]");
  form.querySelectorAll("[name=pressed]").forEach((shown, place) => {
    for (const name of ["value", "aria-pressed"]) shown.setAttribute(name, thumbs[place]?.getAttribute(name) ?? "");
  });
  for (const name of ["label", "comment"]) {
    form.querySelector(`[name=shown_${name}]`)?.setAttribute("value", body.get(name) ?? "");
  }
  // The scores stand above the form.
  form.previousElementSibling?.replaceWith(fresh.previousElementSibling ?? "");
}

// Events

document.addEventListener("click", (event) => {
  const target = event.target;
  if (!(target instanceof Element) || event.metaKey || event.ctrlKey || event.shiftKey) return;
  for (const menu of document.querySelectorAll("details.menu[open]")) {
    if (!menu.contains(target)) menu.removeAttribute("open");
  }
  const link = target.closest("a");
  const button = target.closest("button");
  if (link?.matches("[data-span], #rows .more, .spans .close")) {
    event.preventDefault();
    if (link.matches(".next-error")) void showNextError(link);
    else if (link.matches(".close")) closePanel();
    else void (link.matches(".more") ? showMoreRows(link) : showSpan(link));
  } else if (button?.dataset.confirm && !confirm(button.dataset.confirm)) {
    event.preventDefault();
  } else if (button?.matches(".copy")) {
    void copy(button);
  } else if (button?.matches(".fold-all")) {
    foldAll(button);
  } else if (button?.matches(".fold")) {
    button.ariaExpanded = String(button.ariaExpanded !== "true");
    hideFolded();
  }
});

document.addEventListener("keydown", (event) => {
  const focused = document.activeElement;
  const search = document.querySelector("input[type=search]");
  const row = focused?.closest("#rows .span");
  const shortcut = document.querySelector(`.review [aria-keyshortcuts="${CSS.escape(event.key)}"]`);
  const isPlain = !event.altKey && !event.ctrlKey && !event.metaKey && !event.repeat;
  if (event.key === "/" && !focused?.matches("input, select") && search instanceof HTMLElement) {
    event.preventDefault();
    search.focus();
  } else if (shortcut instanceof HTMLElement && isPlain && !focused?.matches("input, select")) {
    event.preventDefault();
    if (shortcut instanceof HTMLInputElement) shortcut.focus();
    else if (!isLeaving) shortcut.click();
  } else if (event.key === "Escape" && focused instanceof HTMLElement && focused.matches(".review input")) {
    focused.blur();
  } else if (event.key === "Escape" && currentRow()) {
    closePanel();
  } else if (event.key.startsWith("Arrow") && !event.altKey && !event.metaKey && row instanceof HTMLElement) {
    event.preventDefault();
    moveFrom(row, event.key);
  }
});

for (const type of ["focusin", "input"]) {
  document.addEventListener(type, ({ target }) => {
    if (target instanceof HTMLInputElement && target.dataset.suggest) void suggest(target);
  });
}

document.addEventListener("change", ({ target }) => {
  const isField = target instanceof HTMLInputElement || target instanceof HTMLSelectElement;
  if (isField && target.hasAttribute("data-submit")) target.form?.requestSubmit();
});

// A double click would make two, and show the second one's secret alone.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (!(form instanceof HTMLFormElement) || !form.matches("#main form[method=post]")) return;
  if (form.matches(".once") && Date.now() - Number(form.dataset.sentAt) < RESEND_MS) return event.preventDefault();
  form.dataset.sentAt = String(Date.now());
  keepDraft(form);
});

// A reload after a thumb would take the focus from a comment that is begun, whose letters would then be shortcuts.
document.addEventListener("submit", async (event) => {
  const { target: form, submitter } = event;
  if (!(form instanceof HTMLFormElement) || !form.matches(".review")) return;
  const isThumb = submitter?.getAttribute("name") === "pressed";
  isLeaving = !isThumb;
  if (!isThumb && !verdictOnItsWay) return;
  event.preventDefault();
  if (verdictOnItsWay) return verdictOnItsWay.then(() => form.requestSubmit(submitter));
  verdictOnItsWay = sendVerdict(form, submitter).finally(() => (verdictOnItsWay = null));
});
addEventListener("pageshow", () => (isLeaving = false));

// A pasted name often ends in a space.
document.addEventListener("submit", ({ target: form }) => {
  if (!(form instanceof HTMLFormElement) || form.method !== "get") return;
  for (const input of form.querySelectorAll("input")) {
    if (input.value !== input.defaultValue) input.value = input.value.trim();
  }
});

// Empty fields would only lengthen the address.
document.addEventListener("formdata", (event) => {
  const entries = [...event.formData];
  for (const [name] of entries) event.formData.delete(name);
  for (const [name, value] of entries) if (value !== "") event.formData.append(name, value);
});

page.classList.add("scripted");
// A reload of the answer to a form then asks for the page, and does not send the form again.
history.replaceState(null, "", location.href);
tellZone();
restoreDraft();
// So that an address from before links named their site can be shared, and is refreshed from the same one.
if (page.dataset.site && !location.search.includes("site_id=")) setInAddress("site_id", page.dataset.site);
// Likewise for dates that were typed into it.
const isOwnZone = page.dataset.zone === Intl.DateTimeFormat().resolvedOptions().timeZone;
if (isOwnZone && /[?&](from|to)=[^&Z]+(&|$)/.test(location.search)) setInAddress("tz", page.dataset.zone ?? null);
currentRow()?.scrollIntoView({ block: "center" });
const live = document.querySelector("[data-live]");
for (const part of live?.children ?? []) asServed.set(part, part.outerHTML);
if (live instanceof HTMLElement) setTimeout(keepFresh, REFRESH_MS, live);
