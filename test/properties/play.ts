import { AsyncResource } from 'node:async_hooks';
import { jest } from '@jest/globals';
import { Observable, take } from 'rxjs';
import { parseLayer } from '../../packages/core/src/runtime/settings.js';
import { Callable } from '../../packages/core/src/results/callable.js';
import { injectFault } from '../../packages/core/src/runtime/faults.js';
import { reconfigure } from '../../packages/core/src/runtime/reconfigure.js';
import { Runtime } from '../../packages/core/src/runtime/runtime.js';
import { currentSignal, sleep } from '../../packages/core/src/scope/ambient.js';
import { advise, adviseAttempts } from '../../packages/nest/src/methods/advice.js';
import { runToRest, startClock } from './fake-clock.js';
import type { Behaviour, MethodPlan, Request, Scenario } from './scenario.js';

/** One call, as its caller and its method saw it. */
export interface Trace {
  request: Request;
  attempts: number;
  settled: number;
}

/** An attempt began, and `running` were then at work under its method and key. */
export interface Start {
  method: number;
  key: string;
  time: number;
  running: number;
}

/** Drops what is undefined, and gives the objects an ordinary prototype. */
function tidy(value: any): any {
  if (typeof value !== 'object') return value;
  const given = Object.entries(value).filter(([, field]) => field !== undefined);
  return Object.fromEntries(given.map(([name, field]) => [name, tidy(field)]));
}

function optionsOf(stack: MethodPlan['stack'], { maxKeys }: MethodPlan) {
  const options = tidy(stack);
  for (const name of ['circuitBreaker', 'rateLimit', 'bulkhead']) {
    if (options[name] && maxKeys)
      Object.assign(options[name], { maxKeys, key: (trace: Trace) => trace.request.key });
  }
  for (const name of ['coalesce', 'staleOnError'])
    if (options[name]) options[name].key = (trace: Trace) => trace.request.key;
  return options;
}

const pause = ({ delay, heeds }: Behaviour) =>
  heeds ? sleep(delay) : new Promise<void>((resolve) => setTimeout(resolve, delay));
const fails = ({ end }: Behaviour) => end === 'fail' || end === 'throw';

