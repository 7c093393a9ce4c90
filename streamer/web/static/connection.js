// The stream from the daemon. It is opened again whenever it breaks or falls silent, for as long as the page is seen.

const RETRY_MS = 1000;
const SILENCE_MS = 12000; // the daemon sends something every few seconds, even when nothing has changed

export class Connection {
  #source;
  #timer;
  #query;

  constructor({ onMessage, onLost }) {
    Object.assign(this, { onMessage, onLost });
    // A browser has only six connections for each server, so a hidden tab gives up its own.
    document.addEventListener("visibilitychange", () => this.#open());
  }

  ask(parameters) {
    const query = new URLSearchParams(parameters).toString();
    if (query === this.#query) return;
    this.#query = query;
    this.#open();
  }

  #open() {
    this.#close();
    if (document.hidden) return;
    this.#source = new EventSource(`api/stream?${this.#query}`);
    this.#source.onerror = () => this.#lose();
    this.#source.onmessage = ({ data }) => {
      this.#after(SILENCE_MS, () => this.#lose());
      this.onMessage(JSON.parse(data));
    };
    this.#after(SILENCE_MS, () => this.#lose());
  }

  #lose() {
    this.#close();
    this.#after(RETRY_MS, () => this.#open());
    this.onLost();
  }

  #close() {
    clearTimeout(this.#timer);
    this.#source?.close();
  }

  #after(milliseconds, act) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(act, milliseconds);
  }
}
