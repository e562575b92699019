import type { Request, RunCall } from '../../protocol/messages.js';
import type { Session } from './session.js';

/** How a call ended. */
export interface Outcome {
  failed: boolean;
  value: unknown;
}

/**
 * Whether a call does inside a shared transaction just what it would do alone, and can safely run twice:
 * a known write with no trigger, function or foreign key.
 */
export function canShare(session: Session, { call, cancellable }: Request): boolean {
  const statement = call.op === 'run' && !cancellable ? session.connection.cached(call.text) : undefined;
  const plan = statement && session.planner.known(statement);
  return plan !== undefined && plan.writes.size === 1 && plan.selfContained && !session.trace;
}

/**
 * Runs waiting writes in one transaction, since a commit costs SQLite far more than a small write does.
 * If a failure ends that transaction, each of them runs again alone.
 */
export function runTogether(session: Session, next: () => RunCall | undefined): Outcome[] {
  const calls: RunCall[] = [];
  const outcomes: Outcome[] = [];
  const run = ({ text, values, shape }: RunCall): Outcome => {
    try {
      return { failed: false, value: session.run(text, values, shape) };
    } catch (error) {
      return { failed: true, value: error };
    }
  };
  session.control({ action: 'begin' });
  for (let call = next(); call; call = session.inTransaction ? next() : undefined) {
    calls.push(call);
    outcomes.push(run(call));
  }
  try {
    session.control({ action: 'commit' });
    return outcomes;
  } catch {
    session.rollback();
    return calls.map(run);
  }
}
