// The browser script, which `docs/tracking.md` describes. It is served without its comments and indentation, so a
// comment has its lines to itself, and no text spans lines.
(() => {
  /** @typedef {Record<string, unknown>} Properties */
  /** @typedef {{id: string, activeAt: number, url: string, referrer: string}} Session */
  /** @typedef {{device?: string, user?: string, session?: Session, consent?: boolean}} State */

  const script = document.currentScript;
  if (!(script instanceof HTMLScriptElement) || "spanloom" in window) return;

  const IDLE_MS = 30 * 60 * 1000;
  const BATCH_MS = 1000;
  const BATCH_EVENTS = 50;
  const MAX_RETRY_MS = 60 * 1000;
  const MAX_QUEUED = 500;
  const MAX_ERRORS = 10;
  // A page may have 64 KiB under way while it is left.
  const MAX_BATCH_BYTES = 48000;
  const CLICK_ID = /^(gclid|gbraid|wbraid|fbclid|msclkid|ttclid|li_fat_id|twclid|ScCid|dclid|epik|rdt_cid)$/;
  const NO_ID = /^(undefined|null|NULL|None|nil|<nil>|NaN|\[object Object\])$/;
  const TYPED = "input, textarea, select, [contenteditable]";
  const NOT_TYPED = "select, [type=hidden], [type=checkbox], [type=radio], [type=submit], [type=button]";
  const WORD = /[\p{L}\p{N}]+/gu;
  const MAX_TYPED_WORDS = 2000;

  const options = script.dataset;
  const site = options.site ?? options.key ?? new URL(script.src).searchParams.get("site_id") ?? "";
  const endpoint = new URL(`/api/v1/events?site_id=${encodeURIComponent(site)}`, script.src).href;
  const storageKey = `spanloom:${site}`;
  /** @param {string} name */
  const isOn = (name) => options[name] !== undefined && options[name] !== "false";
  const privacy = /** @type {Navigator & {globalPrivacyControl?: boolean}} */ (navigator);
  const isRefused = privacy.doNotTrack === "1" || privacy.globalPrivacyControl === true;

  /** @type {State} */
  let state = {};
  // Each is JSON already, so that the app cannot change it later.
  /** @type {string[]} */
  let queue = [];
  /** @type {Set<string[]>} */
  const inFlight = new Set();
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  let timer;
  /** @type {string[]} */
  let lastTyped = [];
  /** @type {string[]} */
  let typedWords = [];
  let failures = 0;
  let errors = 0;
  let isLanding = true;
  let lastPage = "";
  let lastTime = 0;

  const newId = () => Array.from(crypto.getRandomValues(new Uint32Array(4)), (part) => part.toString(36)).join("");
  const hasConsent = () => !isRefused && (state.consent ?? options.consent !== "required");
  const isOff = () => isRefused || state.consent === false;
  const currentPage = () => location.pathname + (location.hash.match(/^#\/[^?&=]*/)?.[0] ?? "");
  /** @param {string} url */
  const withoutQuery = (url) => url.split(/[?#]/)[0];

  // Another tab may have changed it. Where storage is barred, the ids last as long as the page.
  function load() {
    const unsaved = hasConsent() ? undefined : state.device;
    try {
      state = JSON.parse(localStorage.getItem(storageKey) ?? "") ?? state;
    } catch {
      return;
    }
    // What waited for a consent that another tab got is that device's.
    const { device } = state;
    if (unsaved && device && device !== unsaved) queue = queue.map((event) => event.replace(unsaved, device));
    if (isOff()) queue = [];
  }

  function save() {
    try {
      if (!isRefused && (hasConsent() || isOff())) localStorage.setItem(storageKey, JSON.stringify(state));
    } catch {
      return;
    }
  }

  // The origin with the campaign's parameters, also those after a route. Of a click id, only that there is one.
  function landingUrl() {
    const kept = new URLSearchParams();
    new URLSearchParams(`${location.hash.split("?")[1] ?? ""}&${location.search.slice(1)}`).forEach((value, name) => {
      if (/^utm_(source|medium|campaign)$/.test(name)) kept.set(name, value);
      else if (CLICK_ID.test(name)) kept.set(name, "1");
    });
    return `${location.origin}/?${kept}`;
  }

  // A session ends after idling, or when the visitor comes again by another campaign.
  function session() {
    load();
    const url = isLanding ? landingUrl() : `${location.origin}/?`;
    const referrer = isLanding && document.referrer ? `${document.referrer.split("/", 3).join("/")}/` : "";
    let current = state.session;
    if (!current || Date.now() - current.activeAt > IDLE_MS || (!url.endsWith("?") && url !== current.url)) {
      current = { id: newId(), activeAt: 0, url, referrer };
    }
    isLanding = false;
    state.device ??= newId();
    state.session = { ...current, activeAt: Date.now() };
    save();
    return current;
  }

  /**
   * @param {string} name
   * @param {Properties} [properties]
   * @param {Properties} [fields]
   */
  function record(name, properties, fields) {
    load();
    if (isOff()) return;
    try {
      const { id, url, referrer } = session();
      const who = { user_id: state.user, device_id: state.device, session_id: id };
      const where = { page: currentPage(), visit: { url, referrer }, environment: options.environment };
      // Two events of one millisecond keep their order, also in two batches.
      lastTime = Math.floor(lastTime) === Date.now() ? lastTime + 0.001 : Date.now();
      const what = { name, event_id: newId(), time: lastTime, ...fields, properties };
      const event = JSON.stringify({ ...what, ...who, ...where });
      if (queue.push(event) > MAX_QUEUED) console.warn("Spanloom dropped an event that waited too long", queue.shift());
      // No beacon could take more than this.
      const isFull = queue.length >= BATCH_EVENTS || event.length * 3 > MAX_BATCH_BYTES;
      if (isFull && failures === 0) void flush();
      else timer ??= setTimeout(flush, BATCH_MS);
    } catch (error) {
      console.warn(`Spanloom could not record ${name}`, error);
    }
  }

  function nextBatch() {
    let bytes = 0;
    const end = queue.findIndex((event) => (bytes += new Blob([event]).size) > MAX_BATCH_BYTES);
    return queue.splice(0, end < 0 ? queue.length : Math.max(end, 1));
  }

  // As plain text it needs no preflight. The collector corrects the times by `sent_at`.
  /** @param {string[]} batch */
  const bodyOf = (batch) => `{"sent_at":${Date.now()},"events":[${batch.join(",")}]}`;

  /** @param {string[]} batch */
  async function send(batch) {
    inFlight.add(batch);
    const answer = await fetch(endpoint, { method: "POST", body: bodyOf(batch), credentials: "omit" }).catch(() => {});
    inFlight.delete(batch);
    if (!answer || answer.status === 429 || answer.status >= 500) {
      if (!isOff()) queue.unshift(...batch);
      failures += 1;
      timer ??= setTimeout(flush, Math.min(BATCH_MS * 2 ** failures, MAX_RETRY_MS));
      return;
    }
    failures = 0;
    const said = await answer.json().catch(() => ({}));
    const problem = said.error?.message ?? said.errors?.[0] ?? said.warning;
    if (problem) console.warn("Spanloom:", problem);
  }

  async function flush() {
    clearTimeout(timer);
    timer = undefined;
    load();
    const batches = [];
    while (hasConsent() && queue.length > 0) batches.push(nextBatch());
    await Promise.all(batches.map(send));
  }

  // What is under way may be cut off, so it goes again. Its ids make it count once.
  function leave() {
    if (!hasConsent()) return;
    inFlight.forEach((batch) => navigator.sendBeacon(endpoint, bodyOf(batch)));
    const refused = [];
    while (queue.length > 0) {
      const batch = nextBatch();
      if (!navigator.sendBeacon(endpoint, bodyOf(batch))) refused.push(...batch);
    }
    queue = refused;
  }

  function viewPage() {
    if (currentPage() === lastPage) return;
    lastPage = currentPage();
    record("page_view", undefined, { category: "navigation" });
  }

  /** @param {EventTarget | undefined} field */
  function wordsIn(field) {
    if (!(field instanceof Element) || !field.matches(TYPED) || field.matches(NOT_TYPED)) return [];
    return ("value" in field ? String(field.value) : (field.textContent ?? "")).toLowerCase().match(WORD) ?? [];
  }

  // A field may be cleared, or lie in a shadow root, by the time that its words are quoted.
  /** @param {Event} event */
  function noteTyped(event) {
    const words = wordsIn(event.composedPath()[0]);
    // Until the field is left or starts anew, the last words are only the beginnings of these.
    if (event.type !== "input" || words.length < lastTyped.length || words.join("").length < 2) {
      typedWords = [...new Set([...lastTyped, ...typedWords])].slice(0, MAX_TYPED_WORDS);
    }
    lastTyped = words;
  }

  // An app may quote what was typed in a label or an error, in any case and as part of an address.
  /** @param {string} text */
  function withoutTyped(text) {
    const typed = [...lastTyped, ...typedWords, ...[...document.querySelectorAll(TYPED)].flatMap(wordsIn)];
    /** @param {string} word */
    const isTyped = (word) => typed.some((part) => (part.length > 2 ? word.includes(part) : word === part));
    const plain = text.replace(/\s+/g, " ").trim().slice(0, 1000).replace(/\?\S+|(%[\da-f]{2})+/gi, "…");
    const masked = plain.replace(WORD, (word) => (isTyped(word.toLowerCase()) ? "…" : word));
    return masked.replace(/…([^\p{L}\p{N}]*…)+/gu, "…").slice(0, 200);
  }

  /** @param {Event} event */
  function onClick({ target }) {
    const clicked = target instanceof Element ? target.closest("a, button, [role=button], [type=submit]") : null;
    if (!clicked || clicked.closest("[data-spanloom-ignore], [contenteditable]")) return;
    const text = clicked.querySelector(TYPED) ? "" : withoutTyped(clicked.textContent ?? "");
    const href = clicked instanceof HTMLAnchorElement && /^http/.test(clicked.href) ? withoutQuery(clicked.href) : "";
    const members = Object.entries({ tag: clicked.localName, id: clicked.id, text, href });
    record("click", Object.fromEntries(members.filter(([, value]) => value)), { category: "interaction" });
  }

  /**
   * @param {unknown} cause
   * @param {Properties} [place]
   */
  function onError(cause, place) {
    if (++errors > MAX_ERRORS) return;
    // Parsers quote a piece of their input.
    const message = withoutTyped(String(cause)).replace(/".*("|$)/, '"…"');
    record("error", { message, ...place }, { category: "error" });
  }

  function reset() {
    load();
    state = { consent: state.consent };
    save();
  }

  const spanloom = {
    /** @type {(name: string, properties?: Properties) => void} */
    track: (name, properties) => record(name, properties),
    /** @type {(id: string | number, properties?: Properties) => void} */
    identify(id, properties) {
      load();
      if (isOff() || !(id || id === 0)) return;
      // Taking it for a user would make the real sign-in look like a change of account.
      if (NO_ID.test(String(id)) || id === state.device) return console.warn(`Spanloom: ${id} names no user`);
      if (state.user && state.user !== String(id)) reset();
      state.user = String(id);
      save();
      record("$identify", properties);
    },
    /** @type {(key: string, id: string | number, properties?: Properties) => void} */
    group: (key, id, properties) => record("$group", properties, { group_key: key, group_id: id }),
    reset,
    /** @param {boolean} isGiven */
    consent(isGiven) {
      load();
      const wasOff = isOff();
      state = isGiven ? { ...state, consent: true } : { consent: false };
      save();
      if (!isGiven) queue = [];
      if (wasOff) [lastPage, isLanding] = ["", true];
      viewPage();
      void flush();
    },
    ids() {
      load();
      if (!hasConsent()) return {};
      return { session_id: session().id, distinct_id: state.user ?? state.device, device_id: state.device };
    },
    flush,
  };
  // With `data-key` this stands in for Millimetric's script.
  Object.assign(window, { spanloom }, options.key && { mm: spanloom });

  for (const method of /** @type {const} */ (["pushState", "replaceState"])) {
    const original = history[method];
    history[method] = function (...given) {
      original.apply(this, given);
      viewPage();
    };
  }
  addEventListener("popstate", viewPage);
  addEventListener("pageshow", ({ persisted }) => {
    if (persisted) lastPage = "";
    viewPage();
  });
  addEventListener("pagehide", leave);
  document.addEventListener("visibilitychange", () => document.hidden && leave());
  addEventListener("storage", ({ key }) => key === storageKey && queue.length > 0 && failures === 0 && flush());
  if (isOn("clicks") || isOn("errors")) {
    for (const type of ["input", "focusout"]) addEventListener(type, noteTyped, true);
  }
  if (isOn("clicks")) addEventListener("click", onClick, true);
  if (isOn("errors")) {
    addEventListener("error", ({ message, filename, lineno }) => {
      onError(message, { file: withoutQuery(filename ?? ""), line: lineno });
    });
    addEventListener("unhandledrejection", (event) => onError(event.reason));
  }
  viewPage();
})();
