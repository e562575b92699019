import { startHost } from '../host/host.js';
import type { Platform } from '../host/platform/platform.js';
import { serveReads } from '../host/readers/reader.js';
import { messageOf } from '../protocol/failure.js';
import type { Post, ToClient } from '../protocol/messages.js';
import { HELLO, READY, replyEncoder, requestDecoder } from './wire.js';

/** The worker's end of the line: returns what to do with each message. It becomes a host or a reader. */
export function serve(
  platform: Platform,
  post: (message: unknown, transfer: Transferable[]) => void,
): (message: unknown) => void {
  const decode = requestDecoder();
  let encode = replyEncoder();
  const reply: Post<ToClient> = (messages, transfer) => {
    try {
      post(encode(messages), transfer);
    } catch {
      // A function can throw anything, and not all of it can be cloned.
      for (const message of messages) {
        if ('failure' in message && message.failure?.cause)
          message.failure.cause = messageOf(message.failure.cause);
      }
      // The client never saw the columns that the failed message had.
      encode = replyEncoder();
      post(encode(messages), transfer);
    }
  };
  const host = startHost(platform, reply, true);
  post(READY, []);
  return message => {
    if (Array.isArray(message)) host(decode(message), []);
    else if (message === HELLO) post(READY, []);
    else if (Object(message).port) serveReads(platform, (message as { port: MessagePort }).port);
  };
}