/** Plays a scenario until nothing is left to happen, and tells what was seen from outside the policies. */
export async function play({ methods, requests, changes, fault }: Scenario) {
  startClock();
  const logged: unknown[] = [];
  const runtime = new Runtime({ sink: { warn() {}, error: (line: unknown) => logged.push(line) } });
  const traces: Trace[] = [];
  const starts: Start[] = [];
  const running = new Map<string, number>();

  /** The callers' own timers, which are not the policies' to clear. */
  const planned = new Set<() => unknown>();
  function later(delay: number, action: () => unknown) {
    planned.add(action);
    setTimeout(() => {
      planned.delete(action);
      action();
    }, delay);
  }

  function begin(trace: Trace) {
    const { request } = trace;
    const { method } = request;
    const behaviour = request.attempts[trace.attempts++ % request.attempts.length];
    const key = methods[method].maxKeys ? request.key : '';
    const place = `${method} ${key}`;
    const count = (step: number) => void running.set(place, (running.get(place) ?? 0) + step);
    count(1);
    starts.push({ method, key, time: performance.now(), running: running.get(place)! });
    if (behaviour.nested !== undefined) void consume({ ...offspring(request), method: behaviour.nested });
    return { behaviour, end: () => count(-1) };
  }

  function offspring(request: Request): Request {
    const attempts = request.attempts.map((attempt) => ({ ...attempt, nested: undefined })).reverse();
    return { ...request, attempts, abort: undefined, followUps: undefined };
  }

  function promise(trace: Trace) {
    const { behaviour, end } = begin(trace);
    if (behaviour.end === 'throw') {
      end();
      throw new Error('thrown');
    }
    return (async () => {
      try {
        if (behaviour.delay > 0) await pause(behaviour);
        if (fails(behaviour)) throw new Error('down');
        return behaviour.end;
      } finally {
        end();
      }
    })();
  }

  const observable = (trace: Trace) =>
    new Observable((subscriber) => {
      const { behaviour, end } = begin(trace);
      let ended = false;
      let timer: NodeJS.Timeout | undefined;
      const stop = () => {
        clearTimeout(timer);
        if (!ended) end();
        ended = true;
      };
      subscriber.add(stop);
      const signal = currentSignal();
      if (behaviour.heeds) {
        signal.addEventListener('abort', () => {
          stop();
          subscriber.error(signal.reason);
        });
      }
      const step = (left: number) => {
        if (left > 0) {
          subscriber.next(behaviour.end);
          return schedule(left - 1);
        }
        stop();
        if (fails(behaviour)) subscriber.error(new Error('down'));
        else subscriber.complete();
      };
      const schedule = (left: number): void => {
        if (ended) return;
        if (behaviour.delay > 0) timer = setTimeout(step, behaviour.delay, left);
        else step(left);
      };
      schedule(behaviour.end === 'throw' ? 0 : behaviour.values);
    });

  async function* iterable(trace: Trace) {
    const { behaviour, end } = begin(trace);
    try {
      for (let left = behaviour.end === 'throw' ? 0 : behaviour.values; left >= 0; left--) {
        if (behaviour.delay > 0) await pause(behaviour);
        if (left > 0) yield behaviour.end;
      }
      if (fails(behaviour)) throw new Error('down');
    } finally {
      end();
    }
  }

  const operations = methods.map((plan, index) => {
    const layer = parseLayer(optionsOf(plan.stack, plan), 'stack');
    const source = plan.woven ? { woven: { layer, givesPolicyName: false } } : { layer };
    return runtime.register({ className: 'Subject', methodName: `m${index}`, isMethod: true, ...source });
  });
  const passes = { call: 0, attempt: 0 };
  const aspect = { around: ({ proceed }: any, per: 'call' | 'attempt') => (passes[per]++, proceed()) };
  const advised: any = { application: { aspects: { find: () => aspect } }, findMethod: () => undefined };
  const callables = methods.map(({ kind, declared, aspects }, index) => {
    const uses = (per: string): any[] => (aspects.includes(per) ? [{ options: per }] : []);
    const body = { promise, observable, iterable }[kind];
    const options = declared ? { returns: kind } : { neverPlain: true };
    const fn = (trace: Trace) => body(trace);
    const callable = new Callable(operations[index], adviseAttempts(advised, uses('attempt'), fn), options);
    return advise(advised, uses('call'), fn, callable);
  });

  function consume(request: Request): Promise<void> {
    const trace = { request, attempts: 0, settled: 0 };
    traces.push(trace);
    const { kind } = methods[request.method];
    const onLeaving = (leave: () => unknown) =>
      request.abort?.by === 'leaving' ? later(request.abort.after, leave) : undefined;
    return new Promise((resolve) => {
      const settle = () => {
        trace.settled++;
        for (const key of request.followUps ?? []) void consume({ ...offspring(request), key });
        resolve();
      };
      let result: any;
      try {
        result = callables[request.method].call(undefined, [trace]);
      } catch (error) {
        // A method that throws before it returns its promise does so through its policies too.
        if (kind !== 'promise') throw error;
        result = Promise.reject(error);
      }
      const use = () => {
        if (kind === 'promise') result.then(settle, settle);
        else if (kind === 'observable') {
          const subscription = (result as Observable<unknown>)
            .pipe(take(request.take ?? Infinity))
            .subscribe({ error: settle, complete: settle });
          onLeaving(() => {
            if (subscription.closed) return;
            subscription.unsubscribe();
            settle();
          });
        } else {
          const iterator = result[Symbol.asyncIterator]();
          onLeaving(() => iterator.return().catch(() => {}));
          const read = async () => {
            for (let count = 1; !(await iterator.next()).done; count++)
              if (count === request.take) await iterator.return();
          };
          read().then(settle, settle);
        }
      };
      if (kind === 'promise' || request.heldFor === undefined) use();
      else later(request.heldFor, AsyncResource.bind(use));
    });
  }

  function send(request: Request) {
    const { abort } = request;
    if (!abort || abort.by === 'leaving') return void consume(request);
    const controller = new AbortController();
    if (abort.by === 'signal') later(abort.after, () => controller.abort());
    const limit = abort.by === 'timeout' ? abort.after || 1 : Infinity;
    runtime.runner.limit('enclosing', limit, async () => consume(request), controller.signal).catch(() => {});
  }

  for (const request of requests) later(request.at, () => send(request));
  for (const { at, method, stack, off } of changes) {
    const options = { ...optionsOf(stack, methods[method]), ...(off && { [off]: false }) };
    later(at, () => reconfigure(runtime, { [`Subject.m${method}`]: options }));
  }
  // Held back before its first run, a method with no return type is taken for the kind that its fallback gives.
  if (fault && methods[0].declared) {
    const inject = () => injectFault(runtime, true, '*.m0', { ...fault.effect, for: '1h' });
    later(fault.at, () => later(fault.for, inject()));
  }
  let timersAtRest: number | undefined;
  await runToRest(() => {
    const isOver =
      traces.every(({ settled }) => settled > 0) && [...running.values()].every((count) => count === 0);
    if (isOver && planned.size === 0) timersAtRest ??= jest.getTimerCount();
  });
  return { timersAtRest, runtime, operations, traces, starts, running, logged, passes };
}
