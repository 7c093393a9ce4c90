// Single requests to the daemon.

const PATIENCE_MS = 10000;

/** It fails with a sentence for the reader. `status` is that of the answer, if the daemon itself gave one. */
export async function request(method, route, body) {
  const response = await fetch(new URL(`api/${route}`, location.origin + location.pathname), {
    method,
    headers: { "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (response?.ok && answer) return answer;
  const status = answer?.error || response?.status === 401 ? response.status : undefined;
  const sentence = status === 401 ? "The token has changed: reload the page to sign in." : answer?.error;
  throw Object.assign(new Error(sentence ?? "The monitor does not answer."), { status });
}
