import { setImmediate } from 'node:timers/promises';
import { isObservable, take, type Observable } from 'rxjs';
import { instantiate, type Policies } from './twin-class.js';
import { isPolicy } from './twin-decorators.js';
import type { Run } from './twin-methods.js';
import type { CallPlan, Plan } from './twin-plan.js';
import { Trace } from './twin-trace.js';

/** A native promise may be another promise object, and a lazy value or a stream a stand-in. Their kind is compared. */
function kindOf(result: any) {
  if (result instanceof Promise) return 'promise';
  if (typeof result?.then === 'function') return 'lazy value';
  if (isObservable(result)) return 'Observable';
  return result?.[Symbol.asyncIterator] ? 'iterable' : 'value';
}

/** Makes a plan's calls, and uses each result as the kind that it turns out to be. */
class Caller implements Run {
  readonly trace = new Trace();
  readonly subjects: Run['subjects'] = new Map();
  /** Each makes a Subject emit that has been idle. */
  readonly publishers: (() => void)[] = [];

  constructor(private readonly plan: Plan) {}

  async call(self: any, call: CallPlan) {
    const { trace } = this;
    let how = 'throws';
    try {
      const result = trace.during(call.id, 'the call', () => self[`m${call.method}`](call));
      how = 'fails with';
      await this.use(result, call);
      trace.log(call.id, 'caller is done');
      return undefined;
    } catch (error) {
      trace.log(call.id, `call ${how} ${trace.describe(error)}`);
      return { error };
    }
  }

  private async use(result: any, call: CallPlan): Promise<void> {
    const kind = kindOf(result);
    this.trace.log(call.id, `caller gets ${kind === 'value' ? this.trace.describe(result) : kind}`);
    if (kind === 'value') return;
    if (kind === 'promise') return this.use(await result, call);
    if (call.shape === 'subject' && this.keepsSubject(call)) {
      this.trace.log(call.id, result === this.subjects.get(call) ? 'it is the Subject' : 'it is a stand-in');
    }
    if (call.use === 'never') return;
    if (call.use === 'later') await setImmediate();
    if (kind === 'Observable') return this.subscribe(result, call);
    if (kind === 'iterable') return this.iterate(result, call);
    return this.use(await (call.use === 'partly' ? result.where('mine') : result), call);
  }

  /** A Subject may come back as another Observable under its method's own decorator, or where `idle` reaches it. */
  private keepsSubject(call: CallPlan): boolean {
    const own = this.plan.methods[call.method].decorators;
    const isPromised = [...own, ...this.plan.decorators].some((name) => name.startsWith('async wrapper'));
    return !own.some(isPolicy) && !(isPromised && this.plan.decorators.includes('Timeout with idle'));
  }

  private subscribe(result: Observable<unknown>, call: CallPlan): Promise<void> {
    const { trace } = this;
    return new Promise((resolve, reject) => {
      trace.during(call.id, 'subscribe', () =>
        (call.use === 'partly' ? result.pipe(take(1)) : result).subscribe({
          next: (value) => trace.log(call.id, `subscriber gets ${trace.describe(value)}`),
          error: (error) => (trace.log(call.id, 'subscriber gets an error'), reject(error)),
          complete: () => (trace.log(call.id, 'subscriber gets the end'), resolve()),
        }),
      );
      const subject = this.subjects.get(call);
      if (!subject) return;
      const emit = () => {
        if (call.ending === 'fails') return subject.error(trace.error(call.id));
        subject.next('first');
        trace.log(call.id, subject.observed ? 'the Subject is observed' : 'the Subject is left');
        subject.complete();
      };
      const publish = () =>
        trace.as(`the publisher of ${call.id}`, () => trace.during(call.id, "the Subject's emissions", emit));
      if (call.pauses) this.publishers.push(publish);
      else publish();
    });
  }

  private async iterate(result: AsyncIterable<unknown>, call: CallPlan): Promise<void> {
    const iterator = result[Symbol.asyncIterator]();
    for (let step = 1; ; step++) {
      const { done, value } = await this.trace.during(call.id, `step ${step}`, () => iterator.next());
      if (done) return;
      this.trace.log(call.id, `loop gets ${this.trace.describe(value)}`);
      if (call.use === 'partly') return void (await iterator.return!());
    }
  }
}

/** Waits until turns of the event loop bring no further step. A call that hangs shows as a trace that ends early. */
async function rest(trace: Trace): Promise<void> {
  for (let quiet = 0; quiet < 3;) {
    const { steps } = trace;
    await setImmediate();
    quiet = trace.steps === steps ? quiet + 1 : 0;
  }
}

/**
 * Builds the plan's class with these policies, makes its calls, and tells what happened. `interrupt` runs after the
 * last round, while the subscribers of idle Subjects and all who await them still wait.
 */
export async function playTwin(
  plan: Plan,
  policies: Policies,
  prepare?: (instance: unknown) => Promise<void>,
  interrupt?: () => Promise<void>,
) {
  const caller = new Caller(plan);
  const instance = instantiate(plan, caller, policies);
  await prepare?.(instance);
  for (const round of plan.rounds) {
    for (const call of round)
      void caller.trace.as(`the caller of ${call.id}`, () => caller.call(instance, call));
    await rest(caller.trace);
  }
  await interrupt?.();
  while (caller.publishers.length > 0) {
    for (const publish of caller.publishers.splice(0)) publish();
    await rest(caller.trace);
  }
  return caller.trace.lists;
}
