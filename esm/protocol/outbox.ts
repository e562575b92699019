import type { Post } from './messages.js';

/** A long burst leaves in slices, so that the other thread works while this one produces. */
const SLICE = 256;

/** Gathers the messages of one tick into one post. */
export class Outbox<Message> {
  readonly #post: Post<Message>;
  readonly #slice: number;
  #messages: Message[] = [];
  #transfer: Transferable[] = [];
  #scheduled = false;

  constructor(post: Post<Message>, crossesThreads: boolean) {
    this.#post = post;
    this.#slice = crossesThreads ? SLICE : Infinity;
  }

  send(message: Message, transfer?: Transferable[]): void {
    if (transfer) this.#transfer.push(...transfer);
    if (this.#messages.push(message) >= this.#slice) this.#flush();
    else if (!this.#scheduled) {
      this.#scheduled = true;
      queueMicrotask(() => {
        this.#scheduled = false;
        this.#flush();
      });
    }
  }

  #flush(): void {
    const messages = this.#messages;
    const transfer = this.#transfer;
    this.#messages = [];
    this.#transfer = [];
    if (messages.length > 0) this.#post(messages, transfer);
  }
}
