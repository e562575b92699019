import type { Request } from '../protocol/messages.js';

/** What must hold when a job's work starts. */
export interface Needs {
  /** `'file'`: readable and up to date. `'lease'`: writable too. */
  access?: 'file' | 'lease';
  /** No reply is waiting for a save, so nothing that the work sees can be undone. */
  settled?: boolean;
}

/** The work's promise holds up the queue; one wrapped in this does not. */
export class Detached {
  readonly result: Promise<unknown>;

  constructor(result: Promise<unknown>) {
    this.result = result;
  }
}

export interface Task extends Needs {
  work(): unknown;
  /** Undoes what the work started, when its reply turns into a failure. */
  abandon?(): void;
}

/** A call on its way through the host. */
export interface Job {
  request: Request;
  arrivedAt: number;
  /** Counts the messages that the host has received. */
  arrival: number;
  /** The client has agreed that it starts. */
  cleared: boolean;
  /** Only for a cancellable call. */
  cancellation: AbortController | undefined;
}

/** Thrown by work that has had no effect and needs more than it asked for. */
export class Postponed {
  readonly needs: Needs;

  constructor(needs: Needs) {
    this.needs = needs;
  }
}
