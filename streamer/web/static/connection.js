// The stream from the daemon. It is opened again whenever it breaks or falls silent, for as long as the page is seen.

import { request } from "./requests.js";

const RETRY_MS = 1000;
const SILENCE_MS = 12000; // the daemon sends something every few seconds, even when nothing has changed

export class Connection {
  #source;
  #timer;
  #query;
  #isRefused = false;

  constructor({ onMessage, onLost, worksHidden }) {
    Object.assign(this, { onMessage, onLost, worksHidden });
    // A browser has only six connections for each server, so a hidden tab gives up its own unless it notifies.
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
    if (this.#isRefused || (document.hidden && !this.worksHidden())) return;
    this.#source = new EventSource(`api/stream?${this.#query}`);
    this.#source.onerror = () => this.#fail();
    this.#source.addEventListener("refused", () => this.#refuse());
    this.#source.onmessage = ({ data }) => {
      this.#after(SILENCE_MS, () => this.#lose("silent"));
      this.onMessage(JSON.parse(data));
    };
    this.#after(SILENCE_MS, () => this.#lose("silent"));
  }

  /** An event source does not say why it failed, so a plain request finds out whether the token still holds. */
  async #fail() {
    this.#lose("broken");
    await request("GET", "overview?limit=0").catch((error) => error.status === 401 && this.#refuse());
  }

  #refuse() {
    this.#isRefused = true;
    this.#lose("refused");
  }

  #lose(cause) {
    this.#close();
    this.#after(RETRY_MS, () => this.#open());
    this.onLost(this.#isRefused ? "refused" : cause);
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
