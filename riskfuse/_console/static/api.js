// The console's API. The token lives in this tab alone, and goes only in a header.

export const session = {
  user: undefined,
  get token() { return sessionStorage.getItem("token"); },
  set token(value) { value ? sessionStorage.setItem("token", value) : sessionStorage.removeItem("token"); },
};

const SILENCE_MS = 5000; // the stream ticks each second
const PATIENCE_MS = 60_000;

async function call(path, parameters = {}, options = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));
  const headers = { "Content-Type": "application/json", ...(session.token && { Authorization: `Bearer ${session.token}` }) };
  const response = await fetch(`api/${path}?${query}`, { headers, signal: AbortSignal.timeout(PATIENCE_MS), ...options }).catch(() => {
    throw Object.assign(new Error("the console did not answer"), { fromApi: true });
  });
  if (response.ok || response.status === 409) return response; // 409 carries the engine's refusal
  const body = await response.json().catch(() => ({ error: response.statusText }));
  throw Object.assign(new Error(body.error), { fromApi: true, status: response.status, unsent: response.status < 500 || body.sent === false });
}

export const get = async (path, parameters) => (await call(path, parameters)).json();
export const post = async (path, body) => (await call(path, {}, { method: "POST", body: JSON.stringify(body) })).json();

export async function download(path, parameters, file, patienceMs = PATIENCE_MS) {
  const href = URL.createObjectURL(await (await call(path, parameters, { signal: AbortSignal.timeout(patienceMs) })).blob());
  Object.assign(document.createElement("a"), { href, download: file }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
}

// Reads the event stream with fetch, as EventSource cannot send a header. It returns when the tab is hidden, because
// a browser allows only six connections to a host, and it throws when the stream ends or falls silent.
export async function follow(onEvent) {
  const stop = new AbortController();
  let watchdog = setTimeout(() => stop.abort(), SILENCE_MS);
  try {
    const response = await call("events", {}, { signal: stop.signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = ""; !document.hidden; ) {
      const { value, done } = await reader.read();
      if (done) throw new Error("the stream ended");
      clearTimeout(watchdog);
      watchdog = setTimeout(() => stop.abort(), SILENCE_MS);
      const events = (rest + value).split("\n\n");
      rest = events.pop();
      for (const event of events) {
        const [, kind, data] = event.match(/^event: (\w+)\ndata: (.*)$/);
        onEvent(kind, JSON.parse(data));
      }
    }
  } finally {
    clearTimeout(watchdog);
    stop.abort();
  }
}
