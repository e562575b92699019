import {
  chmodSync,
  closeSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmdirSync,
  statSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { clearInterval, setInterval } from 'node:timers';
import { setTimeout as sleep } from 'node:timers/promises';
import { SQLiteError } from '../../api/sqlite-error.js';
import { busyError } from '../locks/lease.js';
import type { Wait } from '../storage.js';
import { hasCode, removeFile, storageError } from './files.js';
import { currentOwner, isAlive } from './owner.js';

/** How often a ticket shows that its owner is still there. */
const RENEW_MS = 100;
/** A waiter that has been silent for this long is passed over. */
const ABSENT_MS = 500;
/** A holder that has been silent for this long is dead, unless the system knows better. */
const ABANDONED_MS = 10_000;
const LONGEST_PAUSE_MS = 50;

interface Ticket {
  state: string;
  /** Unique, and sorts by arrival. */
  turn: string;
  owner: string;
  renewed: number;
}

const fileName = ({ state, turn, owner, renewed }: Ticket): string => `${state}.${turn}.${owner}.${renewed}`;
const silence = (ticket: Ticket): number => Math.abs(Date.now() - ticket.renewed);

/**
 * A lock between threads and processes, for Node has no `flock`. Each contender keeps an empty file in one
 * directory, named after its ticket. It marks its ticket `held` and then lists the directory, so of two
 * rivals at least one sees the other and steps back. A dead holder's file is removed by its exact name,
 * which no later ticket has, so clearing it can never take the lock from anyone else.
 */
export class FileLock {
  readonly #directory: string;
  readonly #wanted: (() => void) | undefined;
  #ticket: Ticket | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(directory: string, wanted?: () => void) {
    this.#directory = directory;
    this.#wanted = wanted;
  }

  async acquire({ timeout, signal }: Wait): Promise<void> {
    signal?.throwIfAborted();
    const turn = `${Date.now()}-${Math.random().toString(36).slice(2)}`;
    let progressAt = performance.now();
    let lastHolder: string | undefined;
    try {
      for (let claims = true; ; ) {
        this.#post(turn, claims ? 'held' : 'waiting');
        const rivals = this.#rivals(turn);
        const holder = rivals.find(rival => rival.state === 'held');
        const next = !holder && !rivals.some(rival => rival.turn < turn && silence(rival) < ABSENT_MS);
        if (next && claims) break;
        claims = next;
        if (next) continue;
        this.#post(turn, 'waiting');
        if (holder && holder.turn !== lastHolder) {
          if (lastHolder) progressAt = performance.now();
          lastHolder = holder.turn;
        }
        const waited = performance.now() - progressAt;
        if (holder && waited >= timeout) throw busyError();
        await sleep(Math.min(1 + waited / 20, LONGEST_PAUSE_MS));
        signal?.throwIfAborted();
      }
    } catch (error) {
      this.release();
      throw error;
    }
    this.#timer = setInterval(() => this.#tick(turn), RENEW_MS);
    this.#timer.unref();
  }

  /** Throws if this thread was taken for dead. Call it before touching what the lock guards. */
  confirm(): void {
    const ticket = this.#ticket;
    if (ticket && silence(ticket) < RENEW_MS) return;
    if (ticket && this.#rename(ticket, ticket.state)) return;
    throw new SQLiteError('STORAGE_FAILED', `The lock in ${this.#directory} was lost. Try again`);
  }

  release(): void {
    clearInterval(this.#timer);
    const ticket = this.#ticket;
    this.#ticket = undefined;
    if (ticket) removeFile(this.#path(ticket));
  }

  /** Removes the directory too, which outlasts a release as making it costs more than locking. */
  close(): void {
    this.release();
    try {
      rmdirSync(this.#directory);
    } catch {
      // Someone else uses it, or has removed it.
    }
  }

  #tick(turn: string): void {
    try {
      this.confirm();
      if (this.#wanted && this.#rivals(turn).length) this.#wanted();
    } catch {
      // The next access to the files reports it.
    }
  }

  #path(ticket: Ticket): string {
    return join(this.#directory, fileName(ticket));
  }

  /** Returns false if the ticket is gone. */
  #rename(ticket: Ticket, state: string): boolean {
    const renewed = { ...ticket, state, renewed: Date.now() };
    try {
      renameSync(this.#path(ticket), this.#path(renewed));
      this.#ticket = renewed;
      return true;
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) throw storageError(this.#directory, error);
      this.#ticket = undefined;
      return false;
    }
  }

  #post(turn: string, state: string): void {
    const posted = this.#ticket;
    if (posted?.state === state && silence(posted) < RENEW_MS) return;
    if (posted && this.#rename(posted, state)) return;
    const ticket = { state, turn, owner: currentOwner(), renewed: Date.now() };
    for (let attempt = 0; !this.#ticket; attempt++) {
      try {
        closeSync(openSync(this.#path(ticket), 'wx'));
        this.#ticket = ticket;
      } catch (error) {
        if (!hasCode(error, 'ENOENT') || attempt > 100) throw error;
        this.#makeDirectory();
      }
    }
  }

  #makeDirectory(): void {
    const { mode } = statSync(dirname(this.#directory));
    try {
      mkdirSync(this.#directory);
      // Whoever may write beside the database may lock it.
      chmodSync(this.#directory, (mode & 0o2777) | 0o700);
    } catch (error) {
      const chmodRefused = (error as NodeJS.ErrnoException).syscall === 'chmod';
      if (!chmodRefused && !hasCode(error, 'EEXIST', 'ENOENT')) throw error;
    }
  }

  /** The other tickets, once those of dead owners are cleared. */
  #rivals(ownTurn: string): Ticket[] {
    const rivals = readdirSync(this.#directory)
      .map(name => name.split('.'))
      .map(([state, turn, owner, renewed]) => ({ state, turn, owner, renewed: Number(renewed) }))
      .filter(ticket => ticket.renewed > 0 && ticket.turn !== ownTurn);
    const dead = rivals.filter(rival => !(isAlive(rival.owner) ?? silence(rival) < ABANDONED_MS));
    for (const ticket of dead) removeFile(this.#path(ticket));
    // One that only seemed dead may have renewed its ticket just now.
    return dead.length ? this.#rivals(ownTurn) : rivals;
  }
}
