import type { SQLValue } from '../api/values.js';
import type { Result, Shape, ToClient, ToHost } from '../protocol/messages.js';

/**
 * Messages between threads. Cloning costs per object and per key, so statements and small results are
 * laid out flat, each starting with its id. Any other message stands as it is.
 */
export type Wire = unknown[];

/** The client asks with this, in case it missed the worker's first `READY`. */
export const HELLO = 'sqlite-keep?';
export const READY = 'sqlite-keep';

const SHAPES: Shape[] = ['all', 'get', 'query', 'execute'];
/** In place of a text or columns that equal the last ones sent, in this message or an earlier one. */
const SAME = 0;

export function requestEncoder(): (messages: ToHost[]) => Wire {
  let lastText: string | undefined;
  return messages => {
    const wire: Wire = [];
    for (const message of messages) {
      if (
        'call' in message &&
        message.call.op === 'run' &&
        !message.cancellable &&
        Array.isArray(message.call.values)
      ) {
        const { text, values, shape } = message.call;
        wire.push(
          message.id,
          message.scope,
          SHAPES.indexOf(shape),
          text === lastText ? SAME : text,
          values.length,
        );
        for (const value of values) wire.push(value);
        lastText = text;
      } else wire.push(message);
    }
    return wire;
  };
}

export function requestDecoder(): (wire: Wire) => ToHost[] {
  let text = '';
  return wire => {
    const messages: ToHost[] = [];
    for (let at = 0; at < wire.length; ) {
      const id = wire[at++];
      if (typeof id !== 'number') {
        messages.push(id as ToHost);
        continue;
      }
      if (wire[at + 2] !== SAME) text = wire[at + 2] as string;
      const end = at + 4 + (wire[at + 3] as number);
      const call = {
        op: 'run',
        text,
        values: wire.slice(at + 4, end) as SQLValue[],
        shape: SHAPES[wire[at + 1] as number],
      } as const;
      messages.push({ id, scope: wire[at] as number, cancellable: false, call });
      at = end;
    }
    return messages;
  };
}

export function replyEncoder(): (messages: ToClient[]) => Wire {
  let lastColumns: string[] | undefined;
  return messages => {
    const wire: Wire = [];
    for (const message of messages) {
      const result = 'value' in message ? (message.value as Result | undefined) : undefined;
      const cells = result?.pieces?.length === 1 && result.pieces[0];
      if (result && Array.isArray(cells) && 'id' in message) {
        const { columns, changes, lastInsertRowid } = result;
        wire.push(
          message.id,
          changes,
          lastInsertRowid,
          columns === lastColumns ? SAME : columns,
          cells.length,
        );
        for (const cell of cells) wire.push(cell);
        lastColumns = columns;
      } else wire.push(message);
    }
    return wire;
  };
}

export function replyDecoder(): (wire: Wire) => ToClient[] {
  let columns: string[] = [];
  return wire => {
    const messages: ToClient[] = [];
    for (let at = 0; at < wire.length; ) {
      const id = wire[at++];
      if (typeof id !== 'number') {
        messages.push(id as ToClient);
        continue;
      }
      if (wire[at + 2] !== SAME) columns = wire[at + 2] as string[];
      const end = at + 4 + (wire[at + 3] as number);
      const value = {
        columns,
        pieces: [wire.slice(at + 4, end)],
        changes: wire[at],
        lastInsertRowid: wire[at + 1],
      };
      messages.push({ id, value });
      at = end;
    }
    return messages;
  };
}
