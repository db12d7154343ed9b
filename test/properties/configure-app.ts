import 'reflect-metadata';
import { jest } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import * as timebox from 'nestjs-timebox';
import { defer, isObservable, lastValueFrom, Observable } from 'rxjs';
import {
  CLASSES,
  METHODS,
  type ClassPlan,
  type Decorators,
  type Kind,
  type Overrides,
  type Plan,
} from './configure-plan.js';
import { runToRest, startClock } from './fake-clock.js';
import { PassThrough } from './twin-decorators.js';

/** What a call asks of its method. A fallback gets it as its last argument. */
interface Order {
  takes: number;
  fails: boolean;
}

const RETURN_TYPES = { sync: String, async: Promise, promise: Promise, observable: Observable };
const Passing = timebox.aspectDecorator(PassThrough);
const DECORATORS: Record<string, (options: any) => unknown> = {
  timeout: timebox.Timeout,
  retry: timebox.Retryable,
  circuitBreaker: timebox.CircuitBreaker,
  bulkhead: timebox.Bulkhead,
  rateLimit: timebox.RateLimit,
  monitor: timebox.Monitor,
  coalesce: timebox.Coalesce,
  fallback: ({ handler }) => timebox.Fallback(handler),
};

function decoratorsOf({ policies, use, aspect, detached }: Decorators): any[] {
  return [
    ...Object.entries(policies).map(([name, options]) => DECORATORS[name](options)),
    ...(use ? [timebox.UsePolicy(use)] : []),
    ...(aspect ? [Passing()] : []),
    ...(detached ? [timebox.Detached()] : []),
  ];
}

function methodOf(name: string, kind: Kind, log: (line: string) => void): (...args: any[]) => unknown {
  const begin = (args: any[]): (() => string) => {
    const { fails }: Order = args.at(-1);
    log(`${name} runs with ${timebox.remainingTime()} ms left`);
    return () => {
      if (fails) throw new Error(`${name} is down`);
      return name;
    };
  };
  const work = (args: any[]): Promise<string> => {
    const end = begin(args);
    return new Promise((resolve) => setTimeout(resolve, args.at(-1).takes)).then(end);
  };
  if (kind === 'sync') return (...args) => begin(args)();
  if (kind === 'async') return async (...args) => work(args);
  if (kind === 'promise') return (...args) => work(args);
  return (...args) => defer(() => work(args));
}

/** Makes the plan's class as the compiler would. */
function classOf(name: string, plan: ClassPlan, log: (line: string) => void): any {
  const type = { [name]: class {} }[name];
  plan.methods.forEach(({ kind, typed, decorators }, index) => {
    const key = METHODS[index];
    const descriptor = { value: methodOf(`${name}.${key}`, kind, log), writable: true, configurable: true };
    const all = decoratorsOf(decorators);
    if (typed) all.push(Reflect.metadata('design:returntype', RETURN_TYPES[kind]));
    Object.defineProperty(type.prototype, key, Reflect.decorate(all, type.prototype, key, descriptor));
  });
  return Reflect.decorate(decoratorsOf(plan.decorators), type);
}

/** The methods whose fallbacks lead in a circle. A plan may well ask for that, and a failing call would never end. */
function endlessMethods(service: timebox.TimeboxService): string[] {
  const next = new Map<string, string>();
  for (const { operation, policies } of service.describe())
    if (policies.fallback)
      next.set(operation, `${operation.split('.')[0]}.${String(policies.fallback.handler)}`);
  return [...next.keys()].filter((name) => METHODS.reduce((at) => next.get(at) ?? '', name) !== '');
}

export type App = Awaited<ReturnType<typeof start>>;

async function start(plan: Plan, overrides: Overrides) {
  startClock();
  let lines: string[] = [];
  let since = 0;
  const log = (line: string): void => void lines.push(`${Date.now() - since}: ${line}`);
  const types = plan.classes.map((it, index) => classOf(CLASSES[index], it, log));
  const weave = plan.weave
    .map(({ decorators, ...selectors }) => ({ ...selectors, use: decoratorsOf(decorators) }))
    .filter(({ use }) => use.length > 0);
  const options = { policies: plan.policies, weave, overrides, faults: true, metrics: false as const };
  const root = {
    module: class Root {},
    imports: [timebox.TimeboxModule.forRoot(options)],
    providers: [PassThrough, ...types],
  };
  const context = await NestFactory.createApplicationContext(root, { abortOnError: false, logger: false });
  const service = context.get(timebox.TimeboxService);
  service.events$.subscribe((event) =>
    log(`${event.type} of ${'operation' in event ? event.operation : event.name}`),
  );

  async function call(instance: any, key: string, takes: number, fails: boolean): Promise<void> {
    try {
      const result = instance[key]({ takes, fails } satisfies Order);
      log(`${key} gives ${isObservable(result) ? 'an Observable' : typeof result}`);
      log(`${key} ends with ${await (isObservable(result) ? lastValueFrom(result) : result)}`);
    } catch (error) {
      log(`${key} fails with ${String(error)}`);
    }
  }

  /** Calls every method so many times at once, and returns all that happened. */
  async function callAll(times: number, takes: number, fails: boolean): Promise<string[]> {
    [lines, since] = [[], Date.now()];
    const endless = endlessMethods(service);
    for (const type of types)
      for (const key of METHODS.filter((it) => !endless.includes(`${type.name}.${it}`)))
        for (let n = 0; n < times; n++) void call(context.get(type), key, takes, fails);
    await runToRest();
    return lines;
  }

  /** Calls each method alone, to fill whatever is kept from a first call. No limit feels it an hour later. */
  async function warmUp(): Promise<void> {
    for (const type of types) {
      for (const key of METHODS) {
        void call(context.get(type), key, 0, false);
        await runToRest();
        jest.advanceTimersByTime(3_600_000);
      }
    }
  }

  return {
    service,
    warmUp,
    /** What the application says of itself, and what its calls do. */
    async observe(): Promise<object> {
      // Only a call under a policy shows that a method is a plain helper, which `describe` leaves out.
      await warmUp();
      const description = service.describe();
      const advice = service.advise();
      const calls = [await callAll(2, 20, false), await callAll(1, 1, true), await callAll(1, 100, false)];
      return { description, advice, calls };
    },
    close: (): Promise<void> => context.close(),
  };
}

/** What `use` gives with the plan's application, or undefined if that refuses to boot. */
export async function withApp<T>(
  plan: Plan,
  overrides: Overrides,
  use: (app: App) => Promise<T>,
): Promise<T | undefined> {
  const app = await start(plan, overrides).catch((error) => {
    if (!(error instanceof timebox.TimeboxConfigError)) throw error;
  });
  return app ? use(app).finally(app.close) : undefined;
}
