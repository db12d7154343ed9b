import { Attempt } from '../pipeline/attempt.js';
import type { MethodCall, Run } from './method-call.js';

interface Looking {
  readonly call: MethodCall;
  readonly run: Run;
}

/** The methods that are running ahead of their calls and may have begun work, outermost first. */
const looking: Looking[] = [];

/**
 * Runs the method before its call has started, to see what it returns. That takes nothing from any stage, so
 * nothing has to be undone if it only builds a stream or a query, or proves a plain helper.
 *
 * @param mayWork - It is not known only to build something.
 */
export function lookAhead(call: MethodCall, mayWork: boolean): Run {
  const scope = Attempt.aheadOf(call);
  const run: Run = { result: undefined, scope };
  const depth = looking.length;
  if (mayWork && call.pipeline.gates.length > 0) looking.push({ call, run });
  try {
    run.result = { value: scope.apply(call.method.fn, call.self, call.args) };
  } catch (error) {
    run.result = { error };
  }
  if (looking.length > depth) looking.pop();
  return run;
}

/** Starts the call of a method that is running, or has run, ahead of it. */
export function startBehind(call: MethodCall, run: Run): void {
  call.patient = false;
  call.delivery.run = run;
  call.start(call.method.signal, true);
}

/**
 * Comes before a call asks any gate. A method that is running ahead of its call was let in on the word of gates
 * that have not counted it yet. They must do so first, or they would let both calls in for one place.
 */
export function settleAccounts(call: MethodCall): void {
  if (looking.length === 0 || call.pipeline.gates.length === 0) return;
  for (const outer of looking) if (!outer.call.running) startBehind(outer.call, outer.run);
}

export function start(call: MethodCall): void {
  settleAccounts(call);
  call.start(call.method.signal);
}
