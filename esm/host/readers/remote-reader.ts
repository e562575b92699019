import { fromFailure } from '../../protocol/failure.js';
import type { Settings } from '../../protocol/messages.js';
import type { Snapshot } from '../../storage/storage.js';
import type { Caller } from '../caller.js';
import type { Assignment, Report } from './reader.js';

/** The host's end of one reader worker. Only the client can start and end a worker. */
export class RemoteReader {
  readonly id: number;
  /** Resolves once it can take reads. */
  readonly started: Promise<unknown>;
  ready = false;
  /** When it took its current read; absent while it is free. */
  busySince: number | undefined;
  /** What it was sent last. */
  sent: { snapshot?: Snapshot; generation?: number; setup?: string } = {};
  readonly #caller: Caller;
  #port: MessagePort | undefined;
  #pending: { resolve(report: Report): void; reject(error: unknown): void } | undefined;
  #ended = false;

  constructor(id: number, caller: Caller, settings: Settings) {
    this.id = id;
    this.#caller = caller;
    this.started = this.#report().then(report => {
      if (report.failure) throw fromFailure(report.failure);
      this.ready = true;
    });
    caller.ask<MessagePort>({ ask: 'reader', reader: id }).then(
      port => {
        this.#port = port;
        port.onmessage = ({ data }: MessageEvent<Report>) => this.#pending?.resolve(data);
        if (this.#ended) port.close();
        else port.postMessage(settings);
      },
      error => this.end(error),
    );
  }

  read(assignment: Assignment): Promise<Report> {
    this.#port?.postMessage(assignment);
    return this.#report();
  }

  /** Ends the worker, even in the middle of a statement. */
  end(reason: unknown): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#port?.close();
    this.#caller.emit({ event: 'endReader', reader: this.id });
    this.#pending?.reject(reason);
  }

  #report(): Promise<Report> {
    return new Promise((resolve, reject) => {
      this.#pending = { resolve, reject };
    });
  }
}
