import { AsyncResource } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import type { INestApplicationContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import fc from 'fast-check';
import { TimeboxModule, type TimeboxModuleOptions } from 'nestjs-timebox';
import { defer, isObservable, Observable } from 'rxjs';
import { useApplication } from '../support/kinds.js';
import { runs } from './runs.js';
import type { Policies } from './twin-class.js';
import { isPolicy, NAMED_POLICIES, PassThrough, POLICIES, wrapping } from './twin-decorators.js';
import { METHOD_KINDS, plans, type MethodKind } from './twin-plan.js';
import { playTwin } from './twin-play.js';

const app = useApplication({ policies: NAMED_POLICIES, shutdownTimeout: 10 }, [PassThrough]);

const none: Policies = () => undefined;
const ours: Policies = (name) => POLICIES[name]();

function sameAsPlain(kinds: MethodKind[], policies: Policies) {
  return fc.asyncProperty(plans(kinds), async (plan) => {
    const plain = await playTwin(plan, none);
    expect(await playTwin(plan, policies)).toEqual(plain);
  });
}

describe('under limits that never fire, a class does what its undecorated twin does', () => {
  it.each<[string, MethodKind[], number]>([
    ...METHOD_KINDS.map((kind): [string, MethodKind[], number] => [kind, [kind], 60]),
    ['all kinds of', METHOD_KINDS, 400],
  ])('with %s methods', async (_name, kinds, count) => {
    await fc.assert(sameAsPlain(kinds, ours), { ...runs(count), includeErrorInReport: true });
    expect(app.errors).toEqual([]);
  });
});

/** An application that provides the twin. Closing it twice does no harm. */
function application(options: TimeboxModuleOptions) {
  let context: INestApplicationContext | undefined;
  return {
    boot: async (useValue: unknown) => {
      const root = {
        module: class Root {},
        imports: [TimeboxModule.forRoot({ ...options, policies: NAMED_POLICIES, metrics: false })],
        providers: [PassThrough, { provide: 'twin', useValue }],
      };
      context = await NestFactory.createApplicationContext(root, { abortOnError: false });
    },
    close: async () => {
      await context?.close();
      context = undefined;
    },
  };
}

it("a provider does the same with its class's decorators woven in", async () => {
  const property = fc.asyncProperty(plans(METHOD_KINDS), async (plan) => {
    const use = plan.decorators.filter(isPolicy).map((name) => POLICIES[name]());
    fc.pre(use.length > 0);
    const { boot, close } = application({ weave: [{ classes: 'Twin', use }] });
    const onMethods: Policies = (name, place) => (place === 'method' ? POLICIES[name]() : undefined);
    expect(await playTwin(plan, onMethods, boot).finally(close)).toEqual(await playTwin(plan, none));
  });
  await fc.assert(property, { ...runs(150), includeErrorInReport: true });
  expect(app.errors).toEqual([]);
});

it.each(['Twin', '*'])(
  "a provider does the same under a Monitor that is woven on '%s', also while its application closes",
  async (classes) => {
    const kinds: MethodKind[] = [...METHOD_KINDS, 'hot', 'piped', 'piped'];
    const property = fc.asyncProperty(plans(kinds), async (plan) => {
      // A shutdown that waited for an idle subscription would outlast the test.
      const { boot, close } = application({
        weave: [{ classes, use: [POLICIES.Monitor()] }],
        shutdownTimeout: '1h',
      });
      expect(await playTwin(plan, none, boot, close).finally(close)).toEqual(await playTwin(plan, none));
    });
    await fc.assert(property, { ...runs(100), includeErrorInReport: true });
  },
);

describe('the comparison', () => {
  /** In place of each policy, a decorator that does this with a call. */
  const standIn =
    (change: (call: () => any) => unknown): Policies =>
    () =>
      wrapping(
        (inner) =>
          function (...args) {
            return change(() => inner.apply(this, args));
          },
      );
  const onResult = (applies: (result: any) => boolean, change: (result: any) => unknown) =>
    standIn((call) => {
      const result = call();
      return applies(result) ? change(result) : result;
    });
  const inSubscribersContext = (source: Observable<unknown>) =>
    new Observable((subscriber) =>
      source.subscribe({
        next: AsyncResource.bind((value: unknown) => subscriber.next(value)),
        error: (error) => subscriber.error(error),
        complete: () => subscriber.complete(),
      }),
    );
  const isPromise = (result: unknown) => result instanceof Promise;

  it.each([
    ['no decorator', none],
    ['promises that settle some microtasks later', onResult(isPromise, (result) => result.then().then())],
  ])('accepts %s', async (_name, policies) => {
    const { failed, errorInstance } = await fc.check(sameAsPlain(METHOD_KINDS, policies), runs(60));
    expect({ failed, errorInstance }).toEqual({ failed: false, errorInstance: null });
  });

  it.each<[string, MethodKind, Policies]>([
    ['a body that runs a microtask late', 'async', standIn((call) => Promise.resolve().then(call))],
    ['a throw that becomes a rejection', 'promise', standIn(async (call) => call())],
    [
      'a copy of a result',
      'sync',
      onResult(
        (it) => !isPromise(it),
        (it) => ({ ...it }),
      ),
    ],
    [
      'a copy of an error',
      'async',
      onResult(isPromise, (it) => it.catch(({ message }: Error) => Promise.reject(new Error(message)))),
    ],
    [
      'a lazy value that is started',
      'lazy',
      onResult(
        (it) => !isPromise(it),
        (it) => (it.then?.(String, String), it),
      ),
    ],
    ['a body that waits for a subscriber', 'hot', standIn((call) => defer(call))],
    [
      "values that arrive in their subscriber's async context",
      'piped',
      onResult(isObservable, inSubscribersContext),
    ],
    ['a Subject that loses its members', 'subject', onResult(isObservable, (it) => defer(() => it))],
  ])('rejects %s', async (_name, kind, policies) => {
    const { failed } = await fc.check(sameAsPlain([kind], policies), { ...runs(60), endOnFailure: true });
    expect(failed).toBe(true);
  });
});
