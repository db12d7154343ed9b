import { kindOf, type AnyFunction } from '../results/method.js';
import { storage } from '../scope/scope.js';
import type { Attempt } from './attempt.js';
import type { Call } from './call.js';
import type { Stage } from './policy.js';

/** The innermost stage: the method itself. */
export const methodStage: Stage = {
  run(call) {
    const primed = call.notes?.primed;
    if (primed) call.note.primed = undefined;
    const fn = primed ? (): unknown => primed.result : call.method.fn;
    invoke(call, call.scope as Attempt, fn, call.args, true);
  },
};

/** Runs the method, or its fallback, in the attempt's scope, and connects what it returns to the attempt. */
export function invoke(
  call: Call,
  attempt: Attempt,
  fn: AnyFunction,
  args: unknown[],
  isMethod: boolean,
): void {
  let result: unknown;
  attempt.phase = 'invoking';
  try {
    result = call.notes?.span
      ? attempt.run((): unknown => Reflect.apply(fn, call.self, args))
      : storage.run(attempt, Reflect.apply, fn, call.self, args);
  } catch (error) {
    attempt.phase = 'running';
    if (call.notes?.tentative && !attempt.aborted) {
      dissolve(call, attempt);
      call.reject(error);
      return;
    }
    if (call.kind === undefined && call.method.throwsAsPlain) call.kind = 'plain';
    attempt.fail(error);
    return;
  }
  attempt.phase = 'running';

  const kind = isMethod ? call.method.kindOf(result) : kindOf(result);
  const tentative = call.notes?.tentative === true;
  if (tentative) call.note.tentative = false;
  if (isMethod) {
    call.method.saw(kind);
    call.kind ??= call.method.declared ? call.method.kind : kind;
  }

  if (call.stream) call.stream.attach(attempt, result);
  else if (kind === 'promise') follow(attempt, result as PromiseLike<unknown>);
  else if (kind === 'plain' && tentative && !attempt.aborted) {
    dissolve(call, attempt);
    call.resolve(result);
  } else if (kind !== 'plain' && isMethod && call.kind !== 'promise' && !attempt.aborted) {
    // The method has only built a stream. The real call begins when someone consumes it.
    attempt.withdraw();
    call.resolve(call.method.stream(call, kind, { result, attempt, span: call.notes?.span }));
  } else attempt.succeed(result);

  if (attempt.aborted) attempt.giveUp();
}

/** The handlers are added outside the attempt's scope, so they run in the caller's async context. */
function follow(attempt: Attempt, result: PromiseLike<unknown>): void {
  // A lazy thenable, such as a query builder, starts its work in `then`: that must happen inside the scope.
  const promise = result instanceof Promise ? result : attempt.run(() => Promise.resolve(result));
  void promise.then(attempt.succeed.bind(attempt), attempt.fail.bind(attempt));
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
