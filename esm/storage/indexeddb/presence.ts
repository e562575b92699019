import { hasWebLocks, type Unlock, webLock } from '../locks/mutex.js';

/** How long a connection that found itself alone goes on reading without a look at storage. */
const TRUST_MS = 60;

export const pause = (ms: number): Promise<void> => new Promise(resolve => setTimeout(resolve, ms));

/**
 * Knows whether other connections exist. A message could arrive too late for a busy or frozen tab, so this
 * rests on time: being alone is trusted only briefly, and a newcomer lets that long pass before it saves.
 */
export class Presence {
  readonly #name: string;
  #leave: Unlock | undefined;
  #aloneUntil = 0;
  #countedAt = -Infinity;
  #quietUntil = 0;

  constructor(name: string) {
    this.#name = name;
  }

  get alone(): boolean {
    const now = performance.now();
    const left = this.#aloneUntil - now;
    if (left > 0 && left < TRUST_MS / 2 && this.#countedAt < now - TRUST_MS / 2)
      this.#renew(now).catch(() => {});
    return left > 0;
  }

  async join(): Promise<void> {
    if (!hasWebLocks()) return;
    this.#leave = await webLock(this.#name, { mode: 'shared' });
    this.#countedAt = performance.now();
    if (await this.othersExist()) this.#quietUntil = this.#countedAt + TRUST_MS;
  }

  /** Runs `catchUp`, and trusts its result for a while if nobody else was there before it. */
  async whileCounting(catchUp: () => Promise<void>): Promise<void> {
    const start = performance.now();
    const due = hasWebLocks() && start - this.#countedAt >= TRUST_MS;
    const alone = due && !(await this.othersExist());
    if (due) this.#countedAt = start;
    await catchUp();
    if (alone) this.#aloneUntil = start + TRUST_MS;
  }

  distrust(): void {
    this.#aloneUntil = 0;
  }

  /** A promise while others may still believe that they are alone. */
  get introduction(): Promise<void> | undefined {
    const left = this.#quietUntil - performance.now();
    return left > 0 ? pause(left + 1) : undefined;
  }

  async othersExist(): Promise<boolean> {
    if (!hasWebLocks()) return false;
    const { held = [] } = await navigator.locks.query();
    return held.filter(({ name }) => name === this.#name).length > 1;
  }

  leave(): void {
    this.#leave?.();
  }

  /** While trust lasts, no newcomer can have saved yet, so a count alone extends it. */
  async #renew(start: number): Promise<void> {
    this.#countedAt = start;
    if (!(await this.othersExist()) && performance.now() < this.#aloneUntil)
      this.#aloneUntil = start + TRUST_MS;
  }
}
