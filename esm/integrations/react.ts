import { useMemo, useSyncExternalStore } from 'react';
import type { Database } from '../api/database.js';
import type { Fragment, Row } from '../api/values.js';

/** Where a live query stands. */
export interface WatchState<T> {
  /** The latest result; `undefined` until the first, and after a failure. */
  readonly rows: T[] | undefined;
  /** Why the query failed, if it did. */
  readonly error: Error | undefined;
  /** True until the first result or failure, and always on a server. */
  readonly loading: boolean;
}

const LOADING: WatchState<never> = { rows: undefined, error: undefined, loading: true };

/**
 * Renders again whenever the query's result changes. The fragment may be written inline: only a change
 * of its text or values starts a new query. Until there is a database, the state is `loading`.
 */
export function useWatch<T = Row>(
  db: Pick<Database, 'watch'> | null | undefined,
  fragment: Fragment,
): WatchState<T> {
  const identity = identify(fragment);
  // biome-ignore lint/correctness/useExhaustiveDependencies: `identity` stands for the fragment, which is new at each render
  const store = useMemo(() => createStore<T>(db, fragment), [db, identity]);
  return useSyncExternalStore(store.subscribe, store.read, () => LOADING);
}

function identify(fragment: Fragment): string {
  if (fragment?.[Symbol.toStringTag] !== 'SQLFragment') {
    throw new TypeError('useWatch takes a fragment: useWatch(db, sql`SELECT …`)');
  }
  return JSON.stringify([fragment.text, ...fragment.values.map(value => `${typeof value} ${value}`)]);
}

function createStore<T>(db: Pick<Database, 'watch'> | null | undefined, fragment: Fragment) {
  let state: WatchState<T> = LOADING;
  return {
    read: () => state,
    subscribe(notify: () => void) {
      const show = (rows: T[] | undefined, error?: Error) => {
        state = { rows, error, loading: false };
        notify();
      };
      return db ? db.watch<T>(fragment).subscribe(show, error => show(undefined, error)) : () => {};
    },
  };
}
