import { kindOf, type AnyFunction } from '../results/method.js';
import { Phase, type Attempt } from './attempt.js';
import type { Call, CallNotes } from './call.js';
import { enter, isFollowed } from './enter.js';
import type { Stage } from './policy.js';

/** The innermost stage: the method itself. */
export const methodStage: Stage = {
  run(call) {
    const fn = call.notes?.primed ? takePrimed(call.notes) : call.method.fn;
    invoke(call, call.scope as Attempt, fn, call.args, true);
  },
};

function takePrimed(notes: CallNotes): AnyFunction {
  const result = notes.primed?.result;
  notes.primed = undefined;
  return () => result;
}

/** Runs the method, or its fallback, in the attempt's scope, and connects what it returns to the attempt. */
export function invoke(
  call: Call,
  attempt: Attempt,
  fn: AnyFunction,
  args: unknown[],
  isMethod: boolean,
): void {
  let result: unknown;
  attempt.phase = Phase.invoking;
  try {
    result = enter(call, attempt, fn, args);
  } catch (error) {
    attempt.phase = Phase.running;
    if (call.notes?.tentative && !attempt.aborted) {
      dissolve(call, attempt);
      call.reject(error);
      return;
    }
    if (call.kind === undefined && call.method.throwsAsPlain) call.kind = 'plain';
    attempt.fail(error);
    return;
  }
  attempt.phase = Phase.running;

  const kind = isMethod ? call.method.kindOf(result) : kindOf(result);
  const tentative = call.notes?.tentative === true;
  if (tentative) call.note.tentative = false;
  if (isMethod) {
    call.method.saw(kind);
    call.kind ??= call.method.declared ? call.method.kind : kind;
  }

  if (call.stream) call.stream.attach(attempt, result);
  else if (kind === 'promise') {
    if (!isFollowed(call, result)) follow(attempt, result as PromiseLike<unknown>);
  } else if (kind === 'plain' && tentative && !attempt.aborted) {
    dissolve(call, attempt);
    call.resolve(result);
  } else if (kind !== 'plain' && isMethod && call.kind !== 'promise' && !attempt.aborted) {
    // The method has only built a stream. The real call begins when someone consumes it.
    attempt.withdraw();
    call.resolve(call.method.stream(call, kind, { result, attempt, span: call.notes?.span }));
  } else attempt.succeed(result);

  if (attempt.aborted) attempt.giveUp();
}

function follow(attempt: Attempt, result: PromiseLike<unknown>): void {
  // A lazy thenable, such as a query builder, starts its work in `then`: that must happen inside the scope.
  void attempt.run(() =>
    Promise.resolve(result).then(attempt.succeed.bind(attempt), attempt.failInContext.bind(attempt)),
  );
}

/** The method proved a plain helper. Whatever it bound to the attempt's scope now follows its caller's. */
function dissolve(call: Call, attempt: Attempt): void {
  const { parent } = call;
  call.kind = 'plain';
  attempt.withdraw();
  if (!parent || !attempt.inUse) {
    attempt.end();
    return;
  }
  attempt.parent = parent;
  parent.onAbort((reason) => attempt.cancel(reason));
  parent.onEnd(() => attempt.end());
}
